"""Faults that meet: real agents and servers in the cases that the simulation also covers."""

import shutil
import signal

import pytest

from faults import FAULTY_SYNC, FileSizeLimit
from harness import format_rows, wait_for
from replicas import await_equal
from steering import Steered, bucket_of, keys_in

pytestmark = pytest.mark.costly


def fill(client, count):
    for number in range(count):
        client.insert("list", number, pos=-1)


def held(node):
    return len(node.client.everything("list"))


def kill(*nodes):
    for node in nodes:
        node.agent.stop()
    for node in nodes:
        node.kill()


def start(*nodes):
    for node in nodes:
        node.start(), node.agent.start()


def in_order_of_claim(cluster):
    """The master, and then the slaves in the order in which they win if they have caught up."""
    order = [server["address"] for server in cluster.status()["shards"]["a"]["servers"]]
    master, *slaves = cluster.members("a")
    return master, *sorted(slaves, key=lambda node: order.index(node.name))


def test_a_restarted_slave_does_not_vouch_for_what_it_confirmed(new_cluster, tmp_path):
    cluster = new_cluster(settings="sync_replicas=1").start(a=3)
    old, away, in_sync = cluster.members("a")
    client = cluster.client()
    client.create("list", 0), cluster.await_copies()
    kill(away)
    with in_sync.frozen():
        shutil.copytree(in_sync.data, tmp_path / "on disk")
    fill(client, 100)
    kill(old, in_sync)
    shutil.rmtree(in_sync.data), shutil.copytree(tmp_path / "on disk", in_sync.data)
    start(away, in_sync)
    waits = f"shard a has no master: answered writes may be only on {old.name}"
    status = cluster.await_status(lambda status: waits in status["warnings"]
                                  or status["shards"]["a"]["master"] not in (None, old.name))
    assert status["shards"]["a"]["master"] is None
    start(old)
    cluster.await_copies()
    assert held(old) == held(away) == held(in_sync) == 100


@pytest.mark.parametrize("room", [0, 1000], ids=["no role file", "no log file"])
@pytest.mark.parametrize("is_ahead", [False, True])
def test_a_winner_with_a_full_disk_withdraws(new_cluster, room, is_ahead):
    cluster = new_cluster(settings="sync_replicas=1").start(a=3)
    old, full, healthy = in_order_of_claim(cluster)
    client = cluster.client()
    client.create("list", 0), cluster.await_copies()
    if is_ahead:
        # Its agent would lead it back to its master.
        healthy.agent.stop(), healthy.client.do("role master")
    fill(client, 20), await_equal(old, full)
    FileSizeLimit(full).limit(room)
    kill(old)
    if is_ahead:
        healthy.agent.start()
    assert cluster.await_successor(old) is healthy
    assert held(healthy) == 20
    FileSizeLimit(full).free()
    client.insert("list", 20)


def test_a_master_whose_disk_has_failed_says_so_and_hands_over(new_cluster):
    cluster = new_cluster().start(a=0)
    old = cluster.add("a", wrapper=FAULTY_SYNC)
    cluster.settle()
    client = cluster.client()
    client.create("list", 0), fill(client, 20)
    slave = cluster.add("a")
    cluster.await_copies()
    slave.agent.stop()
    cluster.await_status(lambda status: status["states"][slave.name] == "no-agent")
    (old.folder / "fail").touch()
    client.insert("list", 20)
    status = cluster.await_warning(f"the disk of {old.name} takes no writes: ")
    assert status["states"][old.name] == "disk-error" and not status["serving"]
    slave.agent.start()
    assert cluster.await_successor(old) is slave
    client.insert("list", 21)
    (old.folder / "fail").unlink()
    cluster.await_copies()
    assert held(old) == held(slave) == 22


def test_a_slave_that_missed_a_move_drops_the_moved_lists_when_it_is_elected(new_cluster):
    cluster = new_cluster().start(a=2)
    old, away = cluster.members("a")
    client = cluster.client()
    staying, leaving = keys_in(range(512), 5), keys_in(range(512, 1024), 5)
    for key in staying + leaving:
        client.create(key, 8)
    await_equal(old, away)
    kill(away)
    cluster("add-shard", "b"), cluster.add("b"), cluster.settle()
    cluster("rebalance", "--batch", 512)
    kill(old), start(away)
    assert cluster.await_successor(old) is away
    wait_for(lambda: away.state()["lists"] == "5", "the moved lists to go")
    assert [client.count(key) for key in staying + leaving] == [0] * 10


def test_a_master_whose_clock_stood_still_gets_no_write_confirmed(new_cluster):
    cluster = new_cluster(settings="sync_replicas=1").start(a=3)
    old, new, left_behind = in_order_of_claim(cluster)
    cluster.client().create("list", 0), cluster.await_copies()
    term = cluster.status()["shards"]["a"]["term"]
    runs = [node.state()["run"] for node in (new, left_behind)]
    # It cannot save another role, so it goes on following the old master.
    FileSizeLimit(left_behind).limit(0)
    old.agent.stop()
    # To the server, a lease that does not end is a clock that stands still.
    state = old.state()
    old.order("lease", " ".join(map(str, [state["run"], state["history"], term,
                                          int(state["clock_ms"]) + 590_000, 1, *runs])))
    assert cluster.await_successor(old) is new
    old.client.do("config set timeout 1")

    def taken_write():
        """Each try of its agent's at the new role drops that slave's link for a moment."""
        reply = old.client.ask("insert list # * 0", 1)
        return not reply.startswith("400 NO_REPLICAS") and reply
    assert wait_for(taken_write, "the slave to be attached").startswith("500 UNCONFIRMED")
    await_equal(old, left_behind)
    FileSizeLimit(left_behind).free()


def test_an_expired_list_of_another_shard_does_not_keep_others_from_being_reaped(new_server):
    cluster = Steered(new_server)
    a, b = cluster.shards
    client, stray = a.master.client, a.key("stray")
    client.do(f"create {stray} 8 0"), client.do(f"expire {stray} 1")
    a.buckets.remove(bucket_of(stray)), b.buckets.add(bucket_of(stray)), cluster.publish()
    client.do(f"create {a.key()} 8 0"), client.do(f"expire {a.key()} 2")
    wait_for(lambda: client.stats("lists")["expired_lists"] != "0", "a list to be reaped")


def test_a_full_disk_stops_counting_as_failed_without_a_further_write(new_node):
    node = new_node("master")
    node.client.do("create list 255 0")
    FileSizeLimit(node).fill()
    rows = format_rows([("x" * 255, "*")] * 1000)
    wait_for(lambda: node.client.ask("minsert list # 0", rows).startswith("400 DISK"), pause=0)
    count = node.client.do("count list *")
    assert node.client.stats("persist")["disk_error"] != "none"
    FileSizeLimit(node).free()
    wait_for(lambda: node.client.stats("persist")["disk_error"] == "none", "the error to end")
    node.client.do("insert list # * 0", "y")
    assert node.restart(signal.SIGKILL).do("count list *") == count + 1
