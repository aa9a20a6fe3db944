"""A handle for one list with its format."""

import contextlib
from collections.abc import Iterable, Iterator

from ._client import Client
from ._errors import NoList, NoValue
from ._format import Entry, Fields, Format, Where
from ._replies import Row
from ._words import End, Key, Select, Value


@contextlib.contextmanager
def _missing_has_no_value() -> Iterator[None]:
    try:
        yield
    except NoList:
        raise NoValue(300, "NO_VALUE", "the list is empty") from None


class List:
    """A list whose fields go by name. The first insert makes it, and until then it reads as empty.

    A write with `only_if` raises NoMatch unless those fields hold. Safe across threads and forks.
    """

    def __init__(self, client: Client, key: Key, format: Format) -> None:
        self.client, self.key, self.format = client, key, format

    def __repr__(self) -> str:
        return f"<memlink.List {self.key!r} {self.format}>"

    def insert(self, value: Value, fields: Fields | None = None, pos: int = 0) -> None:
        """Adds a visible element. Fields that are not given are 0."""
        self.client.insert(self.key, value, self.format.mask(fields), pos, create=self.format)

    def insert_many(self, entries: Iterable[tuple[Value, Fields] | tuple[Value, Fields, bool]],
                    pos: int = -1) -> int:
        """Adds the entries but for values that a unique list has, and says how many went in."""
        rows = ((entry[0], self.format.mask(entry[1]), any(entry[2:])) for entry in entries)
        return self.client.minsert(self.key, rows, pos, create=self.format, skip=True)

    def put(self, value: Value, fields: Fields | None = None, pos: int = 0) -> bool:
        """Inserts, or if the value is there, sets these fields and moves it. True if it is new."""
        return self.client.put(self.key, value, self.format.mask(fields), pos, create=self.format)

    def set(self, value: Value, fields: Fields, *, only_if: Where | None = None) -> None:
        """Changes some of an element's fields."""
        with _missing_has_no_value():
            self.client.mask(self.key, value, self.format.mask(fields), only_if=self._if(only_if))

    def adjust(self, value: Value, deltas: Fields, *, only_if: Where | None = None) -> Entry:
        """Adds to some of an element's fields, and returns the element."""
        with _missing_has_no_value():
            return self.format.entry(self.client.adjust(
                self.key, value, self.format.mask(deltas), only_if=self._if(only_if)))

    def move(self, value: Value, pos: int = 0, *, only_if: Where | None = None) -> None:
        """Puts an element at `pos`, in a list that has no order of its own."""
        with _missing_has_no_value():
            self.client.update(self.key, value, pos, only_if=self._if(only_if))

    def tag(self, value: Value, tagged: bool = True, *, only_if: Where | None = None) -> None:
        """Hides an element, or with False restores it."""
        with _missing_has_no_value():
            self.client.tag(self.key, value, tagged, only_if=self._if(only_if))

    def remove(self, value: Value, *, only_if: Where | None = None) -> None:
        """Removes an element."""
        with _missing_has_no_value():
            self.client.remove(self.key, value, only_if=self._if(only_if))

    def remove_all(self, where: Where) -> int:
        """Removes every element for which these fields hold, and says how many."""
        with contextlib.suppress(NoList):
            return self.client.delmask(self.key, self.format.filter(where))
        return 0

    def pop(self, end: End = "head", count: int = 1) -> list[Entry]:
        """Removes and returns visible elements, nearest that end first."""
        with contextlib.suppress(NoList):
            return self._entries(self.client.pop(self.key, end, count))
        return []

    def alter(self) -> None:
        """Gives a list that was made with an earlier format this one."""
        form = self.format
        with contextlib.suppress(NoList):
            self.client.alter(self.key, valuelen=form.valuelen, maskformat=[*form.fields.values()],
                              max=form.max or 0, drop="none" if form.queue else form.drop,
                              max_age=form.max_age or 0,
                              attempts=(form.attempts or 0) if form.queue else None)

    def range(self, where: Where | None = None, start: int = 0, count: int = 100, *,
              select: Select = "visible", desc: bool = False) -> list[Entry]:
        """A page: up to `count` passing elements, after skipping `start` of them."""
        with contextlib.suppress(NoList):
            return self._entries(self.client.range(
                self.key, self.format.filter(where), start, count, select=select, desc=desc))
        return []

    def next(self, value: Value, where: Where | None = None, count: int = 100, *,
             select: Select = "visible", desc: bool = False) -> list[Entry]:
        """The page that follows an element."""
        with contextlib.suppress(NoList):
            return self._entries(self.client.next(
                self.key, value, self.format.filter(where), count, select=select, desc=desc))
        return []

    def entries(self, where: Where | None = None, *, select: Select = "visible",
                desc: bool = False) -> Iterator[Entry]:
        """All passing elements, as `Client.rows` reads them."""
        with contextlib.suppress(NoList):
            yield from map(self.format.entry, self.client.rows(
                self.key, self.format.filter(where), select=select, desc=desc))

    def find(self, value: Value) -> Entry:
        """The first element with this value, hidden or not. Raises NoValue if there is none."""
        with _missing_has_no_value():
            return self.format.entry(self.client.find(self.key, value))

    def rank(self, value: Value, where: Where | None = None, *, select: Select = "visible",
             desc: bool = False) -> int:
        """How many passing elements come before an element."""
        with _missing_has_no_value():
            return self.client.rank(self.key, value, self.format.filter(where), select=select,
                                    desc=desc)

    def count(self, where: Where | None = None, *, select: Select = "visible") -> int:
        """How many elements pass."""
        with contextlib.suppress(NoList):
            return self.client.count(self.key, self.format.filter(where), select=select)
        return 0

    def _if(self, where: Where | None) -> str | None:
        return None if where is None else self.format.filter(where)

    def _entries(self, rows: list[Row]) -> list[Entry]:
        return [self.format.entry(row) for row in rows]
