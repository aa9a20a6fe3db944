"""A merge of lists that may lie on several shards.

Each shard merges its own lists, and the client merges those pages. The result is what one server
with all the lists would give, cursor included.
"""

import bisect
import dataclasses
import itertools
import re
from collections.abc import Callable, Iterable

from . import _commands as commands
from ._cluster import ClusterRouter
from ._directory import may_pass
from ._errors import NoList, bad_argument, printable
from ._io import BLOCKING, finish
from ._node import Call
from ._replies import MergedPage, Row
from ._routing import Router
from ._table import bucket
from ._words import Filter, Select

_CURSOR = re.compile(r"0|[0-9]{1,4}\.[0-9a-f]{2,65536}(~[0-9a-f]{1,16})?(\.-?[0-9]{1,19}){0,15}")
# A list may be removed between its page and the question for its order.
_TRIES = 3

# Ascending places among the keys.
Places = list[int]


def _agree(a: dict[str, str], b: dict[str, str]) -> bool:
    fields = (stat["maskformat"].split(":") for stat in (a, b))
    return (a["order"] == b["order"] and (a["valuelen"] == "0") == (b["valuelen"] == "0")
            and all(x == y or "0" in (x, y) for x, y in zip(*fields)))


@dataclasses.dataclass
class Merge:
    router: Router | ClusterRouter
    use_slaves: bool
    keys: list[bytes]
    filter: Filter
    count: int
    cursor: str
    select: Select
    desc: bool
    unique: bool

    def page(self) -> MergedPage:
        if not _CURSOR.fullmatch(self.cursor):
            raise bad_argument(f"the cursor is {ascii(self.cursor[:100])}, but must be '0' or one "
                               "that merge has given")
        for _ in range(_TRIES - 1):
            try:
                return self._try()
            except NoList:
                pass
        return self._try()

    def _try(self) -> MergedPage:
        pages = self._ask(self._grouped(range(len(self.keys)), self.router.shard_of))
        return pages[0] if len(pages) == 1 else self._combine(pages)

    def _grouped(self, places: Iterable[int], group_of: Callable[[bytes], object]) -> list[Places]:
        groups: dict[object, Places] = {}
        for place in places:
            groups.setdefault(group_of(self.keys[place]), []).append(place)
        return list(groups.values())

    def _call(self, places: Places) -> Call:
        place, dot, rest = self.cursor.partition(".")
        request = commands.merge(
            [self.keys[place] for place in places], self.filter, self.count,
            f"{bisect.bisect_left(places, int(place))}{dot}{rest}", self.select, self.desc,
            self.unique)
        request.spans_buckets = (isinstance(self.router, ClusterRouter)
                                 and len(self._grouped(places, bucket)) > 1)
        return Call(request)

    def _ask(self, groups: list[Places]) -> list[MergedPage]:
        calls = [self._call(places) for places in groups]
        finish(self.router.run(BLOCKING, calls, self.use_slaves))
        pages, by_bucket = [], []
        for places, call in zip(groups, calls):
            if call.request.spans_buckets and may_pass(call.error):
                by_bucket += self._grouped(places, bucket)
            elif call.error:
                raise call.error
            else:
                cursor, rows = call.value
                pages.append(MergedPage(cursor, [(places[index], row) for index, row in rows]))
        return pages + self._ask(by_bucket) if by_bucket else pages

    def _order(self, pages: list[MergedPage]) -> tuple[list[int], bool]:
        """The ordering fields, and whether the values are integers.

        A server has checked that its own lists agree, so one list of each page speaks for the page.
        """
        keys = [self.keys[page.rows[0][0]] for page in pages if page.rows]
        calls = [Call(commands.stat(key)) for key in keys]
        finish(self.router.run(BLOCKING, calls, self.use_slaves))
        for key, call in zip(keys, calls):
            if call.error:
                raise call.error
            if not _agree(calls[0].value, call.value):
                raise bad_argument(f"lists '{printable(keys[0])}' and '{printable(key)}' differ in "
                                   "their order, values or fields, so they cannot be merged")
        stat = calls[0].value
        order = [int(field) for field in stat["order"].split(",") if field != "0"]
        return order, stat["valuelen"] == "0"

    def _combine(self, pages: list[MergedPage]) -> MergedPage:
        more = any(page.cursor != "0" for page in pages)
        rows = sorted((row for page in pages for row in page.rows), key=lambda row: row[0])
        if not rows:
            return MergedPage(self.cursor if more else "0", [])
        order, has_integers = self._order(pages)

        def sort_key(placed: tuple[int, Row]) -> tuple[list[int], int, bytes]:
            value, mask, _ = placed[1]
            return ([mask[field - 1] if field > 0 else -mask[-field - 1] for field in order],
                    len(value) if has_integers else 0, value)
        rows.sort(key=sort_key, reverse=self.desc)  # Ties stay in the order of the keys.
        if self.unique:
            rows = [next(ties) for _, ties in itertools.groupby(rows, sort_key)]
        if not more and len(rows) <= self.count:
            return MergedPage("0", rows)
        place, last = rows[:self.count][-1]
        numbers = [str(last.mask[abs(field) - 1]) for field in order]
        return MergedPage(".".join([str(place + 1), last.value.hex(), *numbers]), rows[:self.count])
