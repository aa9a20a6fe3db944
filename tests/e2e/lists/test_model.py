"""Seeded random commands over the wire, held against the model, across dumps and restarts."""

import os
import random
import signal

import pytest

from cold import chill
from harness import format_rows, frame, repeating
from model import EVERYTHING, KINDS, ModelList
from replicas import await_equal, slave_of
from resp import RespClient, from_text, to_text

SEEDS = range(int(os.environ.get("MEMLINK_TEST_SEEDS", 1)))


def create_lists(client, rng):
    lists = [ModelList(f"list{i}", kind, values, rng, EVERYTHING)
             for i, (kind, values) in enumerate(KINDS)]
    for model, (kind, _) in zip(lists, KINDS):
        client.do(f"create {model.key} {kind}")
    return lists


def outcome(client):
    """The next reply, without the text of a refusal."""
    reply = client.reply()
    if isinstance(reply, str) and reply[0] in "34":
        return " ".join(reply.split()[:2])
    return reply


@pytest.mark.parametrize("seed", SEEDS)
@pytest.mark.parametrize("block_data_count", [1, 3, 512])
def test_every_kind_of_list_agrees_with_the_model(new_server, block_data_count, seed):
    server = new_server(f"block_data_count={block_data_count}").start()
    client = server.connect()
    rng = random.Random(seed * 1000 + block_data_count)
    lists = create_lists(client, rng)
    for interlude in ["kill", "dump", "clean", "stop", "dump", "kill"]:
        for _ in range(40):
            steps = [rng.choice(lists).step() for _ in range(40)]
            client.send(b"".join(frame(line, data) for line, data, _ in steps))
            for line, data, expected in steps:
                assert outcome(client) == expected, (line, data)
        if interlude in ("dump", "clean"):
            client.do(interlude)
        else:
            server.settings = f"block_data_count={rng.choice([block_data_count, 2])}"
            client = server.restart(signal.SIGKILL if interlude == "kill" else signal.SIGTERM)
        for model in lists:
            assert client.everything(model.key) == model.rows()
        totals = client.pairs("stat")
        assert int(totals["count"]) == sum(len(model.elements) for model in lists)
        assert int(totals["tagged"]) == sum(e.tagged for model in lists for e in model.elements)


@pytest.mark.memlinkd
@pytest.mark.parametrize("seed", SEEDS)
@pytest.mark.parametrize("version, block_data_count", [(2, 3), (3, 512)])
def test_every_kind_of_list_agrees_with_the_model_over_resp(new_server, version, block_data_count,
                                                            seed):
    server = new_server(f"block_data_count={block_data_count}").start()
    rng = random.Random(seed * 1000 + version)
    lists = create_lists(server.connect(), rng)
    for _ in range(3):
        client = RespClient(server.connect(), version)
        for _ in range(50):
            steps = [rng.choice(lists).step() for _ in range(40)]
            client.send(b"".join(from_text(line, data) for line, data, _ in steps))
            for line, data, expected in steps:
                assert to_text(client.reply()) == expected, (line, data)
        text = server.restart(signal.SIGKILL)
        for model in lists:
            assert text.everything(model.key) == model.rows()


@pytest.mark.parametrize("seed", SEEDS)
def test_lists_that_are_nearly_always_cold_agree_with_the_model_through_promotions(new_node, seed):
    limit = 1 << 20
    settings = "block_data_count=16;cold_dir=cold;list_memory_max="
    master = new_node("first", f"{settings}{limit}")
    slave = new_node("second", f"{settings}1;{slave_of(master)}")
    rng = random.Random(seed)
    lists = create_lists(master.client, rng)
    for interlude in ["promote", "dump", "kill slave", "kill"]:
        await_equal(master, slave)
        client = master.client
        client.do(f"config set list_memory_max {limit}")
        loads = int(client.stats()["cold_loads"])
        with searching(slave, [model.key for model in lists]):
            for _ in range(40):
                steps = [model.step() for model in rng.sample(lists, 16)]
                client.send(b"".join(frame(line, data) for line, data, _ in steps))
                for line, data, expected in steps:
                    assert outcome(client) == expected, (line, data)
                chill(client)
        assert int(client.stats()["cold_loads"]) - loads > 0.75 * 40 * 16
        await_equal(master, slave)
        if interlude == "promote":
            master.follow(slave)
            slave.client.do("role master")
            master, slave = slave, master
        elif interlude == "dump":
            master.client.do("dump"), slave.client.do("dump")
        else:
            (master if interlude == "kill" else slave).restart(signal.SIGKILL)
        for node in (slave, master):
            for model in lists:
                assert node.client.everything(model.key) == model.rows()


def searching(slave, keys):
    """Searches a slave's lists, for values that are mostly missing, until the `with` block ends."""
    client = slave.connect()

    def search():
        for key in keys:
            client.send(frame(f"rank {key} # * all", "7"))
            reply = outcome(client)
            assert reply.startswith("200") or reply in ("300 NO_VALUE", "300 NO_LIST"), reply
    return repeating(search)


@pytest.mark.threaded
@pytest.mark.parametrize("seed", SEEDS)
def test_lists_agree_with_the_model_at_the_memory_limit_through_promotions(new_node, seed):
    limit = 1 << 20
    settings = f"block_data_count=8;list_memory_max={limit}"
    master = new_node("first", settings)
    slave = new_node("second", f"{settings};{slave_of(master)}")
    rng = random.Random(seed)
    lists = create_lists(master.client, rng)
    # Its index fits only while the ballast is light, and is too long for a worker to build.
    master.client.do("create long 12 4")
    master.client.fill("long", 12_000)
    master.client.do("create ballast 255 0")
    ballast = format_rows([("x" * 250, "*")] * 20)
    refusals = builds = given_up = 0

    def step(client):
        nonlocal refusals
        model = rng.choice(lists)
        before = model.saved()
        line, data, expected = model.step()
        client.send(frame(line, data))
        reply = outcome(client)
        if reply == "400 NO_MEMORY" and line.startswith(("insert", "minsert", "put", "alter")):
            # Only the data may be why. Compaction can free a little of it meanwhile.
            memory = client.stats("lists")
            assert int(memory["list_memory"]) - int(memory["index_memory"]) > 0.8 * limit
            vars(model).update(before)
            refusals += 1
        else:
            assert reply == expected, (line, data)

    for interlude in ["promote", "kill slave", "dump", "kill", "promote", "stop"]:
        await_equal(master, slave)
        client = master.client
        client.do("config set sync_replicas 1")
        with searching(slave, ["long"] + [model.key for model in lists]):
            for is_heavy in (False, True) * 2:
                if not is_heavy:
                    client.ask("pop ballast head 10000")
                while is_heavy and client.ask("minsert ballast # 0", ballast) == "200 20":
                    pass
                for _ in range(8):
                    client.do("update long # 0", "v%011d" % rng.randrange(12_000))
                    for _ in range(25):
                        step(client)
                if interlude == "dump":
                    slave.client.do("dump")
        memory = client.stats("lists")
        builds += int(memory["index_builds"])
        given_up += int(memory["indexes_given_up"])
        if interlude == "promote":
            master.follow(slave)
            slave.client.do("role master")
            master, slave = slave, master
        elif interlude == "kill slave":
            slave.restart(signal.SIGKILL)
        elif interlude != "dump":
            master.restart(signal.SIGKILL if interlude == "kill" else signal.SIGTERM)
        for node in (slave, master):
            for model in lists:
                assert node.client.everything(model.key) == model.rows()
    await_equal(master, slave)
    assert min(refusals, builds, given_up) > 0
