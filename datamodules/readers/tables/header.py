"""Where, below any titles, a table's rows begin, and what its columns are called."""

from collections import Counter
from collections.abc import Callable
from itertools import zip_longest
from typing import NamedTuple

from datamodules.readers.cells.vocabulary import kind_of

_HEADER_REACH = 3  # rows above the data; units or a second header may lie between


class Header(NamedTuple):
    """`names` is empty if there is no header. `width` is the usual number of cells in a row."""

    first_row: int
    names: list[str]
    titles: list[str]
    width: int


HeaderFinder = Callable[[list[list[str]]], Header | None]


def find_header(rows: list[list[str]]) -> Header | None:
    """From the first rows of a file. None if they hold no numbers."""
    kinds = [[kind_of(cell) for cell in row] for row in rows]
    full = [number for number, row in enumerate(kinds) if any(kind != "empty" for kind in row)]
    numeric = [number for number in full if "number" in kinds[number]]
    dated = [number for number in full if "stamp" in kinds[number] and len(rows[number]) > 1]
    body = dated if len(dated) > len(numeric) / 2 else numeric
    if not body:
        return None
    body = body[len(body) // 2 :]
    columns = zip_longest(*(kinds[number] for number in body), fillvalue="empty")
    usual = [
        next((kind for kind, _ in Counter(column).most_common() if kind != "empty"), "empty") for column in columns
    ]

    def is_data(number: int) -> bool:
        pairs = [(want, got) for want, got in zip_longest(usual, kinds[number], fillvalue="empty")]
        if "stamp" in usual:
            return pairs[usual.index("stamp")][1] == "stamp"
        numbers = [got for want, got in pairs if want == "number"]
        return "number" in numbers and set(numbers) <= {"number", "empty"} and not names_ids(number)

    def names_ids(number: int) -> bool:
        """Whether this is a header of numeric ids over a nameless column of times."""
        return (
            usual[0] == "number"
            and kinds[number][0] == "empty"
            and all(kinds[each][0] == "number" for each in body)
            and _are_times(rows, body)
        )

    # A title may hold a date, but then no data follows it directly.
    following = dict(zip(full, [*full[1:], full[-1]], strict=True))
    first = next((number for number in full if is_data(number) and is_data(following[number])), None)
    first = next(filter(is_data, full), None) if first is None else first
    if first is None:
        return None
    # A row above that holds a date and numbers is data too, even if what follows it is not.
    first = next(
        number
        for number in full
        if number == first or ("stamp" in usual and is_data(number) and "number" in kinds[number])
    )

    used = sum(kind != "empty" for kind in usual)
    above = [number for number in full if number < first]
    names = {number: [" ".join(cell.split()) for cell in rows[number]] for number in above[-_HEADER_REACH:]}
    distinct = {number: len(set(filter(None, cells))) for number, cells in names.items()}
    fitting = [
        number for number, count in distinct.items() if count >= min(used, max(2, used / 2)) - (not names[number][0])
    ]
    chosen = max(fitting, key=lambda number: (min(distinct[number], used), number), default=None)
    titles = [cell for number in above if number != chosen for cell in rows[number] if cell.strip()]
    width = Counter(len(rows[number]) for number in body).most_common(1)[0][0]
    return Header(first, [] if chosen is None else names[chosen], titles, width)


def _are_times(rows: list[list[str]], body: list[int]) -> bool:
    return all(len(rows[number][0].strip().partition(".")[0]) >= 5 for number in body)
