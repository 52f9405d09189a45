"""Events in plain words."""

from typing import Any


def kind(event: Any) -> str:
    """With the model's own type, if it has one."""
    return f"{event.kind} {getattr(event, 'type', '')}".strip()
