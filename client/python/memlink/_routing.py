"""Which of a fixed set of servers gets each call."""

import dataclasses
import os
import time
import weakref
import zlib
from collections.abc import Iterable, Iterator, Sequence
from typing import TypeVar, cast

from . import _commands as commands
from . import _words as words
from ._commands import Kind, Request
from ._connection import DEFAULT_PORT, Address, Options
from ._errors import CrossBucket, ReplyError, bad_argument
from ._io import BLOCKING, Io, finish
from ._ketama import Ring, hash_tag
from ._node import Call, Node

T = TypeVar("T")

ONE_SERVER_ONLY = "this command is for one server; choose it with client.server()"
_QUEUES_APART = "the queues are on different shards; give all the same {hash tag}"
_SLAVE_REST_SECONDS = 5


@dataclasses.dataclass(frozen=True)
class Shard:
    """A master, and the slaves that serve its lists' reads.

    `name` places the shard on the ring. By default it is the master's address, as in libmemcached.
    """

    master: str
    slaves: Sequence[str] = ()
    weight: int = dataclasses.field(default=1, kw_only=True)
    name: str | None = dataclasses.field(default=None, kw_only=True)


def _ring_name(shard: Shard) -> str:
    if shard.name is not None:
        return shard.name
    address = Address.parse(shard.master)
    return address.host if address.port == DEFAULT_PORT else f"{address.host}:{address.port}"


class SlaveReader:
    """Sends reads of lists to slaves, and rests those that fail. Safe across threads."""

    def __init__(self) -> None:
        self._rests_until: weakref.WeakKeyDictionary[Node, float] = weakref.WeakKeyDictionary()

    async def run(self, io: Io, slaves: list[Node], calls: list[Call]) -> list[Call]:
        """Returns the calls that are left for the master."""
        # A read that is batched with a write must see it, so both go to the master.
        if not slaves or any(call.request.kind is not Kind.LIST_READ for call in calls):
            return calls
        now = time.monotonic()
        awake = [slave for slave in slaves if self._rests_until.get(slave, now) <= now]
        if not awake:
            return calls
        # A process reads a list from one slave, so that its pages do not go back in time.
        by_slave: dict[Node, list[Call]] = {}
        for call in calls:
            choice = zlib.crc32(call.request.key or b"") + os.getpid()
            by_slave.setdefault(awake[choice % len(awake)], []).append(call)
        for slave, batch in by_slave.items():
            await slave.run(io, batch)
            if any(call.error and not isinstance(call.error, ReplyError) for call in batch):
                self._rests_until[slave] = time.monotonic() + _SLAVE_REST_SECONDS
        # Even NO_LIST may only mean that the slave lags.
        left = [call for call in calls if call.error]
        for call in left:
            call.settled = False
        return left


class Router:
    """Safe across threads."""

    def __init__(self, shards: Sequence[Shard], hash_tags: bool, options: Options) -> None:
        names = [_ring_name(shard) for shard in shards]
        if not names or len(set(names)) < len(names):
            raise bad_argument("give at least one server, and no server or shard name twice")
        for shard in shards:
            words.number("weight", shard.weight, 1, 1 << 20)
            if isinstance(shard.slaves, str):
                raise TypeError("slaves must be a list of addresses, not a str")
        self.options = options
        self._hash_tags = hash_tags
        self._ring = Ring([(name, shard.weight) for name, shard in zip(names, shards)])
        self._masters = [Node(Address.parse(shard.master), options) for shard in shards]
        self._slaves = [[Node(Address.parse(slave), options) for slave in shard.slaves]
                        for shard in shards]
        self._slave_reader = SlaveReader()

    def __str__(self) -> str:
        return ",".join(self.masters())

    def close(self) -> None:
        for node in self._nodes():
            node.close()

    def masters(self) -> list[str]:
        return [str(master.address) for master in self._masters]

    def master_of(self, key: bytes) -> str:
        return str(self._masters[self.shard_of(key)].address)

    def shard_of(self, key: bytes | None) -> int:
        if len(self._masters) == 1:
            return 0
        if key is None:
            raise bad_argument(ONE_SERVER_ONLY)
        return self._ring.owner(hash_tag(key) if self._hash_tags else key)

    def group_of(self, key: bytes) -> int:
        """Items with the same number can be asked for in one request."""
        return self.shard_of(key)

    def only(self, address: str) -> "Router":
        """A router to one server. It shares that server's connections, if this one knows it."""
        return Router([Shard(address)], False, self.options).sharing(self._nodes())

    def sharing(self, nodes: Iterable[Node]) -> "Router":
        """Takes these nodes in place of its own for the same masters."""
        known = {node.address: node for node in nodes}
        self._masters = [known.get(master.address, master) for master in self._masters]
        return self

    def table(self) -> bytes:
        return self._ask(commands.cluster())

    def scan(self, step: commands.ScanStep) -> Iterator[bytes]:
        for server in map(self.only, self.masters()):
            cursor = 0
            while True:
                cursor, keys = server._ask(step(cursor))
                yield from keys
                if cursor == 0:
                    break

    async def run(self, io: Io, calls: Sequence[Call], use_slaves: bool) -> None:
        """Settles each call. Those of one shard take effect in order."""
        by_shard: dict[int, list[Call]] = {}
        for call in calls:
            shard, others = self.shard_of(call.request.key), call.request.other_keys
            if others and any(self.shard_of(key) != shard for key in others):
                call.settle(error=CrossBucket(300, "CROSS_BUCKET", _QUEUES_APART))
            else:
                by_shard.setdefault(shard, []).append(call)
        for shard, batch in by_shard.items():
            if use_slaves:
                batch = await self._slave_reader.run(io, self._slaves[shard], batch)
            if batch:
                await self._masters[shard].run(io, batch)

    def _ask(self, request: Request[T]) -> T:
        call = Call(request)
        finish(self.run(BLOCKING, [call], False))
        if call.error:
            raise call.error
        return cast(T, call.value)

    def _nodes(self) -> list[Node]:
        return [node for master, slaves in zip(self._masters, self._slaves)
                for node in (master, *slaves)]
