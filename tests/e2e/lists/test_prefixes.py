"""`items` and `rmprefix`, on one server, with slaves, in a cluster and in the tool."""

import asyncio
import base64
import concurrent.futures
import os
import random
import signal

import pytest

from command_line import Terminal, Tool
from faults import FAULTY_SYNC, FileSizeLimit
from harness import frame, repeating, wait_for
from jobs import waiting
from python_client import address, connect, memlink
from replicas import await_equal, slave_of
from resp import RespClient
from steering import Steered, keys_in

SPACES = ["lists", "items"]
DURABLE = "kv_mode=durable"


def add(client, space, keys):
    keys = list(keys)
    for first in range(0, len(keys), 1000):
        batch = keys[first:first + 1000]
        client.send(b"".join(frame(f"create {key} 8 0") if space == "lists" else
                             frame(f"set {key} 0 0 #", "v") for key in batch))
        assert {client.reply() for _ in batch} <= {"200", "STORED"}


def scan(client, space, prefix="", count=1000):
    keys, cursor = [], 0
    while True:
        cursor, *page = client.ask(f"{space} {cursor} {count} {prefix}").decode().splitlines()
        assert len(page) <= count
        keys += page
        if cursor == "0":
            return sorted(keys)


def numbered(prefix, count):
    return [f"{prefix}{number}" for number in range(count)]


@pytest.mark.parametrize("mode", ["cache", "durable"])
def test_random_commands_agree_with_two_sets(new_server, mode):
    client = new_server(f"kv_mode={mode}").start().connect()
    rng = random.Random(1)
    model = {space: set() for space in SPACES}

    def word(longest):
        return "".join(rng.choices("ab:*é", k=rng.randint(1, longest)))
    for _ in range(150):
        space, prefix = rng.choice(SPACES), word(3)
        new = {word(6) for _ in range(40)} - model[space]
        add(client, space, new)
        model[space] |= new
        matching = {key for key in model[space] if key.startswith(prefix)}
        assert scan(client, space, prefix, rng.choice([1, 7, 1000])) == sorted(matching)
        if rng.random() < 0.5:
            assert client.do(f"rmprefix {prefix} {space}") == len(matching)
            model[space] -= matching
    assert {space: set(scan(client, space)) for space in SPACES} == model


def test_what_has_expired_or_is_flushed_is_neither_shown_nor_counted(client):
    add(client, "items", ["a-flushed"])
    assert client.ask("flush_all") == "OK"
    for space in SPACES:
        add(client, space, ["a-expired", "a-live"])
    client.do("expire a-expired -1")
    assert client.ask("touch a-expired -1") == "TOUCHED"
    for space in SPACES:
        assert scan(client, space) == ["a-live"]
        assert client.do(f"rmprefix a {space}") == 1


def test_an_item_that_stays_comes_once_while_the_table_grows(client):
    add(client, "items", numbered("old", 3000))
    seen, cursor, step = [], None, 0
    while cursor != "0":
        cursor, *page = client.ask(f"items {cursor or 0} 100 old").decode().splitlines()
        seen += page
        add(client, "items", numbered(f"new{(step := step + 1)}-", 1000))
    assert sorted(seen) == sorted(numbered("old", 3000))


def test_a_key_that_text_cannot_carry_comes_in_base64(server, client):
    keys = [b"k b", b"k\r\n0\r\n", b"k\x00\x7f", b"k\xff%20\\"]
    for key in keys:
        assert server.connect().binary(0x01, key, bytes(8), b"v")["status"] == 0
    lines = [base64.b64encode(key) + b" b" for key in keys[:3]] + keys[3:]
    assert sorted(client.ask("items 0 10").split(b"\r\n")[1:-1]) == sorted(lines)
    with connect(server) as py:
        assert sorted(py.items()) == sorted(keys)
    assert sorted(Tool(server)("items").splitlines()) == [
        "k b", r"k\x00\x7f", r"k\x0d\x0a0\x0d\x0a", r"k\xff%20\x5c"]
    assert client.do("rmprefix k items") == 4


def test_a_wrong_request_removes_nothing(client):
    add(client, "lists", ["lists", "noreply"])
    for line, cause in [("rmprefix", "too few"), ("rmprefix lists", "prefix lists|items"),
                        ("rmprefix  lists ", "too few"), ("rmprefix l all", "lists or items"),
                        ("rmprefix l lists items", "unexpected 'items'"),
                        ("rmprefix l\x01 lists", "control byte"),
                        (f"rmprefix {'l' * 251} lists", "the limit is 250"),
                        ("items 0 10001", "count"), ("items x 1", "cursor")]:
        reply = client.ask(line)
        assert reply.startswith("300 BAD_ARGUMENT") and cause in reply, line
    assert client.ask("set @list|rmprefix|l|lists 0 0 #", "") != "STORED"
    assert b"300 DENIED" in client.get("@list|rmprefix|l|lists")["@list|rmprefix|l|lists"][0]
    assert client.keys() == ["lists", "noreply"]
    client.send(frame("rmprefix noreply LISTS noreply"))
    assert client.keys() == ["lists"]


@pytest.mark.memlinkd
def test_in_resp(server, client):
    add(client, "items", ["a1", "b1"])
    redis = RespClient(server.connect())
    assert redis("ML.ITEMS", 0, 10, "a") == [b"0", [b"a1"]]
    assert "empty" in redis("ML.RMPREFIX", "", "items")
    assert redis("ML.RMPREFIX", "a", "items") == 1 and scan(client, "items") == ["b1"]


@pytest.mark.threaded
@pytest.mark.parametrize("space", SPACES)
def test_slaves_and_a_restart_agree_after_a_removal_beside_dumps_and_reads(new_node, space):
    master = new_node("master", f"{DURABLE};sync_replicas=1;binlog_sync=always")
    slave = new_node("slave", f"{DURABLE};{slave_of(master)}")
    wait_for(lambda: master.client.ask("rmprefix x lists") == "200 0")
    add(master.client, space, numbered("gone", 5000) + numbered("kept", 50))
    assert slave.client.ask(f"rmprefix gone {space}").startswith("300 READ_ONLY")
    dumper, reader = master.connect(), slave.connect()

    def read():
        assert len(scan(reader, space, "kept")) == 50
    await_equal(master, slave)
    with repeating(lambda: dumper.do("dump"), read):
        assert master.client.do(f"rmprefix gone {space}") == 5000
    await_equal(master, slave)
    master.restart(signal.SIGKILL)
    for node in (master, slave):
        assert scan(node.client, space) == sorted(numbered("kept", 50))


def test_it_needs_slaves_and_the_role_of_master_only_for_what_is_logged(new_node):
    master = new_node("master")
    slave = new_node("slave", slave_of(master))
    slave.await_link()
    add(master.client, "lists", ["a"])
    master.client.do("config set sync_replicas 2")
    assert master.client.ask("rmprefix a lists").startswith("400 NO_REPLICAS")
    for node in (master, slave):
        add(node.client, "items", ["a"])
        assert node.client.do("rmprefix a items") == 1
    assert master.client.keys() == ["a"]


@pytest.mark.parametrize("space", SPACES)
def test_a_failed_sync_makes_it_unconfirmed(new_server, space):
    server = new_server(f"{DURABLE};binlog_sync=always", wrapper=FAULTY_SYNC).start()
    client = server.connect()
    add(client, space, ["a"])
    (server.folder / "fail").touch()
    assert client.ask(f"rmprefix a {space}").startswith("500 UNCONFIRMED")
    (server.folder / "fail").unlink()
    client.do("dump")


@pytest.mark.parametrize("space", SPACES)
def test_on_a_full_disk_it_says_how_far_it_got_and_can_go_on(new_server, space):
    server = new_server(DURABLE).start()
    client = server.connect()
    add(client, space, numbered("k" * 200, 4000))
    client.do("dump")
    add(client, space, ["other"])
    disk = FileSizeLimit(server)
    disk.fill()
    reply = client.ask(f"rmprefix k {space}")
    assert reply.startswith("400 DISK") and "stopped after removing" in reply
    left = 4000 - int(reply.split()[-1])
    disk.free()
    client = server.restart(signal.SIGKILL)
    assert 0 < len(scan(client, space, "k")) == left == client.do(f"rmprefix k {space}")


def test_it_makes_room_at_the_memory_limit(client):
    add(client, "lists", numbered("a", 30_000))
    client.do("config set list_memory_max 1m")
    assert client.ask("create b 8 0").startswith("400 NO_MEMORY")
    assert client.do("rmprefix a lists") == 30_000
    client.do("create b 8 0")


def test_a_client_that_waits_on_a_removed_list_is_told(server, client):
    add(client, "lists", ["a"])
    waiter = waiting(server, "pop a head 1 wait=1h")
    assert client.do("rmprefix a lists") == 1
    assert waiter.reply().startswith("300 NO_LIST")


def remove_with(library, node, prefix, space):
    if library == "the tool":
        return Tool(node).json("rmprefix", prefix, space, "--yes")
    with memlink.Client.cluster(node.name) as py:
        return py.rmprefix(prefix, space)


@pytest.mark.memlinkd
@pytest.mark.parametrize("library", ["the tool", "Python"])
@pytest.mark.parametrize("space", SPACES)
@pytest.mark.parametrize("direction", [1, -1])
def test_a_bucket_that_moves_meanwhile_is_covered(new_server, library, space, direction):
    cluster = Steered(new_server, settings=DURABLE)
    for shard in cluster.shards:
        add(shard.master.client, space, keys_in(shard.buckets, 300, "gone") + [shard.key("kept")])
    kept = sorted(shard.key("kept") for shard in cluster.shards)
    source, target = cluster.shards[::direction]
    move = cluster.begin_move(source, target, sorted(source.buckets)[::2])
    move.pump()
    move.pause()
    with concurrent.futures.ThreadPoolExecutor(1) as pool:
        removal = pool.submit(remove_with, library, target.master, "gone", space)
        wait_for(lambda: source.master.client.stats("lists")["slow_commands"] != "0")
        move.switch()
        removed = removal.result()
    # A pause of over a second makes it start again, and the count then lacks the first try's.
    assert 300 < removed <= 600
    assert sorted(key for shard in cluster.shards
                  for key in scan(shard.master.client, space)) == kept


@pytest.mark.memlinkd
def test_a_server_of_a_cluster_removes_only_while_it_may_write(new_server):
    cluster = Steered(new_server, [2])
    [shard] = cluster.shards
    add(shard.master.client, "lists", ["a"])
    assert shard.nodes[1].client.ask("rmprefix a lists").startswith("300 READ_ONLY")
    cluster.lease(shard, 0)
    assert shard.master.client.ask("rmprefix a lists").startswith("400 NO_LEASE")
    cluster.promote(shard, shard.master)
    assert shard.master.client.do("rmprefix a lists") == 1


def test_the_python_clients_cover_a_list_of_servers(new_server):
    addresses = [address(new_server(name=name).start()) for name in "ab"]
    with memlink.Client(addresses) as py:
        for key in numbered("k", 30):
            py.set(key, "v"), py.create(key, 8)
        for prefix, space in [("", "lists"), ("k lists\r\n", "items"), ("k", "all")]:
            with pytest.raises(memlink.BadArgument):
                py.rmprefix(prefix, space)
        assert py.rmprefix("k1", "lists") == 11 and len(list(py.items("k1"))) == 11

    async def remove_items():
        async with memlink.AsyncClient(addresses) as client:
            return await client.rmprefix("k", "items"), [key async for key in client.items()]
    assert asyncio.run(remove_items()) == (30, [])


def test_the_tool_shows_the_count_and_removes_only_after_a_yes(server, client):
    tool = Tool(server)
    add(client, "lists", ["a1", "a2", "b"])
    add(client, "items", ["a1"])
    for answer in [b"", b"\n", b"n\n", b"yes please\n", b"y" * 1000]:
        said = tool.fails(1, "rmprefix", "a", "lists", data=answer)
        assert "remove 2 lists whose keys start with 'a'?" in said and "--yes" in said
    assert "line 1: nothing is removed" in tool.fails(1, data=b"rmprefix a lists\nrmkey b\n")
    assert "empty" in tool.fails(1, "rmprefix", "", "lists", "--yes")
    assert "lists|items" in tool.fails(1, "rmprefix", "a", "--yes")
    assert b"try 'a'" in tool.run("rmprefix", "a*", "lists").stderr
    assert client.keys() == ["a1", "a2", "b"]
    result = tool.run("rmprefix", "a", "items", data=b" Y\r\n")
    assert result.stdout == b"1\n" and b"1 item whose key starts" in result.stderr
    assert tool("rmprefix", "a", "lists", "--yes") == "2\n" and client.keys() == ["b"]


def test_the_shell_asks_and_goes_on(server, client, tmp_path):
    add(client, "lists", ["a"])
    with Terminal(server, tmp_path) as shell:
        for answer, outcome in [("\x04", "nothing is removed"), ("y\n", "\n1\r\n")]:
            shell.type("rmprefix a lists\n")
            shell.expect("[y/N] ")
            os.write(shell.near, answer.encode())
            shell.expect(outcome)
    assert client.keys() == []
