"""The servers' side of moving buckets, step by step."""

import concurrent.futures
import itertools
import random
import threading

import pytest

from harness import frame, wait_for
from model import EVERYTHING, KINDS, ModelList
from replicas import await_equal
from steering import Steered, bucket_of, keys_in

MOVING = set(range(64))


@pytest.mark.parametrize("block_data_count", [2, 512])
def test_every_kind_of_list_arrives_with_the_changes_made_meanwhile(new_server, block_data_count):
    cluster = Steered(new_server, [1, 2], f"block_data_count={block_data_count}")
    a, b = cluster.shards
    rng = random.Random(block_data_count)
    lists = [ModelList(key, kind, values, rng, EVERYTHING)
             for key, (kind, values) in zip(keys_in(MOVING, len(KINDS)), KINDS)]
    keys = [model.key for model in lists]
    [staying] = keys_in(a.buckets - MOVING)

    def change(client):
        for _ in range(900):
            rng.choice(lists).play(client)
        keys[:] = [model.key for model in lists]

    source, target = a.master.client, b.master.client
    for key, kind in zip([*keys, staying], [kind for kind, _ in KINDS] + ["1 0"]):
        source.do(f"create {key} {kind}")
    source.do(f"expire {keys[0]} 100000")
    change(source)
    move = cluster.begin_move(a, b, MOVING)
    for interlude in ["dump", "dump", "clean"]:
        change(source)
        source.do(interlude)
    move.pump()
    assert b.master.client.keys() == [] and target.ask(f"stat {keys[0]}").startswith("400 MOVED")
    change(source)
    digests = [source.pairs(f"digest {key}")["digest"] for key in keys]
    move.pause()
    for line in [f"count {keys[0]} *", f"rmkey {keys[0]}"]:
        assert source.ask(line).startswith("400 BUSY the bucket is moving")
    source.do(f"insert {staying} # * 0", "x")
    move.switch()
    assert [target.pairs(f"digest {key}")["digest"] for key in keys] == digests
    change(target)
    assert source.ask(f"stat {keys[0]}").startswith("400 MOVED")
    assert (a.master.client.keys(), b.master.client.keys()) == ([staying], sorted(keys))
    cluster.await_sweep(a)
    assert a.master.state()["lists"] == "1"
    await_equal(*b.nodes)
    b.master.kill()
    b.master.start()
    cluster.promote(b, b.master)
    for model in lists:
        assert b.master.client.everything(model.key) == model.rows()


@pytest.mark.threaded
def test_no_acknowledged_write_slips_past_the_pause(new_server):
    cluster = Steered(new_server, settings="kv_mode=durable")
    source, target = cluster.shards
    keys = keys_in(MOVING, 3)
    for key in keys:
        source.master.client.do(f"create {key} 12 4")
        source.master.client.fill(key, 20_000)
        assert source.master.client.meta(f"ms {key} #", "0") == "HD"
    # Batches are rationed, as writers that outran the copy would never let it end.
    stop, batches = threading.Event(), threading.Semaphore(0)

    def write(key):
        """Changes blocks all over the list, so that the snapshot gets them out of order."""
        clients = itertools.cycle([shard.master.connect() for shard in cluster.shards])
        inserts = increments = 0
        while batches.acquire() and not stop.is_set():
            client = next(clients)
            client.send(b"".join(frame(f"insert {key} # 1 {i * 997}", "x") + frame(f"ma {key}")
                                 for i in range(20)))
            replies = [client.line() for _ in range(40)]
            assert all(r in ("200", "HD") or "400 MOVED" in r or "400 BUSY" in r for r in replies)
            inserts += replies.count("200")
            increments += replies.count("HD")
        return 20_000 + inserts, increments

    with concurrent.futures.ThreadPoolExecutor() as pool:
        counts = pool.map(write, keys)
        try:
            for _ in range(6):
                batches.release(60)
                move = cluster.begin_move(source, target, MOVING)
                move.pump()
                batches.release(60)
                move.pause(), move.switch()
                source, target = target, source
        finally:
            stop.set()
            batches.release(len(keys))
    client = source.master.client
    for key, expected in zip(keys, counts):
        assert (client.do(f"count {key} *"), int(client.meta(f"mg {key} v")[1])) == expected
        values = [value for value, _ in client.everything(key) if value != b"x"]
        assert values == [b"v%011d" % i for i in range(20_000)]


def test_durable_items_arrive_whole_though_the_target_was_flushed_later(new_server):
    cluster = Steered(new_server, settings="kv_mode=durable")
    a, b = cluster.shards
    source, target = a.master.client, b.master.client
    flushed, large, timed, removed, late = keys_in(MOVING, 5)
    source.meta(f"ms {flushed} #", "x")
    assert source.ask("flush_all") == "OK"
    value = random.Random(1).randbytes(1_000_000)
    for line, data in [(f"{large} # F7", value), (f"{timed} # T1000", "t"), (f"{removed} #", "r")]:
        assert source.meta(f"ms {line}", data) == "HD"
    old_cas = source.get(large, command="gets")[large][2]
    target.meta(f"ms {b.key()} #", "x")
    assert target.ask("flush_all") == "OK"
    move = cluster.begin_move(a, b, MOVING)
    assert source.ask(f"touch {timed} 5000") == "TOUCHED"
    assert source.meta(f"md {removed}") == source.meta(f"ms {late} #", value) == "HD"
    move.finish()
    assert target.get(flushed, large, removed, late) == {large: (value, 7), late: (value, 0)}
    assert 4000 < int(target.meta(f"mg {timed} t")[4:]) <= 5000
    assert target.get(large, command="gets")[large][2] > old_cas
    cluster.await_sweep(a)
    assert a.master.state()["durable_items"] == "0"


def test_a_cached_item_is_not_there_when_its_bucket_comes_back(new_server):
    cluster = Steered(new_server)
    a, b = cluster.shards
    [key], [staying] = keys_in(MOVING), keys_in(a.buckets - MOVING)
    for name in (key, staying):
        assert a.master.client.meta(f"ms {name} #", "old") == "HD"
    cluster.begin_move(a, b, MOVING).finish()
    cluster.begin_move(b, a, MOVING).finish()
    assert list(a.master.client.get(key, staying)) == [staying]


def test_the_target_does_not_expire_a_list_whose_life_the_source_has_lengthened(new_server):
    cluster = Steered(new_server)
    a, b = cluster.shards
    [key], clock = keys_in(MOVING), b.key()
    a.master.client.do(f"create {key} 1 0")
    move = cluster.begin_move(a, b, MOVING)
    a.master.client.do(f"expire {key} 3")
    move.pump()
    a.master.client.do(f"expire {key} 0")
    b.master.client.do(f"create {clock} 1 0")
    b.master.client.do(f"expire {clock} 4")
    wait_for(lambda: b.master.client.ask(f"count {clock} *").startswith("300 NO_LIST"))
    move.finish()
    assert b.master.client.pairs(f"stat {key}")["expires"] == "0"


def test_a_pause_lasts_through_other_changes_and_ends_with_its_move(new_server):
    cluster = Steered(new_server)
    a, b = cluster.shards
    client, [key] = a.master.client, keys_in(MOVING)
    client.do(f"create {key} 1 0")
    move = cluster.begin_move(a, b, MOVING)
    move.pause()
    cluster.publish()
    assert client.ask(f"count {key} *").startswith("400 BUSY")
    wait_for(lambda: int(a.master.state()["paused_ms"]) > 0)
    cluster.lease(a, 0)
    assert client.do(f"count {key} *") == 0
    cluster.lease(a)
    move.cancel()
    client.do(f"insert {key} # * 0", "x")
    cluster.await_sweep(b)
    assert (b.master.state()["lists"], a.master.state()["paused_ms"]) == ("0", "0")
    assert "does not have it as the source" in a.master.steer("pause", move.id)
    assert list(a.master.data.glob("move*")) == []


def test_late_or_wrong_commands_of_a_move_cannot_harm_the_data(new_server):
    cluster = Steered(new_server)
    a, b = cluster.shards
    [key], own = keys_in(MOVING), b.key()
    a.master.client.do(f"create {key} 1 0")
    b.master.client.do(f"create {own} 1 0")
    removal = bytes([len(own) + 2, 11, len(own)]) + own.encode()
    for offset, stream, cause in [(0, removal, "which is not moving"), (5, b"", "at byte 0"),
                                  (0, b"\x01\x63", "no write that this version knows")]:
        move = cluster.begin_move(a, b, MOVING)
        assert cause in b.master.steer("write", f"{move.id} {offset} 0 0", stream)
        assert "not under way" in b.master.steer("write", f"{move.id} 0 0 0")
    move = cluster.begin_move(a, b, MOVING)
    assert b.master.steer("write", f"{move.id} 0 1 0").startswith("400 NO_REPLICAS")
    move.pause()
    assert "has begun already" in b.master.steer("clear", move.id)
    assert "as the target" in a.master.steer("clear", move.id)
    move.switch()
    assert "as the target" in b.master.steer("clear", move.id)
    assert b.master.client.keys() == sorted([key, own]) and bucket_of(key) in b.buckets


def test_a_flush_or_a_full_target_ends_the_move_and_names_the_cause(new_server):
    cluster = Steered(new_server, settings="kv_mode=durable")
    a, b = cluster.shards
    [key] = keys_in(MOVING)
    a.master.client.do(f"create {key} 12 4")
    a.master.client.fill(key, 50_000)
    for shard, line, cause in [(a, "flush_all", "flush_all on the source"),
                               (b, "flush_all", "flush_all on the target"),
                               (b, "config set list_memory_max 200k", "list_memory_max")]:
        move = cluster.begin_move(a, b, MOVING)
        assert shard.master.client.ask(line) in ("OK", "200")
        with pytest.raises(AssertionError, match=cause):
            move.pump()
    assert a.master.client.ask("flush_all 1000") == "OK"
    with pytest.raises(AssertionError, match="a delayed flush_all is pending"):
        cluster.begin_move(a, b, MOVING)
    assert a.master.client.do(f"count {key} *") == 50_000
