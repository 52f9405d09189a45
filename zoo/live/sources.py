"""Where lines come from: a pipe, a file that grows and is rotated or replaced, or a folder that files are dropped into.

A file is known by its content: the first and the last bytes of what has been read of it.
"""

import glob
import gzip
import hashlib
import os
import re
import select
import time
from collections.abc import Iterator, MutableMapping
from contextlib import ExitStack, suppress
from pathlib import Path
from typing import IO, Any, NamedTuple

from datamodules.errors import require

_BITE = 2**26  # bytes at once: enough for a whole export, whose lines may be in any order
_MARK = 1024  # bytes at either end that tell a file
_LINGER = 0.05  # seconds that a pipe is given to finish a line
_SETTLED = 300  # seconds without a change, after which a dropped file's last line is whole without its end
_NOT_LINES = (b"PK\x03\x04", b"PAR1", b"\x1f\x8b", b"\xd0\xcf\x11\xe0", b"\x89HDF", b"\xff\xfe", b"\xfe\xff")
_UNFINISHED = (".tmp", ".part", ".partial", ".filepart", ".crdownload", ".swp", ".lock")

Cursor = dict[str, Any]
"""`offset` and `mark` say what has been read, and `stamp` the file's size and time of change then. `since` is the
latest such time of the files before it, and `name` the one under which its header was read."""


class Piece(NamedTuple):
    """
    Attributes:
        name: Of its file, when that was first read.
        lines: Whole ones.
        opening: Whether they are the first of their file.
        after_loss: Whether lines before them may be gone.
        whole: A file that has no lines, such as a workbook, in their place.
    """

    name: str
    lines: list[bytes]
    opening: bool = False
    after_loss: bool = False
    whole: Path | None = None


class Pipe:
    """It has no place to come back to."""

    waits = True  # for its end, even where a run is to stop at what is there

    def __init__(self, descriptor: int) -> None:
        self.descriptor, self.ended, self._rest = descriptor, False, b""

    def poll(self, patience: float) -> Iterator[list[Piece]]:
        parts, size = [self._rest], 0
        while size < _BITE and not self.ended and select.select([self.descriptor], [], [], patience)[0]:
            parts.append(os.read(self.descriptor, 2**20))
            self.ended, size = not parts[-1], size + len(parts[-1])
            patience = 0 if parts[-1].endswith(b"\n") else _LINGER
        lines, self._rest = _split(b"".join(parts), self.ended)
        if lines:
            yield [Piece("", lines)]


class File:
    """
    Args:
        cursors: Kept up to date with what has been handed out.
        final: Whether a last line without its end is whole.
    """

    ended = waits = False

    def __init__(self, path: Path, cursors: MutableMapping[str, Cursor], final: bool) -> None:
        self.path, self.cursors, self.final = path, cursors, final
        if "inode" in cursors.get("", {}):
            cursors[""] = _cursor_at(path, **cursors[""])
        self._held: IO[bytes] | None = None  # which outlives a rename, and even a deletion

    def close(self) -> None:
        if self._held is not None:
            self._held.close()

    def poll(self, patience: float) -> Iterator[list[Piece]]:
        idle = True
        while piece := self._next():
            idle = False
            yield [piece]
        time.sleep(patience * idle)

    def _next(self) -> Piece | None:
        cursor = self.cursors.get("", {})
        with ExitStack() as stack:
            current = _opened(self.path, stack, unpack=False)
            begun = current is not None and _stamp(current)[0] > 0
            if current is not None and _continues(current, cursor) and (begun or not cursor):
                if cursor and _may_be_any(cursor) and (between := self._rotated_after(_since(cursor))):
                    return self._begin(_opened(between, stack), between, _since(cursor))
                self.close()
                self._held = os.fdopen(os.dup(current.fileno()), "rb")
                return _read_on(current, self.path, "", self.cursors, self.final)
            # It was rotated, replaced or cut. Its writer may go on with the old one until the new one has begun.
            old = next((file for file in self._earlier(stack) if _continues(file, cursor)), None)
            if old is not None and (piece := _read_on(old, self.path, "", self.cursors, final=begun)):
                return piece
            if not begun:
                return None
            since = max(_since(self.cursors[""]), 0 if old is None else _stamp(old)[1])
            between = self._rotated_after(since)
            return self._begin(_opened(between, stack) if between else current, between, since)

    def _begin(self, file: IO[bytes], rotated: Path | None, since: int) -> Piece:
        """A file may have come and gone unseen before any new one."""
        self.cursors[""] = {"offset": 0, "stamp": _stamp(file), "since": since}
        piece = _read_on(file, rotated or self.path, "", self.cursors, self.final or rotated is not None)
        return (piece or Piece("", []))._replace(after_loss=True)

    def _earlier(self, stack: ExitStack) -> Iterator[IO[bytes]]:
        if self._held is not None:
            yield self._held
        for path in sorted(self.path.parent.glob(f"{glob.escape(self.path.stem)}*")):
            if path != self.path and path.is_file() and (file := _opened(path, stack)) is not None:
                yield file

    def _rotated_after(self, since: int) -> Path | None:
        """The oldest of those that are named as `feed.csv.1`, `feed.csv.2.gz` or `feed-2024-05-01.csv` are."""
        name, stem, suffix = map(re.escape, (self.path.name, self.path.stem, self.path.suffix))
        pattern = re.compile(rf"({name}[-._][-\d_T]+|{stem}(\.\d+|[-._][-\d_T]{{6,}}){suffix})(\.gz)?")
        paths = [path for path in self.path.parent.iterdir() if pattern.fullmatch(path.name) and path.is_file()]
        newer = (path for path in paths if path.stat().st_size and path.stat().st_mtime_ns > since)
        return min(newer, key=lambda path: path.stat().st_mtime_ns, default=None)


class Folder:
    """All that is new in it comes together, since files of one time may be one per sensor."""

    ended = waits = False

    def __init__(self, path: Path, cursors: MutableMapping[str, Cursor], final: bool, own: list[Path]) -> None:
        self.path, self.cursors, self.final = path, cursors, final
        self._own = tuple(each.name for each in own if each.absolute().parent == path.absolute())

    def poll(self, patience: float) -> Iterator[list[Piece]]:
        stamps = {}
        for entry in os.scandir(self.path):
            with suppress(FileNotFoundError):
                if (
                    entry.is_file()
                    and not entry.name.startswith((".", "~", *self._own))
                    and not entry.name.endswith(_UNFINISHED)
                ):
                    stamps[entry.name] = [entry.stat().st_size, entry.stat().st_mtime_ns]
        changed = [name for name in stamps if self.cursors.get(name, {}).get("stamp") != stamps[name]]
        earlier = [self.cursors[name] for name in self.cursors if name not in stamps or name in changed]
        newest, pieces, size = max((stamp[1] for stamp in stamps.values()), default=0), [], 0
        for name in sorted(changed, key=lambda name: (stamps[name][1], name)):
            with ExitStack() as stack:
                if (file := _opened(self.path / name, stack, unpack=False)) is None:
                    continue
                known = [cursor for cursor in earlier if _continues(file, cursor)]
                new: Cursor = {"offset": 0, "name": name}
                cursor = max(known, key=lambda cursor: cursor["offset"], default=new)
                lost, self.cursors[name] = name in self.cursors and _may_be_any(cursor), cursor
                age = (time.time_ns() - stamps[name][1]) / 1e9
                settled = self.final or age > _SETTLED or (newest - stamps[name][1]) / 1e9 > _SETTLED
                while piece := _read_on(file, self.path / name, name, self.cursors, settled):
                    pieces.append(piece._replace(name=cursor["name"], after_loss=lost))
                    size += sum(map(len, piece.lines))
            if size > _BITE:
                yield pieces
                pieces, size = [], 0
        for name in set(self.cursors) - set(stamps):
            del self.cursors[name]
        if pieces:
            yield pieces
        else:
            time.sleep(patience)


def _cursor_at(path: Path, inode: int, offset: int) -> Cursor:
    """From a state of format 1, which knew a file by its inode. It may have been rotated since."""
    with ExitStack() as stack:
        for each in (path, *path.parent.glob(f"{glob.escape(path.stem)}*")):
            known = each.is_file() and each.stat().st_ino == inode and each.stat().st_size >= offset
            if known and (file := _opened(each, stack)) is not None:
                return {"offset": offset, "mark": _mark(file, offset), "stamp": _stamp(file)}
    return {}


def _read_on(file: IO[bytes], path: Path, name: str, cursors: MutableMapping[str, Cursor], final: bool) -> Piece | None:
    """What is new in it, if anything. The cursor moves past that."""
    offset, stamp = cursors.get(name, {}).get("offset", 0), _stamp(file)
    if _read(file, 0, 4).startswith(_NOT_LINES):
        moved, piece = stamp[0], Piece(name, [], True, whole=path)
    else:
        content = _read(file, offset, _BITE)
        lines, rest = _split(content, final and len(content) < _BITE)
        moved, piece = offset + len(content) - len(rest), Piece(name, lines, offset == 0)
        stamp[0] -= len(rest)  # so that a folder comes back to it
    cursor = cursors.get(name, {}) | {"offset": moved, "mark": _mark(file, moved), "stamp": stamp}
    if cursor != cursors.get(name):
        cursors[name] = cursor
    return piece if moved > offset else None


def _split(content: bytes, final: bool) -> tuple[list[bytes], bytes]:
    """The whole lines, and the rest."""
    end = len(content) if final else max(content.rfind(b"\n"), content.rfind(b"\r")) + 1
    require(len(content) - end < _BITE // 2, "The input has no line ends; give a reading or a time step per line.")
    return content[:end].splitlines(), content[end:]


def _continues(file: IO[bytes], cursor: Cursor) -> bool:
    return not cursor.get("offset") or _mark(file, cursor["offset"]) == cursor["mark"]


def _may_be_any(cursor: Cursor) -> bool:
    """So little has been read that it may be just the header, with which the next file begins too."""
    return bool(cursor["offset"] <= _MARK)


def _since(cursor: Cursor) -> int:
    return int(max(cursor.get("since", 0), cursor["stamp"][1]))


def _mark(file: IO[bytes], offset: int) -> str:
    size = min(offset, _MARK)
    return hashlib.sha256(_read(file, 0, size) + _read(file, offset - size, size)).hexdigest()[:20]


def _read(file: IO[bytes], offset: int, size: int) -> bytes:
    if not isinstance(file, gzip.GzipFile):  # with no buffer, which could hold what has since been replaced
        return os.pread(file.fileno(), max(0, min(size, _stamp(file)[0] - offset)), offset)
    try:
        file.seek(offset)
        return file.read(size)
    except (OSError, EOFError):  # it is still being packed
        return b""


def _stamp(file: IO[bytes]) -> list[int]:
    status = os.fstat(file.fileno())
    return [status.st_size, status.st_mtime_ns]


def _opened(path: Path, stack: ExitStack, unpack: bool = True) -> Any:
    """None between a rotation and the new file."""
    try:
        return stack.enter_context(gzip.open(path) if unpack and path.suffix == ".gz" else path.open("rb"))
    except FileNotFoundError:
        return None
