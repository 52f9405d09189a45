"""A period as a user gives it: a number of steps, or a length of time."""

from datamodules.clock import describe_seconds, parse_length
from datamodules.errors import require


def period_seconds(period: int | str, step: int, option: str) -> int:
    steps = str(period).isdigit()
    seconds = int(period) * step if steps else int(parse_length(str(period), option).total_seconds())
    require(
        seconds > 0 and seconds % step == 0,
        f"`{option}` needs a whole number of the data's steps of {describe_seconds(step)}, not {period}.",
    )
    return seconds
