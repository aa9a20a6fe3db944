"""Clients that write to a cluster all the time, and what their histories must show."""

import collections
import contextlib
import dataclasses
import itertools
import random
import socket
import threading
import time

from harness import frame, wait_for
from python_client import memlink
from steering import bucket_of, parse_buckets

PACE_SECONDS = 0.01


@dataclasses.dataclass
class Write:
    """An append of a number that no other write has, or an increment of the key's item."""
    key: str
    number: int  # For an increment, its result.
    sent: float
    is_append: bool = True
    outcome: str = "unknown"  # Or answered, or refused.
    ended: float = float("inf")
    reign: tuple = None  # The shard, term and server, if known.


def reign_in(table, key, server):
    for words in map(str.split, table.decode().splitlines() if isinstance(table, bytes) else []):
        if words[0] == "shard" and bucket_of(key) in parse_buckets(words[4]):
            return words[1], int(words[2]), server


class History:
    """Each key is both a list of integers and, with `counts`, a durable item."""

    def __init__(self, cluster, keys, seed=0, counts=True):
        self.cluster, self.keys, self.counts = cluster, keys, counts
        self.rng = random.Random(seed)
        self.writes, self.threads, self.failures = [], [], []
        self.attempts = 0
        self.numbers = itertools.count()
        self.stopping = threading.Event()
        cluster.stack.callback(self.stop)
        client = cluster.client()
        for key in keys:
            client.create(key, 0)
            if counts:
                client.set(key, "0")

    def spawn(self, step, *arguments):
        def loop(rng):
            try:
                while not self.stopping.wait(PACE_SECONDS):
                    step(rng, *arguments)
            except Exception as error:
                self.failures.append(error)
        self.threads.append(threading.Thread(target=loop, args=[random.Random(self.rng.random())]))
        self.threads[-1].start()

    def add_routed(self):
        """The library, which follows the table and repeats what it may."""
        self.spawn(self.write_routed, self.cluster.client(timeout=1, retry_time=0.3))

    def add_stubborn(self, node):
        """Tries one server with every key, whatever it answers, and waits while it is frozen."""
        self.spawn(self.write_stubborn, node, [])

    def begin(self, rng, is_append=True, depth=1):
        """The writes of one attempt, which are sent together."""
        writes = [Write(rng.choice(self.keys), next(self.numbers), time.monotonic(), is_append)
                  for _ in range(depth)]
        self.writes.extend(writes)
        self.attempts += 1
        return writes

    def write_routed(self, rng, client):
        [write] = self.begin(rng, is_append=not self.counts or rng.random() < 0.7)
        try:
            if write.is_append:
                client.insert(write.key, write.number, pos=-1)
            else:
                write.number = client.incr(write.key)
                assert write.number is not None, f"the item {write.key} is gone"
            write.outcome, write.ended = "answered", time.monotonic()
        except memlink.OutcomeUnknown:
            pass
        except (memlink.TryAgain, memlink.ReadOnly, memlink.NetworkError):
            write.outcome = "refused"

    def write_stubborn(self, rng, node, links):
        try:
            if not links:
                links.append(node.connect())
            writes = self.begin(rng, depth=rng.choice([1, 1, 1, 32]))
            links[0].send(frame("cluster")
                          + b"".join(frame(f"insert {write.key} # * -1", write.number)
                                     for write in writes)
                          + frame("cluster"))
            before = links[0].reply()
            for write in writes:
                reply = links[0].reply()
                if reply == "200":
                    write.outcome, write.ended = "answered", time.monotonic()
                elif reply.startswith(("400 ", "300 READ_ONLY")):
                    write.outcome = "refused"
                else:
                    assert reply.startswith("500 UNCONFIRMED"), reply
            after = links[0].reply()
            for write in writes:
                reign = reign_in(before, write.key, node.name)
                if write.outcome == "answered" and reign == reign_in(after, write.key, node.name):
                    write.reign = reign
        except (ConnectionError, socket.timeout):
            with contextlib.suppress(IndexError):
                links.pop().close()

    def await_attempts(self, count):
        goal = self.attempts + count
        wait_for(lambda: self.failures or self.attempts >= goal, "writes to be tried")

    def await_answers(self):
        """Until each key has had a write that was sent from now on."""
        start = len(self.writes)
        wait_for(lambda: self.failures or set(self.keys) == {
            write.key for write in self.writes[start:] if write.outcome == "answered"}, "answers")

    def stop(self):
        self.stopping.set()
        for thread in self.threads:
            thread.join()

    def check(self, may_lose=False):
        """Stops the clients. Returns how many writes had each outcome."""
        self.stop()
        if self.failures:
            raise self.failures[0]
        client = self.cluster.client()
        for key in self.keys:
            writes = [write for write in self.writes if write.key == key]
            appends = [write for write in writes if write.is_append]
            held = [int(row.value) for row in client.rows(key)]
            check_list(appends, held, may_lose)
            check_reigns([write for write in appends if write.reign])
            if self.counts:
                check_counter([write for write in writes if not write.is_append],
                              int(client.get(key)))
        return collections.Counter(write.outcome for write in self.writes)


def check_order(writes):
    """None of these was answered before an earlier one was sent."""
    latest = None
    for write in writes:
        assert not latest or latest.sent < write.ended, f"{latest} took effect before {write}"
        latest = write if not latest or write.sent > latest.sent else latest


def check_list(appends, held, may_lose):
    by_number = {write.number: write for write in appends}
    assert len(set(held)) == len(held), "a write was applied twice"
    for number in held:
        assert by_number[number].outcome != "refused", f"{by_number[number]} was applied"
    lost = {write.number for write in appends if write.outcome == "answered"} - set(held)
    assert may_lose or not lost, f"lost: {[by_number[number] for number in lost]}"
    check_order(by_number[number] for number in held)


def check_counter(increments, total):
    answered = sorted((write for write in increments if write.outcome == "answered"),
                      key=lambda write: write.number)
    results = [write.number for write in answered]
    assert len(set(results)) == len(results) and max(results, default=0) <= total, "one was lost"
    assert total <= sum(write.outcome != "refused" for write in increments), "one was applied twice"
    check_order(answered)


def check_reigns(writes):
    """Once a server has answered for a bucket, none that held it earlier takes a write for it. A
    bucket may move only to a shard whose name is later in the alphabet."""
    servers = {}
    for write in writes:
        assert servers.setdefault(write.reign[:2], write.reign) == write.reign, "a term had two"
    check_order(sorted(writes, key=lambda write: (write.reign, write.sent)))
