"""Routes calls by a cluster's table, and repeats those that met a move or a failover."""

from collections.abc import Iterator, Sequence

from . import _words as words
from ._commands import Kind, Request
from ._connection import Address, Options
from ._directory import Directory, View, may_pass
from ._errors import Error, OutcomeUnknown, ProtocolError, bad_argument
from ._node import Call, Node
from ._retry import Retry
from ._routing import ONE_SERVER_ONLY, Router, Shard, SlaveReader
from ._scan import Scan
from ._table import TableShard, bucket, no_master

_MAX_SEEDS = 256
_LIST_KEY_PREFIX = b"@list|"


def _subject(key: bytes, is_item: bool) -> bytes:
    """The key that places a request. A list command that is sent as a key goes by its list."""
    if is_item and key.startswith(_LIST_KEY_PREFIX):
        return b"".join(key.split(b"|")[2:3]) or key
    return key


def _key_of(request: Request[object]) -> bytes:
    if request.key is None:
        raise bad_argument(ONE_SERVER_ONLY)
    return _subject(request.key, request.is_for_items())


def _repeatable(calls: Sequence[Call]) -> list[Call]:
    """Those of a batch's settled calls that can be sent again with each key's order kept."""
    if not any(call.error for call in calls):
        return []
    keys = [_key_of(call.request) for call in calls]
    last_write = {key: index for index, (key, call) in enumerate(zip(keys, calls))
                  if call.request.kind is Kind.WRITE and not may_pass(call.error)}
    chosen, rewritten = [], set()
    for index, (key, call) in enumerate(zip(keys, calls)):
        # Once a write is chosen, only reads and refused writes can follow it.
        if key in rewritten or (may_pass(call.error) and index > last_write.get(key, -1)):
            chosen.append(call)
            if call.request.kind is Kind.WRITE:
                rewritten.add(key)
    return chosen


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
        shard = self._retry().view().table.owners[bucket(key)]
        if shard.master is None:
            raise no_master(shard)
        return str(shard.master)

    def group_of(self, key: bytes) -> int:
        """Buckets move one by one, so only a bucket's items are sure to stay together."""
        return bucket(_subject(key, True))

    def only(self, address: str) -> Router:
        return Router([Shard(address)], False, self.options).sharing(self._nodes())

    def table(self) -> bytes:
        self._directory.expire()
        return self._retry().view().table.text

    def lists(self, prefix: words.Key) -> Iterator[bytes]:
        return Scan(self._directory, self._retry_time, prefix).keys()

    def run(self, calls: Sequence[Call], use_slaves: bool) -> None:
        """Settles each call. Those of one key take effect in order."""
        buckets = [bucket(_key_of(call.request)) for call in calls]
        retry = self._retry()
        while calls:
            try:
                view = retry.view()
            except Error as error:
                for call in calls:
                    call.settle(error=error)
                return
            by_shard: dict[TableShard, list[Call]] = {}
            for call, number in zip(calls, buckets):
                by_shard.setdefault(view.table.owners[number], []).append(call)
            for shard, batch in by_shard.items():
                self._send(view, shard, batch, use_slaves, retry)
            left = [(shard.master, call) for shard, batch in by_shard.items()
                    for call in _repeatable(batch)]
            if not left or not retry.again(view, (
                    (master, call.error) for master, call in left
                    if call.error and may_pass(call.error))):
                return
            calls = [call for _, call in left]
            buckets = [bucket(_key_of(call.request)) for call in calls]
            for call in calls:
                call.settled = False
            # A read that is left over must still see the writes that it was batched with.
            use_slaves = False

    def _send(self, view: View, shard: TableShard, calls: list[Call], use_slaves: bool,
              retry: Retry) -> None:
        if use_slaves:
            slaves = [view.peers[slave].node for slave in shard.slaves]
            calls = self._slave_reader.run(slaves, calls)
        if shard.master is None:
            error = no_master(shard)
            for call in calls:
                call.settle(error=error)
        elif calls:
            view.peers[shard.master].run(calls, retry.short_wait())
            if any(isinstance(call.error, (OutcomeUnknown, ProtocolError)) for call in calls):
                self._directory.expire()

    def _nodes(self) -> list[Node]:
        return [peer.node for peer in self._directory.peers().values()]

    def _retry(self) -> Retry:
        return Retry(self._directory, self._retry_time)
