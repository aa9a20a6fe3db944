"""Routes calls by a cluster's table, and repeats those that met a move or a failover."""

import functools
from collections.abc import Iterable, Iterator, Sequence

from . import _commands as commands
from . import _words as words
from ._commands import Request
from ._connection import Address, Options
from ._directory import Directory, View
from ._errors import (TEMPORARY_FAILURE, Error, ProtocolError, ServerError, TryAgain, bad_argument,
                      in_doubt)
from ._io import Io
from ._key_calls import KeyCalls
from ._node import Call, Node
from ._retry import Retry
from ._routing import ONE_SERVER_ONLY, Router, Shard, SlaveReader
from ._scan import Scan
from ._table import TableShard, bucket, no_master, subject_of_item

_MAX_SEEDS = 256


def _subject(request: Request[object]) -> bytes:
    """The key that places a request."""
    if request.key is None:
        raise bad_argument(ONE_SERVER_ONLY)
    return subject_of_item(request.key) if request.is_for_items() else request.key


def _master(view: View, subject: bytes) -> Address | None:
    return view.table.owners[bucket(subject)].master


class ClusterRouter:
    """Has Router's methods. Safe across threads and forks."""

    def __init__(self, seeds: Sequence[str], retry_time: float, options: Options) -> None:
        addresses = [Address.parse(seed) for seed in seeds]
        words.number("the number of seeds", len(addresses), 1, _MAX_SEEDS)
        self._retry_time = words.seconds("retry_time", retry_time, may_be_zero=True)
        self.options = options
        self._directory = Directory(addresses, options)
        self._slave_reader = SlaveReader()

    def __str__(self) -> str:
        return "cluster " + ",".join(map(str, self._directory.seeds))

    def close(self) -> None:
        for node in self._nodes():
            node.close()

    def masters(self) -> list[str]:
        return [str(shard.master) for shard in self._retry().view().table.shards if shard.master]

    def master_of(self, key: bytes) -> str:
        shard = self._retry().view().table.owners[bucket(subject_of_item(key))]
        if shard.master is None:
            raise no_master(shard)
        return str(shard.master)

    def shard_of(self, key: bytes) -> str:
        """The name of the shard that has this list now."""
        return self._retry().view().table.owners[bucket(key)].name

    def group_of(self, key: bytes) -> int:
        """Buckets move one by one, so only a bucket's items are sure to stay together."""
        return bucket(subject_of_item(key))

    def only(self, address: str) -> Router:
        return Router([Shard(address)], False, self.options).sharing(self._nodes())

    def table(self) -> bytes:
        self._directory.expire()
        return self._retry().view().table.text

    def scan(self, step: commands.ScanStep) -> Iterator[bytes]:
        return Scan(self._directory, self._retry_time, step).keys()

    async def run(self, io: Io, calls: Sequence[Call], use_slaves: bool) -> None:
        """Settles each call. Those of one key take effect in order."""
        subjects = [_subject(call.request) for call in calls]
        if not calls:
            return
        for call in calls:
            call.request = commands.for_cluster(call.request)
        retry = self._retry()
        try:
            view = await self._view(io, retry)
        except Error as error:
            for call in calls:
                call.settle(error=error)
            return
        await self._send(io, view, zip(subjects, calls), use_slaves, retry)
        if any(call.error for call in calls):
            await self._repeat(io, view, KeyCalls.group(
                pair for pair in zip(subjects, calls) if not pair[1].request.spans_buckets), retry)

    async def _view(self, io: Io, retry: Retry) -> View:
        if view := self._directory.fresh():
            return view
        return await io.call(retry.view)

    async def _repeat(self, io: Io, view: View, keys: list[KeyCalls], retry: Retry) -> None:
        """Goes on after a first try by `view`, until each call's outcome is final."""
        sent = keys
        while True:
            for key in sent:
                key.sift()
            keys = [key for key in keys if key.calls]
            sent = [key for key in keys if not key.refusal]
            if not sent:
                refusals = [(_master(view, key.subject), key.refusal)
                            for key in keys if key.refusal]
                if not keys or not await io.call(functools.partial(retry.again, view, refusals)):
                    return
                sent, view = keys, await self._view(io, retry)
            # Not to slaves: a read must still see the writes that it was batched with.
            tries = [(key.subject, call) for key in sent for call in key.next_try()]
            await self._send(io, view, tries, False, retry)

    async def _send(self, io: Io, view: View, calls: Iterable[tuple[bytes, Call]],
                    use_slaves: bool, retry: Retry) -> None:
        by_shard: dict[TableShard, list[Call]] = {}
        for subject, call in calls:
            by_shard.setdefault(view.table.owners[bucket(subject)], []).append(call)
        for shard, batch in by_shard.items():
            if use_slaves:
                slaves = [view.peers[slave].node for slave in shard.slaves]
                batch = await self._slave_reader.run(io, slaves, batch)
            if shard.master is None:
                error = no_master(shard)
                for call in batch:
                    call.settle(error=error)
            elif batch:
                await view.peers[shard.master].run(io, batch, retry.short_wait())
                self._review(batch)

    def _review(self, calls: list[Call]) -> None:
        for call in calls:
            # In a cluster it is a refusal: for an unconfirmed write, the connection is closed.
            if isinstance(call.error, ServerError) and call.error.text == TEMPORARY_FAILURE:
                call.settle(error=TryAgain(400, "NO_LEASE", TEMPORARY_FAILURE))
            elif in_doubt(call.error) or isinstance(call.error, ProtocolError):
                self._directory.expire()

    def _nodes(self) -> list[Node]:
        return [peer.node for peer in self._directory.peers().values()]

    def _retry(self) -> Retry:
        return Retry(self._directory, self._retry_time)
