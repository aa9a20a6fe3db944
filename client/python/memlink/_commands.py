"""Each command as a request: its bytes, where it may go, and how its reply is read.

Client and Pipeline take their methods' signatures and docstrings from these functions.
"""

import dataclasses
import enum
from collections.abc import Callable, Iterable, Sequence
from typing import Generic, TypeVar

from . import _replies as replies
from . import _words as words
from ._errors import bad_argument
from ._format import Format
from ._replies import Claimed, Item, MergedPage, Row, Source
from ._words import Drop, Duration, End, Filter, Key, KeySpace, Lifetime, Mask, Select, Value

T = TypeVar("T")

_MAX_ITEM_BYTES = 1 << 30
# The most shards, with the most and the longest addresses, take under two thirds of this.
_MAX_TABLE_BYTES = 1 << 20
_MAX_CURSOR_BYTES_ON_LINE = 900
_MAX_WAIT_MS = 3_600_000
_ITEM_COMMANDS = (b"get", b"set ", b"add ", b"replace ", b"cas ", b"delete ", b"touch ", b"incr ",
                  b"decr ", b"md ", b"stats")


class Kind(enum.Enum):
    LIST_READ = enum.auto()  # A slave may answer it.
    READ = enum.auto()  # Harmless to repeat, but for the master: a slave's cache is its own.
    WRITE = enum.auto()  # Never sent twice.


@dataclasses.dataclass(slots=True)
class Request(Generic[T]):
    kind: Kind
    key: bytes | None
    data: bytes
    read: Callable[[Source], T]
    timeout: float | None = None  # In place of the client's.
    max_reply_bytes: int | None = None  # Likewise.
    # Its keys may be on several shards by now, so a cluster's router does not repeat it.
    spans_buckets: bool = False
    wait: float = 0  # The seconds that the server may wait, which add to the timeout.
    other_keys: Sequence[bytes] = ()  # They must be on the shard of `key`.

    def is_for_items(self) -> bool:
        """Whether memcached has the command too."""
        return self.data.startswith(_ITEM_COMMANDS)

    def has_data(self) -> bool:
        """Whether a value follows the request's line."""
        return self.data.index(b"\n") + 1 < len(self.data)


def _request(kind: Kind, read: Callable[[Source], T], name: bytes, key: Key, *rest: bytes,
             data: bytes | None = None) -> Request[T]:
    checked = words.key(key)
    if data is None:
        return Request(kind, checked, b" ".join((name, checked, *rest)) + b"\r\n", read)
    line = b" ".join((name, checked, b"%d" % len(words.list_data(data)), *rest))
    return Request(kind, checked, b"%s\r\n%s\r\n" % (line, data), read)


def _taking(read: Callable[[Source], T], wait: Duration, name: bytes, key: Key,
            *rest: bytes) -> Request[T]:
    wait_ms = words.milliseconds("wait", wait)
    option = b"wait=" + words.number("wait in milliseconds", wait_ms, 0, _MAX_WAIT_MS)
    request = _request(Kind.WRITE, read, name, key, *rest, *[option] * bool(wait_ms))
    request.wait = wait_ms / 1000
    return request


def _to_server(kind: Kind, read: Callable[[Source], T], *line: bytes, key: Key | None = None,
               timeout: float | None = None) -> Request[T]:
    if timeout is not None:
        words.seconds("timeout", timeout)
    checked = None if key is None else words.key(key)
    data = b" ".join(line if checked is None else (*line, checked)) + b"\r\n"
    return Request(kind, checked, data, read, timeout)


# Lists.

def create(key: Key, valuelen: int, maskformat: str | Sequence[int | str] = "0", *,
           unique: bool = False, sorted: bool = False, order: Sequence[int] = (),
           max: int | None = None, drop: Drop = "tail", max_age: Lifetime | None = None,
           queue: bool = False, attempts: int | None = None) -> Request[None]:
    """Makes an empty list of values of up to `valuelen` bytes, or with 0, of 64-bit integers.

    `order` numbers the fields from 1, and is negative for descending: (-1, 3).
    """
    return _request(Kind.WRITE, replies.done, b"create", key, *words.list_options(
        valuelen, maskformat, unique, sorted, order, max, drop, max_age, queue, attempts))


def insert(key: Key, value: Value, mask: Mask = "*", pos: int = 0, *,
           create: Format | str | None = None) -> Request[None]:
    """Adds a visible element after `pos` visible ones: 0 is the head, and -1 the end.

    With `create`, it first makes the list if that is missing.
    """
    return _request(Kind.WRITE, replies.done, b"insert", key, words.mask(mask), words.position(pos),
                    *words.creation(create), data=words.value(value))


def put(key: Key, value: Value, mask: Mask = "*", pos: int = 0, *,
        create: Format | str | None = None) -> Request[bool]:
    """Inserts, or if the value is there, sets the fields given and moves it. True if it is new."""
    return _request(Kind.WRITE, replies.flag, b"put", key, words.mask(mask), words.position(pos),
                    *words.creation(create), data=words.value(value))


def minsert(key: Key, rows: Iterable[tuple[Value, Mask] | tuple[Value, Mask, bool]],
            pos: int = -1, *, create: Format | str | None = None,
            skip: bool = False) -> Request[int]:
    """Adds all the rows in their order, or none. Each is (value, mask) or (value, mask, tagged).

    With `skip`, it leaves out the rows whose value a unique list has. Says how many went in.
    """
    data = bytearray()
    for row in rows:
        if not isinstance(row, (tuple, list)) or len(row) not in (2, 3):
            raise TypeError("a row must be (value, mask) or (value, mask, tagged)")
        value = words.value(row[0])
        data += b"%d %s %s%s\r\n" % (len(value), value, words.mask(row[1]),
                                     b" del" if any(row[2:]) else b"")
        if len(data) > words.MAX_DATA_BYTES:
            break  # It is refused below, however many rows there are to come.
    return _request(Kind.WRITE, replies.number, b"minsert", key, words.position(pos),
                    *words.creation(create), *[b"skip"] * bool(skip), data=bytes(data))


def remove(key: Key, value: Value, *, only_if: Filter | None = None) -> Request[None]:
    """Removes an element: the protocol's `del`. Raises NoMatch if none passes `only_if`."""
    return _request(Kind.WRITE, replies.done, b"del", key, *words.condition(only_if),
                    data=words.value(value))


def update(key: Key, value: Value, pos: int = 0, *,
           only_if: Filter | None = None) -> Request[None]:
    """Takes an element out and puts it at `pos`, with its mask and tag."""
    return _request(Kind.WRITE, replies.done, b"update", key, words.position(pos),
                    *words.condition(only_if), data=words.value(value))


def mask(key: Key, value: Value, mask: Mask, *, only_if: Filter | None = None) -> Request[None]:
    """Changes an element's mask. A field that is None or empty stays as it is."""
    return _request(Kind.WRITE, replies.done, b"mask", key, words.mask(mask),
                    *words.condition(only_if), data=words.value(value))


def adjust(key: Key, value: Value, deltas: Mask, *, only_if: Filter | None = None) -> Request[Row]:
    """Adds a signed number to each field that is not None or empty, and returns the new row."""
    return _request(Kind.WRITE, replies.row, b"adjust", key, words.deltas(deltas),
                    *words.condition(only_if), data=words.value(value))


def tag(key: Key, value: Value, tagged: bool = True, *,
        only_if: Filter | None = None) -> Request[None]:
    """Hides an element, or with False restores it."""
    if not isinstance(tagged, bool):
        raise TypeError(f"tagged must be True or False, not {type(tagged).__name__}")
    return _request(Kind.WRITE, replies.done, b"tag", key, b"del" if tagged else b"reverse",
                    *words.condition(only_if), data=words.value(value))


def pop(key: Key, end: End = "head", count: int = 1, *, wait: Duration = 0) -> Request[list[Row]]:
    """Removes and returns visible elements, nearest that end first, waiting up to `wait` for one.

    `wait` is seconds, a timedelta or a span such as "20s".
    """
    return _taking(replies.rows, wait, b"pop", key, words.choice("end", end, "head", "tail"),
                   words.count(count))


def claim(key: Key, count: int = 1, lease: Duration = 30, *, wait: Duration = 0,
          others: Sequence[Key] = ()) -> Request[Claimed]:
    """Takes due jobs from the first of the queues that has any, waiting up to `wait` for one.

    `lease` and `wait` are seconds, a timedelta or a span such as "30s". To finish a job, call
    `remove(claimed.key, row.value, only_if=row.mask)`.
    """
    if isinstance(others, (str, bytes)):
        raise TypeError("others must be a collection of keys, not one key")
    other_keys = [words.key(other) for other in others]
    request = _taking(replies.claimed, wait, b"claim", key, words.count(count),
                      b"%dms" % words.milliseconds("lease", lease),
                      *(b"or=" + other for other in other_keys))
    words.number("the number of other queues", len(other_keys), 0, words.MAX_OTHER_QUEUES)
    request.other_keys = other_keys
    return request


def delmask(key: Key, filter: Filter) -> Request[int]:
    """Removes every element that passes, tagged or not, and says how many."""
    return _request(Kind.WRITE, replies.number, b"delmask", key, words.filter(filter))


def alter(key: Key, *, valuelen: int | None = None,
          maskformat: str | Sequence[int | str] | None = None, max: int | None = None,
          drop: Drop | None = None, max_age: Lifetime | None = None, attempts: int | None = None,
          timeout: float = 600) -> Request[None]:
    """Changes a list that is in use. 0 for `max`, `max_age` or `attempts` takes that limit away."""
    changes = {b"valuelen=": valuelen is not None and words.valuelen(valuelen),
               b"maskformat=": maskformat is not None and words.maskformat(maskformat),
               b"max=": max is not None and words.number("max", max),
               b"drop=": drop is not None and words.choice("drop", drop, "head", "tail", "none"),
               b"max_age=": max_age is not None and words.span(max_age),
               b"attempts=": attempts is not None and words.number("attempts", attempts)}
    request = _request(Kind.WRITE, replies.done, b"alter", key,
                       *(name + text for name, text in changes.items() if text))
    request.timeout = words.seconds("timeout", timeout)
    return request


def rename(key: Key, new_key: Key, *, replace: bool = False) -> Request[None]:
    """Gives a list another key in one step; with `replace`, also if a list has that key."""
    return _request(Kind.WRITE, replies.done, b"rename", key, words.key(new_key),
                    *[b"replace"] * bool(replace))


def rmkey(key: Key) -> Request[None]:
    """Removes a list."""
    return _request(Kind.WRITE, replies.done, b"rmkey", key)


def expire(key: Key, exptime: Lifetime) -> Request[None]:
    """Sets a list's lifetime: a timedelta, a span such as "90d", or a number.

    0 is for ever, up to 30 days is seconds, and from 1,000,000,000 on it is a Unix time.
    """
    return _request(Kind.WRITE, replies.done, b"expire", key, words.lifetime(exptime))


def range(key: Key, filter: Filter = "*", start: int = 0, count: int = 100, *,
          select: Select = "visible", desc: bool = False) -> Request[list[Row]]:
    """A page: up to `count` passing elements, after skipping `start` of them."""
    return _request(Kind.LIST_READ, replies.rows, b"range", key, words.filter(filter),
                    words.number("start", start), words.count(count),
                    *words.read_options(select, desc))


def next(key: Key, value: Value, filter: Filter = "*", count: int = 100, *,
         select: Select = "visible", desc: bool = False) -> Request[list[Row]]:
    """The page that follows an element, however the list has shifted."""
    return _request(Kind.LIST_READ, replies.rows, b"next", key, words.filter(filter),
                    words.count(count), *words.read_options(select, desc), data=words.value(value))


def find(key: Key, value: Value) -> Request[Row]:
    """The first element with this value, hidden or not. Raises NoValue if there is none."""
    return _request(Kind.LIST_READ, replies.row, b"find", key, data=words.value(value))


def rank(key: Key, value: Value, filter: Filter = "*", *, select: Select = "visible",
         desc: bool = False) -> Request[int]:
    """How many passing elements come before an element."""
    return _request(Kind.LIST_READ, replies.number, b"rank", key, words.filter(filter),
                    *words.read_options(select, desc), data=words.value(value))


def count(key: Key, filter: Filter = "*", *, select: Select = "visible") -> Request[int]:
    """How many elements pass."""
    return _request(Kind.LIST_READ, replies.number, b"count", key, words.filter(filter),
                    *words.read_options(select))


def merge(keys: Sequence[bytes], filter: Filter, count: int, cursor: str, select: Select,
          desc: bool, unique: bool) -> Request[MergedPage]:
    """The keys are checked, and of one shard. The first routes the request."""
    data = b"\n".join(keys)
    if len(cursor) > _MAX_CURSOR_BYTES_ON_LINE:
        cursor, data = "data", b"%s\n%s" % (cursor.encode(), data)
    line = [b"merge", b"%d" % len(data), words.filter(filter), words.count(count), cursor.encode(),
            *words.read_options(select, desc), *[b"unique"] * bool(unique)]
    return Request(Kind.LIST_READ, keys[0], b"%s\r\n%s\r\n" % (b" ".join(line), data),
                   lambda source: replies.merged_page(source, len(keys)))


def stat(key: Key | None = None) -> Request[dict[str, str]]:
    """Describes one list, or all of a server's."""
    return _to_server(Kind.READ if key is None else Kind.LIST_READ, replies.pairs, b"stat", key=key)


# What a scan asks of a master at a cursor. The reply is the next cursor, or 0, and some keys.
ScanStep = Callable[[int], Request[tuple[int, list[bytes]]]]


def key_scan(space: KeySpace, prefix: Key) -> ScanStep:
    start = [words.word("prefix", prefix)] if prefix else []
    return lambda cursor: _to_server(Kind.READ, replies.cursor_and_keys, space.encode(),
                                     b"%d" % cursor, b"1000", *start)


def prefix_removal(prefix: Key, space: KeySpace, timeout: float, counts: list[int]) -> ScanStep:
    """A scan that takes one step on each master. `counts` gets how many each step has removed."""
    def read(source: Source) -> tuple[int, list[bytes]]:
        counts.append(replies.number(source))
        return 0, []
    request = _to_server(Kind.WRITE, read, b"rmprefix", words.word("prefix", prefix),
                         words.choice("space", space, "lists", "items"), timeout=timeout)
    return lambda cursor: request


# The server.

def ping() -> Request[None]:
    """Returns if the server answers."""
    return _to_server(Kind.READ, replies.done, b"ping")


def dump(*, timeout: float = 600) -> Request[None]:
    """Writes a dump, and returns once it is on disk."""
    return _to_server(Kind.READ, replies.done, b"dump", timeout=timeout)


def clean(key: Key | None = None, *, timeout: float = 600) -> Request[None]:
    """Compacts one list, or all of a server's."""
    return _to_server(Kind.READ, replies.done, b"clean", key=key, timeout=timeout)


def digest(key: Key | None = None, *, timeout: float = 600) -> Request[dict[str, str]]:
    """A checksum of one list or of all a server's data, with the position for which it holds."""
    return _to_server(Kind.READ, replies.pairs, b"digest", key=key, timeout=timeout)


def config_get(name: str | None = None) -> Request[dict[str, str]]:
    """One setting, or all."""
    named = [] if name is None else [words.word("name", name)]
    return _to_server(Kind.READ, replies.pairs, b"config get", *named)


def config_set(name: str, value: str | float) -> Request[None]:
    """Changes a live setting until the server stops."""
    text = str(value)
    # A size such as `8 GiB` travels as two words.
    parts = text.split(" ", 1) if text.startswith(tuple("0123456789.")) else [text]
    return _to_server(Kind.WRITE, replies.done, b"config set", words.word("name", name),
                      *(words.word("value", part) for part in parts))


def role() -> Request[dict[str, str]]:
    """The server's role and position in replication."""
    return _to_server(Kind.READ, replies.pairs, b"role")


def role_master() -> Request[None]:
    """Makes the server a master."""
    return _to_server(Kind.WRITE, replies.done, b"role master")


def role_slave(master_addr: str, *, force: bool = False) -> Request[None]:
    """Makes the server a slave of the one whose sync port is at `master_addr`."""
    return _to_server(Kind.WRITE, replies.done, b"role slave", words.word("address", master_addr),
                      *[b"force"] * bool(force))


def cluster(timeout: float | None = None) -> Request[bytes]:
    return Request(Kind.READ, None, b"cluster\r\n", replies.body, timeout, _MAX_TABLE_BYTES)


def stats(group: str = "") -> Request[dict[str, str]]:
    """memcached's statistics, or a group of them such as "persist" or "sync"."""
    if group in ("reset", "cachedump"):
        raise bad_argument(f"{group} is not a group of statistics")
    named = [words.word("group", group)] if group else []
    return _to_server(Kind.READ, replies.stats, b"stats", *named)


# Key-value items.

_IF_STORED = replies.one_of({b"STORED": True, b"NOT_STORED": False, b"EXISTS": False,
                             b"NOT_FOUND": False})
_IF_FOUND = replies.one_of({b"DELETED": True, b"TOUCHED": True, b"NOT_FOUND": False,
                            b"HD": True, b"NF": False})


def _store(read: Callable[[Source], T], name: bytes, key: Key, value: Value, exptime: int,
           flags: int, *rest: bytes) -> Request[T]:
    data = words.value(value)
    request = _request(Kind.WRITE, read, name, key,
                       words.number("flags", flags, 0, words.MAX_UINT32), words.exptime(exptime),
                       words.number("the value's size", len(data), 0, _MAX_ITEM_BYTES), *rest)
    request.data = b"%s%s\r\n" % (request.data, data)
    return request


def get_many(keys: list[bytes]) -> Request[dict[bytes, Item]]:
    """The keys are checked, and of one shard; in a cluster, of one bucket."""
    return _request(Kind.READ, lambda source: replies.items(source, keys), b"get", *keys)


def get(key: Key) -> Request[bytes | None]:
    """An item's value, or None."""
    checked = words.key(key)

    def read(source: Source) -> bytes | None:
        item = replies.items(source, [checked]).get(checked)
        return None if item is None else item.value
    return _request(Kind.READ, read, b"get", checked)


def gets(key: Key) -> Request[Item | None]:
    """An item with its flags and CAS value, or None."""
    checked = words.key(key)
    return _request(Kind.READ, lambda source: replies.items(source, [checked]).get(checked),
                    b"gets", checked)


def set(key: Key, value: Value, exptime: int = 0, *, flags: int = 0) -> Request[None]:
    """Stores an item."""
    return _store(replies.stored, b"set", key, value, exptime, flags)


def add(key: Key, value: Value, exptime: int = 0, *, flags: int = 0) -> Request[bool]:
    """Stores an item unless there is one, and says whether it did."""
    return _store(_IF_STORED, b"add", key, value, exptime, flags)


def replace(key: Key, value: Value, exptime: int = 0, *, flags: int = 0) -> Request[bool]:
    """Stores an item only if there is one, and says whether it did."""
    return _store(_IF_STORED, b"replace", key, value, exptime, flags)


def cas(key: Key, value: Value, cas: int, exptime: int = 0, *, flags: int = 0) -> Request[bool]:
    """Stores an item if it is unchanged since `gets` gave `cas`, and says whether it did."""
    return _store(_IF_STORED, b"cas", key, value, exptime, flags, words.number("cas", cas))


def delete(key: Key) -> Request[bool]:
    """Removes an item, and says whether there was one."""
    return _request(Kind.WRITE, _IF_FOUND, b"delete", key)


def for_cluster(request: Request[T]) -> Request[T]:
    """Makes `delete` the meta command `md`, and leaves the others as they are.

    memcached's engine branch has one reply for a `delete` that is refused and for one that is
    unconfirmed. A cluster's client must repeat the first, and never the second.
    """
    if not request.data.startswith(b"delete "):
        return request
    return dataclasses.replace(request, data=b"md" + request.data.removeprefix(b"delete"))


def touch(key: Key, exptime: int) -> Request[bool]:
    """Sets an item's lifetime, and says whether there is one."""
    return _request(Kind.WRITE, _IF_FOUND, b"touch", key, words.exptime(exptime))


def incr(key: Key, delta: int = 1) -> Request[int | None]:
    """Adds to an item that is a number. Returns the sum, or None if there is no item."""
    return _request(Kind.WRITE, replies.counter, b"incr", key, words.number("delta", delta))


def decr(key: Key, delta: int = 1) -> Request[int | None]:
    """Like `incr`, but subtracts, and stops at 0."""
    return _request(Kind.WRITE, replies.counter, b"decr", key, words.number("delta", delta))
