"""This build beside the released one, which `scripts/test upgrade` makes from the history."""

import os
import pathlib
import random
import subprocess

import pytest

from checker import contents
from clusters import TOOL
from harness import BUILD, TIMEOUT, repeating, wait_for
from histories import History
from model import EVERYTHING, KINDS, RELEASED, ModelList
from replicas import Node, await_equal, slave_of
from steering import ClusterNode
from transfers import command, digest, export, load

OLD = pathlib.Path(os.environ.get("MEMLINK_TEST_RELEASED_BUILD", ""))
OLD_KINDS = KINDS[:12]

pytestmark = pytest.mark.skipif(not OLD.name, reason="needs a build of the released commit")


@pytest.fixture
def new_old(new_server):
    def make(name, settings="", kind=Node):
        return new_server(settings, name, kind).use_build(OLD).start()
    return make


def upgrade(node):
    node.stop()
    node.use_build(BUILD).start()


def test_a_pair_is_upgraded_under_load(new_old):
    master = new_old("master")
    slave = new_old("slave", slave_of(master))
    rng = random.Random(1)
    lists = [ModelList(f"list{number}", kind, values, rng, RELEASED)
             for number, (kind, values) in enumerate(OLD_KINDS)]
    for model in lists:
        master.client.do(f"create {model.key} {model.kind}")

    def load_on(node):
        writer = node.connect()
        return repeating(lambda: rng.choice(lists).play(writer))

    def await_writes(node):
        goal = int(node.role()["line"]) + 1500
        wait_for(lambda: int(node.role()["line"]) > goal, "writes")
    with load_on(master):
        await_writes(slave)
        slave.client.do("dump")
        await_writes(slave)
        upgrade(slave)
        await_writes(slave)
    await_equal(master, slave)
    master.follow(slave)
    slave.client.do("role master")
    with load_on(slave):
        await_writes(master)  # An old slave follows a new master while nothing new is used.
        upgrade(master)
        await_writes(master)
    for model in lists:
        model.commands, model.is_modern = EVERYTHING, True
    with load_on(slave):
        await_writes(master)
    await_equal(slave, master)
    for model in lists:
        assert master.client.everything(model.key) == model.rows()


def test_a_cluster_is_upgraded_under_load(new_cluster, new_old):
    settings = "kv_mode=durable;sync_replicas=1"
    cluster = new_cluster(settings=settings)
    cluster.tool = OLD / TOOL.name
    cluster.start(lease=3, a=0, b=0)
    for number, shard in enumerate("aaabbb"):
        cluster.add(shard, node=new_old(f"old{number}", settings, ClusterNode))
    cluster.settle()
    history = History(cluster, [f"key{number}" for number in range(12)])
    for _ in range(3):
        history.add_routed()

    def upgrade_with_agent(node):
        history.await_answers()
        node.agent.stop()
        upgrade(node)
        node.agent.command[0] = TOOL
        node.agent.start()
        cluster.settle()
    cluster.tool = TOOL
    shards = {shard: cluster.members(shard) for shard in "ab"}
    for _, *slaves in shards.values():
        for slave in slaves:
            upgrade_with_agent(slave)
    for shard, (master, *_) in shards.items():
        cluster("switchover", shard)
        assert cluster.await_successor(master) is not master
        cluster.settle()
        upgrade_with_agent(master)
    client = cluster.client()
    for number in range(20):
        client.put(f"new{number}", "a", [number], create="8/s9/order=-1")
    cluster("remove-shard", "b")
    history.await_answers()
    assert history.check()["answered"] > 100
    page = client.merge(f"new{number}" for number in range(20))
    assert [row.mask for _, row in page.rows] == [(number,) for number in range(19, -1, -1)]
    await_equal(*cluster.members("a"))


@pytest.mark.parametrize("line, data", [
    ("create new 8 4 order=1", None), ("create new 8 s4", None), ("create new 8 33", None),
    ("create new 8 t", None), ("create new 8 4 max=1 drop=none", None), ("put k # 1:1 0", "a"),
    ("adjust k # 1:1", "a"), ("alter k max=9", None), ("rename k new", None),
    ("del k # if=1:1", "a"), ("insert new # 1 0 create=8/4", "a"), ("insert k # 1 0", "b"),
    ("minsert k # 0 skip", "1 a 1:1\n1 b 1:1"), ("delmask k 0..1:", None), ("delmask k 1", None),
    ("mask k # 2", "a"), ("minsert k # 0", "1 b 1:1\n1 c 1"),
    ("create new 256 4", None), ("create new 8 t:8 queue", None),
])
def test_an_old_slave_stops_at_a_new_record_and_goes_on_once_upgraded(new_old, line, data):
    master = new_old("master")
    slave = new_old("slave", slave_of(master))
    master.client.do("create k 8 4:4 unique")
    master.client.do("insert k # 1:1 0", "a")
    await_equal(master, slave)
    before = slave.client.pairs("digest")["digest"]
    upgrade(master)
    reply = master.client.ask(line, data)
    assert isinstance(reply, bytes) or reply.startswith("200"), reply
    slave.await_error("no write that this version knows; upgrade MemLink")
    assert slave.kept_aside() == []
    assert slave.client.pairs("digest")["digest"] == before
    assert slave.restart().pairs("digest")["digest"] == before
    upgrade(slave)
    await_equal(master, slave)


def test_an_old_server_refuses_a_new_folder_and_leaves_it_as_it_is(new_old):
    node = new_old("node")
    node.client.do("create k 8 4")
    upgrade(node)
    node.client.do("alter k maskformat=s9")
    node.stop()
    before = contents(node.data)
    assert "format version 4 is newer than this program's 1; upgrade MemLink" in (
        node.use_build(OLD).refusal())
    assert contents(node.data) == before


def test_exports_pass_both_ways_unless_a_list_needs_the_new_release(new_old, new_node):
    old, new = new_old("old"), new_node("new")

    def old_tool(*words, data=b""):
        return subprocess.run([OLD / "memlink", *command(old, *words)[1:]], input=data,
                              capture_output=True, timeout=TIMEOUT)
    old.client.do("create k 12 4 unique max=500")
    old.client.fill("k", 300)
    before = digest(old.client)
    load(new, old_tool("export").stdout)
    assert export(old) == export(new)
    assert old_tool("import", "-", "--if-exists", "replace", data=export(new)).returncode == 0
    assert digest(old.client) == digest(new.client) == before
    new.client.do("create ranked 8 4 order=1")
    result = old_tool("import", "-", "--if-exists", "replace", data=export(new))
    assert result.returncode == 1 and digest(old.client) == before, result.stderr
