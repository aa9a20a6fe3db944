"""Turns arguments into a request's words, and refuses any that would break the framing."""

import datetime
import math
import operator
import re
from collections.abc import Sequence
from typing import Literal

from ._errors import bad_argument, printable, too_large

Key = str | bytes
Value = str | bytes | bytearray | memoryview | int
Slot = int | str | datetime.datetime | datetime.timedelta | None
Mask = str | Sequence[Slot]
Filter = Mask
Select = Literal["visible", "tagged", "all"]
End = Literal["head", "tail"]
KeySpace = Literal["lists", "items"]
Drop = Literal["head", "tail", "none"]
Lifetime = int | str | datetime.timedelta
# A number is seconds, as in a timeout.
Duration = float | str | datetime.timedelta

MAX_KEY_BYTES = 250
MAX_VALUE_BYTES = 32_768
MAX_DATA_BYTES = 1 << 20
MAX_PAGE_ROWS = 10_000
MAX_MERGE_KEYS = 1000
MAX_OTHER_QUEUES = 15
MAX_UINT32 = (1 << 32) - 1
MAX_UINT64 = (1 << 64) - 1
# With the longest key and options, this keeps a line within the server's 8 KiB.
_MAX_PATTERN_BYTES = 7800
# What poll() can wait.
_MAX_SECONDS = 2_000_000
# As a list's lifetime, these could be seconds from now or a date long past.
_AMBIGUOUS_EXPTIMES = range(30 * 86400 + 1, 1_000_000_000)

_SPAN = re.compile(r"([0-9]{1,20})(ms|s|m|h|d)")
_UNIT_MS = {"ms": 1, "s": 1000, "m": 60_000, "h": 3_600_000, "d": 86_400_000}
_UNSAFE = re.compile(rb"[\x00-\x20\x7f]")
_MASKFORMAT = re.compile(r"[0-9st:]+")
_MASK = re.compile(r"\*|(?:now|[0-9smhd:+-])+")
_SLOT = re.compile(r"(?:now|[0-9smhdt,!.+-])+")
_FILTER = re.compile(r"\*|(?:now|[0-9smhd:,!.+-])+")
_EPOCH = datetime.datetime(1970, 1, 1, tzinfo=datetime.timezone.utc)
_MILLISECOND = datetime.timedelta(milliseconds=1)


def _encode(name: str, text: str) -> bytes:
    try:
        return text.encode()
    except UnicodeEncodeError as error:
        raise bad_argument(f"the {name} is not valid Unicode: {error.reason}") from None


def word(name: str, text: Key) -> bytes:
    data = _encode(name, text) if isinstance(text, str) else text
    if not isinstance(data, bytes):
        raise TypeError(f"the {name} must be str or bytes, not {type(text).__name__}")
    if not 1 <= len(data) <= MAX_KEY_BYTES:
        raise bad_argument(f"the {name} has {len(data)} bytes, but must have 1 to {MAX_KEY_BYTES}")
    if _UNSAFE.search(data):
        raise bad_argument(f"the {name} '{printable(data)}' has a space or a control byte")
    return data


def key(text: Key) -> bytes:
    return word("key", text)


def value(data: Value) -> bytes:
    if isinstance(data, str):
        return _encode("value", data)
    if isinstance(data, (bytes, bytearray, memoryview)):
        return bytes(data)
    if hasattr(data, "__index__"):
        return b"%d" % operator.index(data)
    raise TypeError(f"a value must be bytes, str or int, not {type(data).__name__}")


def list_data(data: bytes) -> bytes:
    if len(data) > MAX_DATA_BYTES:
        raise too_large(f"the data is over the limit of {MAX_DATA_BYTES} bytes")
    return data


def number(name: str, given: int, low: int = 0, high: int = MAX_UINT64) -> bytes:
    if not hasattr(given, "__index__"):
        raise TypeError(f"{name} must be an int, not {type(given).__name__}")
    if not low <= operator.index(given) <= high:
        raise bad_argument(f"{name} is {given}, but must be from {low} to {high}")
    return b"%d" % operator.index(given)


def position(pos: int) -> bytes:
    return number("pos", pos, -1)


def count(rows: int) -> bytes:
    return number("count", rows, 0, MAX_PAGE_ROWS)


def exptime(seconds: int) -> bytes:
    return number("exptime", seconds, -(1 << 31), MAX_UINT32)


def span(given: Lifetime) -> bytes:
    """A number is milliseconds."""
    if isinstance(given, datetime.timedelta):
        given = f"{-(-given // _MILLISECOND)}ms"
    if not isinstance(given, str):
        return number("the span", given)
    if not _SPAN.fullmatch(given):
        raise bad_argument(f"the span is {ascii(given[:100])}, but must be a whole number "
                           "with the unit ms, s, m, h or d, such as 90d")
    return given.encode()


def milliseconds(name: str, given: Duration) -> int:
    if isinstance(given, str) and (parts := _SPAN.fullmatch(span(given).decode())):
        return int(parts[1]) * _UNIT_MS[parts[2]]
    if isinstance(given, datetime.timedelta):
        given = given.total_seconds()
    if not isinstance(given, (int, float)):
        raise TypeError(f"{name} must be seconds, a timedelta or a span such as '30s'")
    return math.ceil(round(seconds(name, given, may_be_zero=True) * 1000, 3))


def lifetime(given: Lifetime) -> bytes:
    if isinstance(given, (str, datetime.timedelta)):
        return span(given)
    text = exptime(given)
    # A server of an earlier release would take it, and remove the list.
    if (seconds := int(text)) in _AMBIGUOUS_EXPTIMES:
        days, rest = divmod(seconds, 86400)
        date = datetime.date(1970, 1, 1) + datetime.timedelta(days)
        raise bad_argument(
            f"{seconds} could mean {'over ' if rest else ''}{days} days from now, or the Unix time "
            f"{date}, which would remove the list at once; for the first write "
            + (f"'{seconds}s'" if rest else f"'{days}d'"))
    return text


def slot_text(name: str, slot: Slot) -> str:
    if isinstance(slot, datetime.datetime):
        slot = slot.astimezone() - _EPOCH
    if isinstance(slot, datetime.timedelta):
        slot = slot // _MILLISECOND
    if not isinstance(slot, str):
        return "" if slot is None else number(f"a field of the {name}", slot, -(1 << 63)).decode()
    # A colon would shift the later slots. An empty list of choices would select everything.
    if not _SLOT.fullmatch(slot):
        raise bad_argument(
            f"a slot of the {name} is {ascii(slot[:100])}, but must be None or like 1,4-6")
    return slot


def _pattern(name: str, given: Filter, form: re.Pattern[str], example: str) -> bytes:
    if isinstance(given, (bytes, bytearray)) or not isinstance(given, Sequence):
        raise TypeError(f"the {name} must be a str or a sequence, not {type(given).__name__}")
    text = given if isinstance(given, str) else ":".join(slot_text(name, s) for s in given) or "*"
    if len(text) > _MAX_PATTERN_BYTES:
        raise too_large(f"the {name} has {len(text)} bytes, but the limit is {_MAX_PATTERN_BYTES}")
    if not form.fullmatch(text):
        raise bad_argument(f"the {name} is {ascii(text[:100])}, but must be like {example}")
    return text.encode()


def mask(given: Mask) -> bytes:
    return _pattern("mask", given, _MASK, "9::1 or *")


def deltas(given: Mask) -> bytes:
    return _pattern("deltas", given, _MASK, "+1::-5m")


def maskformat(given: str | Sequence[int | str]) -> bytes:
    return _pattern("maskformat", given or "0", _MASKFORMAT, "4:s20:t or 0")


def valuelen(size: int) -> bytes:
    return number("valuelen", size, 0, MAX_VALUE_BYTES)


def list_options(value_bytes: int, fields: str | Sequence[int | str], unique: bool, sorted: bool,
                 order: Sequence[int], max: int | None, drop: Drop,
                 max_age: Lifetime | None, queue: bool, attempts: int | None) -> list[bytes]:
    """The words of `create` after the key."""
    options = [valuelen(value_bytes), maskformat(fields)]
    options += [b"unique"] * bool(unique) + [b"sorted"] * bool(sorted) + [b"queue"] * bool(queue)
    if attempts is not None:
        options.append(b"attempts=" + number("attempts", attempts, 1))
    if order:
        options.append(b"order=" + b",".join(number("order", field, -15, 15) for field in order))
    end = choice("drop", drop, "head", "tail", "none")
    if max is not None:
        # The default is not for a queue, which drops nothing.
        options += [b"max=" + number("max", max, 1),
                    b"drop=none" if queue and drop == "tail" else b"drop=" + end]
    return options if max_age is None else [*options, b"max_age=" + span(max_age)]


def condition(given: Filter | None) -> list[bytes]:
    return [] if given is None else [b"if=" + filter(given)]


def creation(given: object) -> list[bytes]:
    """From a Format, or its text."""
    return [] if given is None else [b"create=" + word("format", str(given))]


def filter(given: Filter) -> bytes:
    return _pattern("filter", given, _FILTER, "1,4-6::!0 or *")


def choice(name: str, given: str, *allowed: str) -> bytes:
    if given not in allowed:
        raise bad_argument(f"{name} is {ascii(given)}, but must be {' or '.join(allowed)}")
    return given.encode()


def read_options(select: Select, desc: bool = False) -> list[bytes]:
    chosen = choice("select", select, "visible", "tagged", "all")
    return [chosen] * (select != "visible") + [b"desc"] * bool(desc)


def seconds(name: str, given: float, may_be_zero: bool = False) -> float:
    if not 0 <= given <= _MAX_SECONDS or (given == 0 and not may_be_zero):
        least = "at least 0" if may_be_zero else "above 0"
        raise bad_argument(f"{name} is {given}, but must be {least} and at most {_MAX_SECONDS} s")
    return given
