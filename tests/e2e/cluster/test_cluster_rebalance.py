"""Switchovers and moves of buckets under load, with real agents on a real etcd."""

import re
import signal
import threading

import pytest

from harness import wait_for
from histories import History
from steering import bucket_of, keys_in, parse_buckets

DURABLE = "sync_replicas=1;kv_mode=durable"


def await_one_copy(cluster, keys):
    """Each list is served by its bucket's shard alone, and no other keeps a copy."""
    status = cluster.await_status(lambda status: not status["move"] and not any(
        shard["leftovers"] != "-" for shard in cluster.etcd.layout()["shards"]))
    cluster.await_copies()
    for name, shard in status["shards"].items():
        own = sorted(key for key in keys if bucket_of(key) in parse_buckets(shard["buckets"]))
        for node in cluster.members(name):
            assert node.client.keys() == own
            assert (node.state()["lists"], node.state()["durable_items"]) == (str(len(own)),) * 2


@pytest.mark.parametrize("replicas", [pytest.param(0, marks=pytest.mark.costly), 1])
def test_a_switchover_loses_nothing_and_leaves_no_write_in_doubt(new_cluster, replicas):
    cluster = new_cluster(settings=f"sync_replicas={replicas};kv_mode=durable").start(lease=2, a=2)
    history = History(cluster, ["one", "two"])
    for _ in range(2):
        history.spawn(history.write_routed, cluster.client())
    for choose in (False, True, False):
        history.await_answers(), cluster.settle()
        old, new = cluster.members("a")
        said = cluster("switchover", "--shard", "a", *["--to", new.name] * choose)
        assert said == f"the master of shard a is {new.name}\n"
    assert new.name in cluster("switchover", "a", "--to", new.name)
    assert "no server of shard a" in cluster.fails("switchover", "a", "--to", "127.0.0.1:1")
    history.await_answers()
    assert history.check().keys() == {"answered"}
    cluster.await_copies()
    assert old.kept_aside() == new.kept_aside() == []


@pytest.mark.threaded
def test_shards_come_and_go_while_clients_write(new_cluster):
    cluster = new_cluster(settings=DURABLE).start(lease=2, a=2)
    keys = keys_in(range(1024), 12)
    history = History(cluster, keys)
    history.spawn(history.write_routed, cluster.client())
    cluster("add-shard", "b"), cluster.add("b"), cluster.add("b")
    lines = cluster("rebalance", "--batch", 256).splitlines()
    moved = r"moved {} from a to b: \d+ lists, \d+ items, \d+ bytes, paused [\d.]+ ms; {} .* to go"
    assert re.fullmatch(moved.format("768-1023", 256), lines[0])
    assert re.fullmatch(moved.format("512-767", 0), lines[1])
    assert lines[2:] == ["the cluster is balanced"] == cluster("rebalance").splitlines()
    history.await_answers()
    assert "removed shard a" in cluster("remove-shard", "a", "--batch", 1024)
    # Those who still come to its servers are sent on.
    for node in cluster.nodes[:2]:
        wait_for(lambda: node.state()["lists"] == "0" and node.state()["shard"] == "none")
        assert node.client.ask(f"count {keys[0]} *").startswith("400 MOVED")
        node.agent.stop(), node.stop()
    history.await_answers()
    assert history.check().keys() == {"answered"}
    await_one_copy(cluster, keys)


def test_durable_items_are_not_moved_to_a_shard_that_would_not_serve_them(new_cluster):
    cluster = new_cluster(settings="kv_mode=durable").start(lease=0.5, a=1)
    cluster.settings = ""
    cluster("add-shard", "b"), cluster.add("b")
    assert "give it kv_mode=durable" in cluster.fails("rebalance")
    assert cluster.status()["shards"]["a"]["bucket_count"] == 1024


@pytest.mark.costly
def test_a_move_that_writes_outrun_gives_up_and_says_so(new_cluster):
    cluster = new_cluster(settings="kv_mode=durable", relayed=["front"]).start(a=1)
    cluster("add-shard", "b"), cluster.add("b"), cluster.settle()
    source, [key] = cluster.nodes[0], keys_in([1023])
    writer = source.connect()
    source.front.inspect = lambda data: (b"steer read" in data
                                         and writer.ask(f"set {key} 0 0 #", bytes(1_000_000)))
    wait_for(lambda: "faster than the copy" in cluster.fails("rebalance", "--timeout", 0.5))
    source.front.inspect = lambda data: None
    cluster("rebalance", "--batch", 512)
    assert cluster.client().get(key) == bytes(1_000_000)


class Trap:
    """Springs when the tool has sent these, in this order, just before the last one arrives."""

    def __init__(self, relays, step, action):
        self.step, self.action, self.sprung = list(step), action, threading.Event()
        for name, relay in relays.items():
            relay.inspect = lambda data, name=name: self.inspect(name, data)

    def inspect(self, name, data):
        if self.step and self.step[0][0] == name and self.step[0][1] in data:
            self.step.pop(0)
            if not self.step:
                self.action()
                self.sprung.set()


PAUSE = ("source", b"steer pause")
STEPS = [
    [("target", b"steer clear")],
    [("source", b"steer copy")],
    [("source", b"steer read")],
    [("target", b"steer write")],
    [PAUSE],
    [PAUSE, ("target", b"steer write")],
    [PAUSE, ("etcd", b"request_put")],
    [PAUSE, ("etcd", b"request_put"), ("target", b"steer table")],
    [PAUSE, ("etcd", b"request_put"), ("source", b"steer table")],
]


@pytest.mark.parametrize("victim", ["source", "target", "tool"])
@pytest.mark.costly
def test_a_kill_at_any_step_of_a_move_leaves_one_owner_with_all_the_data(new_cluster, victim):
    cluster = new_cluster(settings=DURABLE, relayed=["front"]).start(lease=0.5, a=2)
    cluster("add-shard", "b"), cluster.add("b"), cluster.add("b")
    # Each of the first batches has a key.
    keys = [key for end in range(1024, 928, -16) for key in keys_in(range(end - 16, end))]
    keys += keys_in(range(512))
    history = History(cluster, keys)
    history.add_routed()
    to_etcd = cluster.relay(cluster.etcd.ports[0])
    for step in STEPS:
        cluster.settle(), history.await_answers()
        masters = {"source": cluster.members("a")[0], "target": cluster.members("b")[0]}
        started = threading.Event()

        def kill():
            started.wait()
            (masters.get(victim) or tool).process.kill()
            if victim != "tool":
                tool.process.send_signal(signal.SIGINT)

        trap = Trap({"etcd": to_etcd, **{n: node.front for n, node in masters.items()}}, step, kill)
        tool = cluster.background("rebalance", "--batch", 16, etcd=to_etcd.address)
        started.set()
        wait_for(trap.sprung.is_set, str(step))
        assert tool.wait() == (-signal.SIGKILL if victim == "tool" else 1), tool.log()
        if victim != "tool":
            masters[victim].restart(signal.SIGKILL)
        history.await_answers()
    cluster("rebalance", "--batch", 1024)
    history.check()
    await_one_copy(cluster, keys)
