"""Reads each form of reply, and trusts none of its sizes."""

import base64
import re
from collections.abc import Callable, Mapping
from typing import NamedTuple, Protocol, TypeVar

from ._errors import ProtocolError, bad_argument, printable, refusal

T = TypeVar("T")

_ROW_SIZE = re.compile(rb"(\d{1,5}) ")
_ROW_END = re.compile(rb" (\*|-?\d{1,19}(?::-?\d{1,19}){0,14})( del)?\r\n")
_PLACE = re.compile(rb"(\d{1,4}) ")
_CURSOR = re.compile(rb"([!-~]{1,66000})\r\n")
_KEY = re.compile(rb"([^\0- ]{1,250})\r\n")
_ITEM = re.compile(rb"VALUE (\S+) (\d{1,10}) (\d{1,10})(?: (\d{1,20}))?")


class Row(NamedTuple):
    """An element of a list. In a list of integers, `int(row.value)` is the number."""

    value: bytes
    mask: tuple[int, ...] = ()
    tagged: bool = False


class MergedPage(NamedTuple):
    """Rows, each after its list's place among the keys. `cursor` is "0" at the end."""

    cursor: str
    rows: list[tuple[int, Row]]


class Claimed(NamedTuple):
    """Jobs of the queue with this key. A row's mask is its receipt. Without jobs, `key` is b""."""

    key: bytes
    rows: list[Row]


class Item(NamedTuple):
    """A key-value item, with the CAS value that `Client.cas` takes."""

    value: bytes
    flags: int
    cas: int


class Source(Protocol):
    """The bytes of one reply."""

    def line(self) -> bytes: ...

    def exactly(self, size: int) -> bytes: ...


def _integer(digits: bytes, line: bytes) -> int:
    if not digits.isdigit() or len(digits) > 20:
        raise refusal(line)
    return int(digits)


def _text(data: bytes) -> str:
    return data.decode(errors="backslashreplace")


def done(source: Source) -> None:
    line = source.line()
    if line != b"200" and not line.startswith(b"200 "):
        raise refusal(line)


def number(source: Source) -> int:
    line = source.line()
    return _integer(line[4:] if line.startswith(b"200 ") else b"", line)


def body(source: Source) -> bytes:
    line = source.line()
    return source.exactly(_integer(line[4:] if line.startswith(b"600 ") else b"", line))


def _malformed(data: bytes, offset: int) -> ProtocolError:
    return ProtocolError(f"malformed row '{printable(data[offset:offset + 60])}'")


def _no_masks() -> dict[bytes, tuple[int, ...]]:
    return {b"*": ()}


def _row_at(data: bytes, offset: int, masks: dict[bytes, tuple[int, ...]]) -> tuple[Row, int]:
    """The row and its end. `masks` keeps those that were read before."""
    size = _ROW_SIZE.match(data, offset)
    end = size and _ROW_END.match(data, size.end() + int(size[1]))
    if size is None or end is None:
        raise _malformed(data, offset)
    mask = masks.get(end[1])
    if mask is None:
        mask = masks[end[1]] = tuple(map(int, end[1].split(b":")))
    return Row(data[size.end():end.start()], mask, end[2] is not None), end.end()


def _rows_from(data: bytes, offset: int) -> list[Row]:
    found, masks = [], _no_masks()
    while offset < len(data):
        one, offset = _row_at(data, offset, masks)
        found.append(one)
    return found


def rows(source: Source) -> list[Row]:
    return _rows_from(body(source), 0)


def claimed(source: Source) -> Claimed:
    data = body(source)
    key = _KEY.match(data)
    if data and key is None:
        raise ProtocolError(f"malformed key '{printable(data[:60])}'")
    return Claimed(key[1], _rows_from(data, key.end())) if key else Claimed(b"", [])


def merged_page(source: Source, key_count: int) -> MergedPage:
    data = body(source)
    cursor = _CURSOR.match(data)
    if cursor is None:
        raise ProtocolError(f"malformed cursor '{printable(data[:60])}'")
    page, masks, offset = MergedPage(cursor[1].decode(), []), _no_masks(), cursor.end()
    while offset < len(data):
        place = _PLACE.match(data, offset)
        if place is None or int(place[1]) >= key_count:
            raise _malformed(data, offset)
        found, offset = _row_at(data, place.end(), masks)
        page.rows.append((int(place[1]), found))
    return page


def flag(source: Source) -> bool:
    return number(source) != 0


def row(source: Source) -> Row:
    found = rows(source)
    if len(found) != 1:
        raise ProtocolError("the reply is not one row")
    return found[0]


def pairs(source: Source) -> dict[str, str]:
    lines = (line.partition(b" ") for line in body(source).splitlines())
    return {_text(name): _text(value) for name, _, value in lines}


def _key_in(line: bytes) -> bytes:
    """An item's key comes in base64 if it has a space or a control byte."""
    if not line.endswith(b" b"):
        return line
    try:
        return base64.b64decode(line[:-2], validate=True)
    except ValueError:
        raise _malformed(line, 0) from None


def cursor_and_keys(source: Source) -> tuple[int, list[bytes]]:
    cursor, *keys = body(source).splitlines() or [b""]
    return _integer(cursor, b"cursor " + cursor), [_key_in(line) for line in keys]


def stats(source: Source) -> dict[str, str]:
    found = {}
    while (line := source.line()) != b"END":
        if line == b"ERROR":
            raise bad_argument("the server has no such group of statistics")
        if not line.startswith(b"STAT "):
            raise refusal(line)
        name, _, value = line[5:].partition(b" ")
        found[_text(name)] = _text(value)
    return found


def items(source: Source, keys: list[bytes]) -> dict[bytes, Item]:
    found: dict[bytes, Item] = {}
    while (line := source.line()) != b"END":
        head = _ITEM.fullmatch(line)
        if head is None or head[1] not in keys or head[1] in found:
            raise refusal(line)
        found[head[1]] = Item(source.exactly(int(head[3])), int(head[2]), int(head[4] or 0))
        if source.exactly(2) != b"\r\n":
            raise ProtocolError("an item is longer than its reply says")
    return found


def stored(source: Source) -> None:
    line = source.line()
    if line == b"NOT_STORED":  # A list write that was sent as an item's key.
        raise bad_argument("it was not stored")
    if line != b"STORED":
        raise refusal(line)


def counter(source: Source) -> int | None:
    line = source.line()
    return None if line == b"NOT_FOUND" else _integer(line.rstrip(b" "), line)


def one_of(meanings: Mapping[bytes, T]) -> Callable[[Source], T]:
    def read(source: Source) -> T:
        line = source.line()
        if line not in meanings:
            raise refusal(line)
        return meanings[line]
    return read
