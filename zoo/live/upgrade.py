"""The parts of a state of format 1, as they are kept now. `State` has already taken over its history."""

from typing import Any

import numpy as np

from zoo.inputs.layout import Layout
from zoo.live.steps import A_YEAR


def from_format_1(saved: dict[str, Any], layout: Layout, keys: np.ndarray) -> dict[str, Any]:
    """`keys` are those of its history. If a slip of the year had blinded it, the feed can come back from that."""
    old, columns = saved["backlog"], {sensor: column for column, sensor in enumerate(layout.sensors)}
    steps = {**old["waiting"], **dict([old["doubted"]] if old["doubted"] else [])}
    jumps = np.flatnonzero(np.diff(keys) > A_YEAR)
    backlog = {
        "released": old["released"],
        "waiting": {key: {columns[sensor]: value for sensor, value in step.items()} for key, step in steps.items()},
        "jumped_from": int(keys[jumps[-1]]) if len(jumps) else None,
        "counts": old["counts"],
    }
    names = saved["header"] or []
    header = ",".join('"{}"'.format(name.replace('"', '""')) for name in names).encode().decode("latin1")
    inode, offset = saved["position"]
    parts = {"backlog": backlog, "events": saved["events"], "head ": {"lines": [header] * bool(names), "settled": True}}
    return parts | ({"file ": {"inode": inode, "offset": offset}} if offset else {})
