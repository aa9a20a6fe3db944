"""Reads the keys of a cluster, and misses none when buckets move or masters change."""

from collections.abc import Iterator

from . import _commands as commands
from ._directory import Directory, View, may_pass
from ._errors import Error, PlaceLost, TryAgain, in_doubt
from ._io import BLOCKING, finish
from ._node import Call
from ._retry import Retry
from ._table import BUCKETS, Table, TableShard, bucket, no_master


def _holds(table: Table, shard: TableShard, buckets: frozenset[int]) -> bool:
    owner = table.owners[min(buckets)]
    return (owner.master, owner.term) == (shard.master, shard.term) and buckets <= owner.buckets


class Scan:
    """Takes the buckets that are left from one master after another. For one thread."""

    def __init__(self, directory: Directory, retry_time: float, step: commands.ScanStep) -> None:
        self._directory, self._retry_time, self._step = directory, retry_time, step
        self._left = frozenset(range(BUCKETS))
        # Where the cursor is valid: a shard, its buckets that were left, and its master's process.
        self._place: tuple[TableShard, frozenset[int], str | None] | None = None
        self._cursor = 0

    def keys(self) -> Iterator[bytes]:
        self._directory.expire()
        while self._left:
            yield from self._next_page()

    def _next_page(self) -> list[bytes]:
        retry = Retry(self._directory, self._retry_time)
        while True:
            view = retry.view()
            shard = self._place[0] if self._place else view.table.owners[min(self._left)]
            try:
                return self._page(view, shard, retry)
            except Error as error:
                if not may_pass(error) or not retry.again(view, [(shard.master, error)]):
                    raise

    def _page(self, view: View, shard: TableShard, retry: Retry) -> list[bytes]:
        buckets = self._place[1] if self._place else shard.buckets & self._left
        if not _holds(view.table, shard, buckets):
            raise self._lost(shard, "gave up buckets or changed its master")
        if shard.master is None:
            raise no_master(shard)
        # A server shows the keys that its own table gives it, so that is read before and after.
        calls = [Call(commands.cluster()), Call(self._step(self._cursor)),
                 Call(commands.cluster()), Call(commands.stats("cluster"))]
        finish(view.peers[shard.master].run(BLOCKING, calls, retry.short_wait()))
        if errors := [call.error for call in calls if call.error]:
            raise max(errors, key=in_doubt)
        before, (cursor, keys), after, stats = (call.value for call in calls)
        for table in map(self._directory.offer, {before, after}):
            if table.cluster != view.table.cluster or not _holds(table, shard, buckets):
                raise TryAgain(400, "MOVED", f"the master of shard {shard.name} has another table")
        if self._place and self._place[2] != stats.get("run"):
            raise self._lost(shard, "had its master restarted")
        self._cursor = cursor
        self._place = (shard, buckets, stats.get("run")) if cursor else None
        if cursor == 0:
            self._left -= buckets
        return [key for key in keys if bucket(key) in buckets]

    @staticmethod
    def _lost(shard: TableShard, why: str) -> PlaceLost:
        return PlaceLost(f"shard {shard.name} {why} while its keys were read; start again")
