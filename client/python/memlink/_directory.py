"""What a client knows of a cluster: its newest table, and the servers to ask for a newer one."""

import dataclasses
import math
import os
import random
import threading
import time
from collections.abc import Collection, Sequence

from . import _commands as commands
from ._connection import Address, Options
from ._errors import CertificateError, Error, NetworkError, ProtocolError, ReplyError, Timeout
from ._io import BLOCKING, Io, finish
from ._node import Call, Node
from ._table import Table, parse_table

# How long a server gets for each step of giving its table, while another could be asked.
SHORT_WAIT_SECONDS = 0.25
_TABLE_LIFE_SECONDS = 5
# How long a server that timed out is spared by routine refreshes, and by urgent ones.
_LONG_REST_SECONDS = 15
_SHORT_REST_SECONDS = 2
# One server that has no newer table may be the one that is cut off.
_OPINIONS = 2
# With more servers than this, a connection is not kept just to ask for tables.
_FEW_SERVERS = 32

_PASSING_CODES = ("MOVED", "NO_LEASE", "BUSY", "READ_ONLY", "LOADING", "NO_REPLICAS")

# Held only to compare and replace a table.
_lock = threading.Lock()


def _renew_lock() -> None:
    global _lock
    _lock = threading.Lock()


os.register_at_fork(after_in_child=_renew_lock)


def may_pass(error: Error | None) -> bool:
    """Whether the request changed nothing, and time or a newer table may make it work."""
    if isinstance(error, ReplyError):
        return error.status != 500 and error.code in _PASSING_CODES
    return (isinstance(error, NetworkError)
            and not isinstance(error, (ProtocolError, CertificateError)))


@dataclasses.dataclass(eq=False)
class Peer:
    """A server, with when it was last asked for its table and when it last timed out."""

    node: Node
    # At first a random order, so that clients do not all ask the same servers.
    asked: float = dataclasses.field(default_factory=lambda: -random.SystemRandom().random())
    timed_out: float = -math.inf

    def is_resting(self, seconds: float = _LONG_REST_SECONDS) -> bool:
        return time.monotonic() - self.timed_out < seconds

    async def run(self, io: Io, calls: Sequence[Call], short_wait: float | None) -> None:
        """Settles the calls. If the server timed out lately, it gets `short_wait` to connect."""
        await self.node.run(io, calls, short_wait if self.is_resting() else None)
        # A connection's failure is always the last call's too.
        error = calls[-1].error
        if error and Timeout in (type(error), type(error.__cause__)):
            self.timed_out = time.monotonic()
            # A new connection starts with a ping, so no more writes are left in doubt.
            self.node.close()
        else:
            self.timed_out = -math.inf


@dataclasses.dataclass(frozen=True, eq=False)
class View:
    """A table, with a peer for each of its servers and each seed."""

    table: Table
    peers: dict[Address, Peer]


class Directory:
    """Safe across threads and forks."""

    def __init__(self, seeds: Sequence[Address], options: Options) -> None:
        self._options = options
        self.seeds = {address: Peer(Node(address, options)) for address in seeds}
        self.view: View | None = None
        self._due = 0.0

    def peers(self) -> dict[Address, Peer]:
        return self.view.peers if self.view else self.seeds

    def expire(self) -> None:
        """Makes the next call refresh the table."""
        self._due = 0.0

    def fresh(self) -> View | None:
        """The table, unless it is time to ask for a newer one."""
        return self.view if time.monotonic() < self._due else None

    def current(self) -> View:
        """Fetches the first table or raises. An old one is refreshed if that is quickly done."""
        if self.view is None:
            return self._first()
        if time.monotonic() >= self._due:
            # Other threads go on with the old table meanwhile.
            self._due = time.monotonic() + _TABLE_LIFE_SECONDS
            peers = [peer for peer in self.peers().values() if not peer.is_resting()]
            self._poll(peers, SHORT_WAIT_SECONDS)
        return self.view

    def refresh(self, wait: float, but: Collection[Address]) -> None:
        """Asks a few servers for their tables, in turn from one refresh to the next."""
        peers = self.peers()
        self._poll([peer for address, peer in peers.items() if address not in but], wait)

    def ask(self, address: Address, wait: float | None) -> None:
        """Asks one server for its table. It need not be in ours."""
        if peer := self.peers().get(address):
            self._fetch(peer, wait)
            return
        stranger = Peer(Node(address, self._options))
        self._fetch(stranger, wait)
        stranger.node.close()

    def offer(self, text: bytes) -> Table:
        """Parses a server's table, and takes it if it is the first, or a newer one."""
        if (view := self.view) and view.table.text == text:
            return view.table
        table = parse_table(text)
        with _lock:
            if self.view and (table.cluster != self.view.table.cluster
                              or table.version <= self.view.table.version):
                return table
            old = self.peers()
            peers = {address: old.get(address) or Peer(Node(address, self._options))
                     for address in (*self.seeds, *table.addresses())}
            self._due = time.monotonic() + _TABLE_LIFE_SECONDS
            self.view = View(table, peers)
        # A connection that is in use is closed once its node is dropped.
        for address in old.keys() - peers.keys():
            old[address].node.close()
        return table

    def _first(self) -> View:
        errors: dict[Peer, Error | None] = {}
        left = list(self.seeds.values())
        # A frozen seed must not hold up the next, and a slow one still gets its full time.
        for wait in (SHORT_WAIT_SECONDS, 1.0, None) if len(left) > 1 else (None,):
            for peer in left:
                errors[peer] = self._fetch(peer, wait)
                if self.view:
                    return self.view
            left = [peer for peer in left if isinstance(errors[peer], Timeout)]
        # A wrong password, say, tells more than that another seed is down.
        raise min(filter(None, errors.values()),
                  key=lambda error: (may_pass(error), isinstance(error, NetworkError)))

    def _poll(self, peers: list[Peer], wait: float) -> None:
        view, end, answers = self.view, time.monotonic() + wait, 0
        peers.sort(key=lambda peer: (peer.is_resting(_SHORT_REST_SECONDS), peer.asked))
        for peer in peers:
            answers += self._fetch(peer, wait) is None
            if view and len(view.peers) > _FEW_SERVERS and all(
                    shard.master != peer.node.address for shard in view.table.shards):
                peer.node.close()
            if self.view is not view or answers == _OPINIONS or time.monotonic() >= end:
                return

    def _fetch(self, peer: Peer, wait: float | None) -> Error | None:
        call = Call(commands.cluster(wait and min(wait, self._options.timeout)))
        peer.asked = time.monotonic()
        finish(peer.node.run(BLOCKING, [call], wait))
        peer.timed_out = time.monotonic() if isinstance(call.error, Timeout) else -math.inf
        if call.error:
            return call.error
        try:
            self.offer(call.value)
        except ProtocolError as error:
            return ProtocolError(f"{peer.node.address}: {error}")
        return None
