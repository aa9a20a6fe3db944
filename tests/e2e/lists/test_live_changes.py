"""Votes, `create=`, `alter` and `rename` on lists that others use at the same time."""

import collections
import concurrent.futures
import itertools
import random
import signal

import pytest

from harness import SANITIZED, format_rows, repeating, wait_for
from replicas import await_equal, slave_of
from steering import Steered, keys_in

LENGTH = 60_000 if SANITIZED else 400_000


@pytest.mark.threaded
def test_concurrent_voters_keep_one_row_a_thread_and_exact_totals(new_node):
    master = new_node("master", "block_data_count=4")
    slave = new_node("slave", slave_of(master))

    def vote(seed):
        client, rng, votes = master.connect(), random.Random(seed), collections.Counter()
        for _ in range(500):
            thread, delta = f"thread-{rng.randrange(20)}", rng.choice([1, 1, -1])
            client.do("put board # * 0 create=12/s20/order=-1", thread)
            client.rows(f"adjust board # {delta}", thread)
            votes[thread] += delta
        return votes
    totals = collections.Counter()
    with concurrent.futures.ThreadPoolExecutor(4) as pool:
        for votes in pool.map(vote, range(4)):
            totals.update(votes)
    expected = [(thread.encode(), str(total)) for thread, total in
                sorted(totals.items(), key=lambda pair: (-pair[1], pair[0]))]
    assert len(expected) == 20 and master.client.everything("board") == expected
    await_equal(master, slave)
    assert master.restart(signal.SIGKILL).everything("board") == expected


def test_a_write_that_fails_leaves_no_list_behind(server, client):
    for line, data, code in [
        ("insert k # 1 0 create=2/4", "long", "TOO_LARGE"),
        ("put k # 16 0 create=2/4", "v", "BAD_ARGUMENT"),
        ("insert k # 1 0 create=2", "v", "BAD_ARGUMENT"),
        ("minsert k # 0 create=2/0/unique", "1 a *\n1 a *", "EXISTS"),
        ("minsert k # 0 create=2/0/max=1/drop=none", "1 a *\n1 b *", "FULL"),
    ]:
        assert client.ask(line, data).startswith(f"300 {code}"), line
    client.do("config set list_memory_max 1")
    assert client.ask("insert k # 1 0 create=2/4", "v").startswith("400 NO_MEMORY")
    assert client.stats("lists")["list_memory"] == client.stats("persist")["log_line"] == "0"
    assert server.restart().pairs("stat")["lists"] == "0"


class Voter:
    """Changes elements of its own in the list `board`, and knows what their first field is."""

    def __init__(self, server, seed):
        self.client, self.rng, self.votes = server.connect(), random.Random(seed), {}
        self.name = f"w{seed}-"

    def __call__(self):
        value = self.name + str(self.rng.randrange(300))
        if value not in self.votes:
            self.votes[value] = self.rng.randrange(1000)
            position = self.rng.randrange(LENGTH)
            self.client.do(f"insert board # {self.votes[value]} {position}", value)
        elif self.rng.random() < 0.2:
            self.client.do("del board #", value)
            del self.votes[value]
        else:
            self.client.rows("adjust board # 1", value)
            self.votes[value] += 1


@pytest.mark.threaded
@pytest.mark.parametrize("options", ["unique", "order=-1"])
def test_alter_loses_no_write_beside_dumps_and_a_slave_that_is_read(new_node, options):
    master = new_node("master")
    slave = new_node("slave", slave_of(master))
    client = master.client
    client.do(f"create board 12 12 {options}")
    client.fill("board", LENGTH, lambda i: 999 - i * 1000 // LENGTH)
    await_equal(master, slave)
    voters = [Voter(master, seed) for seed in range(2)]
    reader, dumper = slave.connect(), master.connect()

    def read():
        assert reader.do("count board *") >= LENGTH
    with repeating(*voters, read, lambda: dumper.do("dump")):
        for change in "maskformat=s20:3", "valuelen=40", "maskformat=s24:3:s30":
            client.do(f"alter board {change}")
    rows = client.everything("board")
    assert [row for row in rows if row[0].startswith(b"v")] == [
        (b"v%011d" % i, f"{999 - i * 1000 // LENGTH}:0:0") for i in range(LENGTH)]
    assert sorted(row for row in rows if row[0].startswith(b"w")) == sorted(
        (value.encode(), f"{total}:0:0")
        for voter in voters for value, total in voter.votes.items())
    await_equal(master, slave)
    digest = client.pairs("digest")["digest"]
    for node in master, slave:
        assert node.restart(signal.SIGKILL).pairs("digest")["digest"] == digest


def test_at_the_memory_limit_alter_refuses_a_copy_but_may_lower_max(client):
    client.do("create k 12 4")
    client.fill("k", 100_000)
    before = client.pairs("digest")
    client.do(f"config set list_memory_max {client.stats('lists')['list_memory']}")
    assert client.ask("alter k maskformat=4:20").startswith("400 NO_MEMORY alter needs")
    assert client.pairs("digest") == before
    client.do("alter k valuelen=20 max=10000 drop=head")
    assert client.values("range k * 0 1") == ["v00000090000"]
    wait_for(lambda: client.ask("alter k maskformat=4:20") == "200", "the old blocks to be freed")


def test_alter_refuses_what_could_lose_a_value(client):
    client.do("create k 12 4:s8:t")
    before = client.pairs("digest")
    for change, cause in [
        ("valuelen=11", "only raise"), ("valuelen=0", "integers"), ("maskformat=4:s8", "remove"),
        ("maskformat=3:s8:t", "field 1"), ("maskformat=s4:s8:t", "field 1"),
        ("maskformat=4:9:t", "field 2"), ("maskformat=4:s8:45", "field 3"),
        ("maskformat=4:s8:t:8", "64 bits"), ("order=1", "unexpected"), ("max=1 max=2", "once"),
    ]:
        reply = client.ask(f"alter k {change}")
        assert reply.startswith("300 BAD_ARGUMENT") and cause in reply, reply
    assert client.ask("alter missing max=1").startswith("300 NO_LIST")
    assert client.pairs("digest") == before


@pytest.mark.threaded
def test_readers_of_a_list_that_is_replaced_see_one_whole_list_or_the_other(new_node):
    master = new_node("master", "block_data_count=16")
    slave = new_node("slave", slave_of(master))
    client, rounds = master.client, itertools.count()

    def replace():
        number = next(rounds)
        for part in range(3):
            client.do("minsert aside # -1 create=0/20", format_rows([(part, number)] * 700))
        client.do("rename aside live replace")

    def reading(reader):
        def read():
            rows = reader.rows("range live * 0 10000")
            assert len(rows) == 2100 and len({mask for _, mask in rows}) == 1
        return read
    replace()
    await_equal(master, slave)
    dumper = master.connect()
    with repeating(reading(master.connect()), reading(slave.connect()), lambda: dumper.do("dump")):
        for _ in range(60):
            replace()
    await_equal(master, slave)
    client = master.restart(signal.SIGKILL)
    assert client.do("count live 60") == 2100 and client.pairs("stat")["lists"] == "1"


def test_rename_takes_the_lifetime_along_and_replaces_only_when_told(server, client):
    for key in "ab":
        client.do(f"insert {key} # * 0 create=8/0", key)
    client.do("expire a 4000000000")
    client.do("expire b 3000000000")
    assert client.ask("rename a b").startswith("300 EXISTS")
    assert client.ask("rename missing b replace").startswith("300 NO_LIST")
    assert client.ask(f"rename a {'x' * 251}").startswith("300 BAD_ARGUMENT")
    client.do("rename a a replace")
    client.do("rename a b replace")
    client = server.restart(signal.SIGKILL)
    assert client.values("range b * 0 9") == ["a"]
    assert client.pairs("stat b")["expires"] == "4000000000"
    client.do("expire b 2s")
    client.do("rename b c")
    wait_for(lambda: client.pairs("stat")["lists"] == "0", "the renamed list to expire")


def test_in_a_cluster_rename_stays_within_a_bucket(new_server):
    [shard] = Steered(new_server, [1]).shards
    [key], [other] = keys_in({1}), keys_in({2})
    shard.master.client.do(f"create {key} 8 0")
    assert shard.master.client.ask(f"rename {key} {other}").startswith("300 CROSS_BUCKET")
    shard.master.client.do(f"rename {key} new{{{key}}}")
