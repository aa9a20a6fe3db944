"""A list's format, with a name for each field."""

import dataclasses
import datetime
from collections.abc import Mapping, Sequence
from typing import NamedTuple

from . import _words as words
from ._errors import bad_argument
from ._replies import Row
from ._words import Drop, Lifetime, Slot

Fields = Mapping[str, Slot]
# A pair is an inclusive range, and None is an open end.
Where = Mapping[str, Slot | tuple[Slot, Slot]]


class Entry(NamedTuple):
    """An element with its fields by name. A time is Unix milliseconds."""

    value: bytes
    fields: dict[str, int]
    tagged: bool = False


@dataclasses.dataclass(frozen=True)
class Format:
    """What `create` takes, with names: Format(12, {"votes": "s20", "sticky": 1}, order=["-votes"]).

    A field is a number of bits, "s" and a number for a signed field, or "t" for a time. Its text
    is what `create=` takes.
    """

    valuelen: int
    fields: Mapping[str, int | str] = dataclasses.field(default_factory=dict)
    _: dataclasses.KW_ONLY
    unique: bool = False
    sorted: bool = False
    order: str | Sequence[str] = ()
    max: int | None = None
    drop: Drop = "tail"
    max_age: Lifetime | None = None
    queue: bool = False
    attempts: int | None = None
    _text: str = dataclasses.field(init=False, repr=False, compare=False)

    def __post_init__(self) -> None:
        object.__setattr__(self, "fields", dict(self.fields))
        names = [self.order] if isinstance(self.order, str) else self.order
        order = [(self._index(name.removeprefix("-")) + 1) * (-1 if name.startswith("-") else 1)
                 for name in names]
        options = words.list_options(
            self.valuelen, list(self.fields.values()), self.unique, self.sorted, order, self.max,
            self.drop, self.max_age, self.queue, self.attempts)
        object.__setattr__(self, "_text", b"/".join(options).decode())

    def __str__(self) -> str:
        return self._text

    def mask(self, fields: Fields | None = None) -> str:
        """The mask or the deltas for these fields. The others are left empty."""
        slots = (fields or {}).items()
        return self._pattern({name: self._slot(name, slot) for name, slot in slots})

    def filter(self, where: Where | None = None) -> str:
        """The filter for these fields. Each is a number, a pair, or a text such as "!1,4..6"."""
        return self._pattern({
            name: self._range(name, *slot) if isinstance(slot, tuple) else self._slot(name, slot)
            for name, slot in (where or {}).items()})

    def entry(self, row: Row) -> Entry:
        """A field that the row lacks is 0, and one that the format lacks is left out."""
        numbers = dict.fromkeys(self.fields, 0) | dict(zip(self.fields, row.mask))
        return Entry(row.value, numbers, row.tagged)

    def _index(self, name: str) -> int:
        if name not in self.fields:
            raise bad_argument(f"the format has no field {name!a}, only {[*self.fields]!a}")
        return list(self.fields).index(name)

    def _slot(self, name: str, slot: Slot) -> str:
        self._index(name)
        if isinstance(slot, (datetime.datetime, datetime.timedelta)) and self.fields[name] != "t":
            raise TypeError(f"field {ascii(name)} is not a time")
        return words.slot_text("fields", slot)

    def _range(self, name: str, low: Slot, high: Slot) -> str:
        ends = self._slot(name, low), self._slot(name, high)
        return "..".join(ends) if any(ends) else ""

    def _pattern(self, slots: Mapping[str, str]) -> str:
        """Without empty slots at the end, so it fits a list that has yet to get the last fields."""
        return ":".join(slots.get(name, "") for name in self.fields).rstrip(":") or "*"
