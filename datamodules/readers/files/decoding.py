"""From any encoding to UTF-8."""

import codecs

from datamodules.errors import InputError, require
from datamodules.notes import Notes
from datamodules.readers.files.unpacking import Source

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8-sig"),
)
_CODE_PAGES = [
    "cp1252",
    "cp1250",
    "cp1251",
    "cp1253",
    "cp1254",
    "cp850",
    "mac_roman",
    "gb18030",
    "cp932",
    "cp949",
    "big5",
]


def to_utf8(source: Source, encoding: str | None, notes: Notes) -> bytes:
    content = source.content
    encoding = encoding or _declared(content)
    if encoding is None and not content.isascii():
        try:
            content.decode()
        except UnicodeDecodeError as error:
            text = content[: error.start + 2**20].decode(errors="replace")
            if 10 * text.count("\ufffd") < sum(not char.isascii() for char in text[-(2**20) :]):
                line = content.count(b"\n", 0, error.start) + 1
                raise InputError(
                    f"{source.name} is UTF-8 but for line {line:,}; mend that, or set `encoding`."
                ) from None
            encoding = notes.recipe["encoding"] = notes.earlier.get("encoding") or _guess(content)
            notes.remark(f"The text is not UTF-8 and was read as {encoding}; if names look wrong, set `encoding`.")
    if encoding is not None:
        try:
            content = content.decode(encoding).removeprefix("\ufeff").encode()
        except (UnicodeError, LookupError):
            raise InputError(f"{source.name} cannot be read as {encoding}; set `encoding`.") from None
    if content[-1:] in (b"\0", b"\x1a"):  # padding, or the end mark of DOS
        content = content.rstrip(b"\0\x1a")
    require(b"\0" not in content, f"{source.name} is neither text nor a format that can be read.")
    return content


def _declared(content: bytes) -> str | None:
    for mark, encoding in _MARKS:
        if content.startswith(mark):
            return encoding
    even, odd = (content[first:2000:2] for first in (0, 1))
    if odd.count(0) > len(odd) / 2 > even.count(0):
        return "utf-16-le"
    return "utf-16-be" if even.count(0) > len(even) / 2 > odd.count(0) else None


def _guess(content: bytes) -> str:
    """A table has too few letters to tell similar code pages apart, so the commonest wins unless it reads badly."""
    from charset_normalizer import from_bytes

    lines = dict.fromkeys(line for line in content[: 2**22].splitlines() if not line.isascii())
    matches = list(from_bytes(b"\n".join(list(lines)[:200]), cp_isolation=_CODE_PAGES))
    western = next((match for match in matches if "cp1252" in match.could_be_from_charset), None)
    if matches and (western is None or western.chaos > matches[0].chaos + 0.1):
        return matches[0].encoding
    return "cp1252" if western else "latin-1"
