"""The names of months and weekdays. Babel's locale data is loaded only for a name that is not English."""

import unicodedata
from collections.abc import Collection
from functools import cache, lru_cache
from typing import NamedTuple

from datamodules.errors import require, some
from datamodules.notes import Notes

_MONTHS = (
    *("january", "february", "march", "april", "may", "june"),
    *("july", "august", "september", "october", "november", "december"),
)
_WEEKDAYS = ("monday", "tuesday", "wednesday", "thursday", "friday", "saturday", "sunday")
# Each takes some milliseconds to load. Chinese, Japanese and Korean number their months, and need no names.
_LANGUAGES = "de fr es it pt nl sv da no fi pl cs sk sl hr sr sr_Latn hu ro bg ru uk el tr ca eu gl et lv lt is id ms"
_MORE_LANGUAGES = "de_AT es_PE ga cy he ar hi"
_CUSTOMARY = {"de": {"mrz": 3, "maerz": 3}, "nl": {"mar": 3}}  # spreadsheets write these, and the locale data does not
_SHORTEST = 3  # letters of a shortened name


class Names(NamedTuple):
    months: dict[str, int]
    weekdays: frozenset[str]


def _bare(word: str) -> str:
    """Without case, accents or a final dot."""
    letters = unicodedata.normalize("NFKD", word.casefold().replace("ı", "i").replace("ł", "l"))
    return "".join(letter for letter in letters if not unicodedata.combining(letter)).rstrip(".")


def _with_beginnings(months: dict[str, int]) -> dict[str, int]:
    """Also each beginning of a name that only one month has."""
    meanings: dict[str, set[int]] = {}
    for name, number in months.items():
        for length in range(_SHORTEST, len(name)):
            meanings.setdefault(name[:length], set()).add(number)
    return {start: min(numbers) for start, numbers in meanings.items() if len(numbers) == 1} | months


_ENGLISH = _with_beginnings({name: number for number, name in enumerate(_MONTHS, 1)})


@cache
def _languages() -> dict[str, Names]:
    from babel import Locale

    found = {}
    for code in ("en", *_LANGUAGES.split(), *_MORE_LANGUAGES.split()):
        locale, forms = Locale.parse(code), ("format", "stand-alone")  # as in a date, often the genitive; and alone
        months = {
            _bare(name.split()[-1].split("’")[-1]): number  # Catalan has "de març" and "d’abril"
            for form in forms
            for width in ("wide", "abbreviated")
            for number, name in locale.months[form][width].items()
        }
        weekdays = frozenset(
            _bare(part)
            for form in forms
            for width in ("wide", "abbreviated", "short")
            for name in locale.days[form][width].values()
            for part in (name, name.partition("-")[0])
        )
        found[code] = Names(_with_beginnings(months | _CUSTOMARY.get(code, {})), weekdays)
    return found


@lru_cache(2**12)
def is_month(word: str) -> bool:
    return word in _ENGLISH or any(_bare(word) in names.months for names in _languages().values())


@lru_cache(2**12)
def is_weekday(word: str) -> bool:
    english = any(day.startswith(word) for day in _WEEKDAYS) and len(word) > 1
    return english or any(_bare(word) in names.weekdays for names in _languages().values())


def month_numbers(names: Collection[str], notes: Notes, weekdays: Collection[str] = ()) -> dict[str, int]:
    """The month of each of a column's `names`, in a language that has them all. Its `weekdays` help to tell which."""
    if all(name in _ENGLISH for name in names):
        return {name: _ENGLISH[name] for name in names}
    languages = _languages()
    readings = {
        code: {name: own.months.get(_bare(name)) or _ENGLISH[name] for name in names}
        for code, own in languages.items()
        if all(_bare(name) in own.months or name in _ENGLISH for name in names)  # some exports mix English in
    }
    require(readings, f"No one language has the months {some(sorted(names), 12)}; write them alike, or as numbers.")
    known = {
        code: sum(_bare(name) in languages[code].months for name in names)
        + sum(_bare(day) in languages[code].weekdays for day in weekdays)
        for code in readings
    }
    fitting = [code for code in readings if known[code] == max(known.values())]
    earlier = notes.earlier.get("language")
    chosen = earlier if earlier in fitting else fitting[0]
    for rival in () if chosen == earlier else fitting:
        doubtful = [name for name in names if readings[rival][name] != readings[chosen][name]]
        require(
            not doubtful,
            f"{some(doubtful, 1)} is one month in {_called(chosen)} and another in {_called(rival)}; "
            "write the months as numbers, or give more of them.",
        )
    notes.recipe["language"] = chosen
    if len({code.partition("_")[0] for code in fitting}) == 1:
        notes.remark(f"The names of the months are {_called(chosen)}.")
    return readings[chosen]


def _called(code: str) -> str:
    from babel import Locale

    return str(Locale("en").languages[code.partition("_")[0]])
