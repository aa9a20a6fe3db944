"""Reads a whole list a page at a time, and keeps its place while the list changes.

`next` alone is not enough. Its anchor may be deleted or moved between two pages, and where values
repeat it finds the first of them. So the pager reads two rows ahead, which the caller has not seen
and so has not touched, and trusts an anchor only if a row that followed it still does.
"""

import collections
import itertools
from collections.abc import Callable, Iterator
from typing import Any

from . import _commands as commands
from ._commands import Request
from ._errors import NoValue, PlaceLost, TooLarge
from ._replies import Row
from ._words import MAX_PAGE_ROWS, Filter, Key, Select

_AHEAD = 2
_REMEMBERED = 64
# How many rows must be where they were for an offset to count as still right.
_OVERLAP = 16
# So many of the longest values fit in a reply.
_ROWS_THAT_ALWAYS_FIT = 1000

# Rows, and whether more may follow them.
Batch = tuple[list[Row], bool]


def _values(rows: list[Row]) -> list[bytes]:
    return [row.value for row in rows]


class Pager:
    def __init__(self, run: Callable[[Request[Any]], Any], key: Key, filter: Filter, size: int,
                 select: Select, desc: bool) -> None:
        self._run, self._key, self._filter, self._size = run, key, filter, size
        self._select, self._desc = select, desc
        self._given: collections.deque[bytes] = collections.deque(maxlen=_REMEMBERED)
        self._given_count = 0
        self._ahead: list[Row] = []
        self._offset = 0  # Of the first row ahead, when it was read.
        self._most_rows = MAX_PAGE_ROWS

    def pages(self) -> Iterator[list[Row]]:
        rows, more = self._range(0)
        stat = self._run(commands.stat(self._key)) if more else {}
        resume = (self._after_last if stat.get("sorted") == "1" else
                  self._by_anchor if stat.get("unique") == "1" else self._by_offset)
        while more:
            page = rows[:min(self._size, len(rows) - _AHEAD)]
            self._ahead = rows[len(page):len(page) + _AHEAD]
            self._given.extend(_values(page))
            self._given_count += len(page)
            self._offset += len(page)
            yield page
            rows, more = resume()
        for first in range(0, len(rows), self._size):
            yield rows[first:first + self._size]

    def _read(self, build: Callable[..., Request[list[Row]]], *args: Any, extra: int) -> Batch:
        count = min(self._size + _AHEAD + extra, self._most_rows)
        try:
            rows = self._run(build(self._key, *args, count, select=self._select, desc=self._desc))
        except TooLarge:
            if count <= _ROWS_THAT_ALWAYS_FIT:
                raise
            self._most_rows = _ROWS_THAT_ALWAYS_FIT
            return self._read(build, *args, extra=extra)
        return rows, len(rows) == count

    def _range(self, start: int, extra: int = 0) -> Batch:
        return self._read(commands.range, self._filter, start, extra=extra)

    def _next(self, anchor: bytes, extra: int = 0) -> Batch:
        return self._read(commands.next, anchor, self._filter, extra=extra)

    def _known(self) -> list[bytes]:
        return [*self._given, *_values(self._ahead)]

    def _after_last(self) -> Batch:
        """In a sorted list nothing moves, and the anchor need not be there."""
        return self._next(self._given[-1])

    def _by_anchor(self) -> Batch:
        """Follows the latest known row that is still in its place."""
        known, given = self._known(), len(self._given)
        for index in reversed(range(len(known) - 1)):
            try:
                rows, more = self._next(known[index], max(0, given - index - 1))
            except NoValue:
                continue
            if rows and rows[0].value in known[index + 1:]:
                if index == given:
                    return [self._ahead[0], *rows], more
                return self._without(rows, known[index + 1:given]), more
        if self._given_count > given:
            raise self._lost("the rows around it are gone or have moved")
        rows, more = self._range(0, given)
        return self._without(rows, known[:given]), more

    def _by_offset(self) -> Batch:
        """Where values may repeat, only an offset is sure, and only while nothing shifts."""
        known = self._known()
        behind = min(_OVERLAP, len(self._given), self._offset)
        rows, more = self._range(self._offset - behind, behind)
        if _values(rows[:behind + _AHEAD]) == known[-behind - _AHEAD:]:
            return rows[behind:], more
        if len(set(known)) < len(known):
            self._offset = self._find(known) + len(self._given)
            return self._range(self._offset)
        rows, more = self._by_anchor()
        if more:
            try:
                self._offset = self._run(commands.rank(self._key, rows[0].value, self._filter,
                                                       select=self._select, desc=self._desc))
            except NoValue:
                pass  # The next page then finds the offset wrong, and comes here again.
        return rows, more

    def _find(self, run: list[bytes]) -> int:
        """The one offset near the old one at which the list has these values."""
        start = max(0, self._offset - self._most_rows // 2)
        near = _values(self._range(start, MAX_PAGE_ROWS)[0])
        places = (i for i in range(len(near)) if near[i:i + len(run)] == run)
        found = list(itertools.islice(places, 2))
        if len(found) != 1:
            raise self._lost("its values repeat")
        return start + found[0]

    @staticmethod
    def _without(rows: list[Row], values: list[bytes]) -> list[Row]:
        """Leaves out the first row with each of the values."""
        left, kept = set(values), []
        for row in rows:
            if row.value in left:
                left.remove(row.value)
            else:
                kept.append(row)
        return kept

    def _lost(self, why: str) -> PlaceLost:
        return PlaceLost(f"list {self._key!r} changed around row {self._given_count}, and {why}")
