"""A master and its slaves: streaming, transfers, restarts and lag."""

import random
import signal

import pytest

from faults import FileSizeLimit, SmallFileSystem
from harness import MEMLINKD, OTHER_HOST, SANITIZED, frame, wait_for
from model import EVERYTHING, ModelList
from replicas import Node, await_equal, slave_of


def write_randomly(client, models, steps):
    for _ in range(steps // 20):
        requests = [model.step() for model in models for _ in range(20)]
        client.send(b"".join(frame(line, data) for line, data, _ in requests))
        for line, _, expected in requests:
            reply = client.reply()
            assert reply == expected or reply.startswith(f"{expected} "), line


def new_models(client, seed=1):
    kinds = ["12 4:1", "0 3 sorted", "40 9 unique", "3 2 max=50", "8 s9:t order=-1"]
    models = [ModelList(f"list{i}", kind, 300, random.Random(seed + i), EVERYTHING)
              for i, kind in enumerate(kinds)]
    for model, kind in zip(models, kinds):
        client.do(f"create {model.key} {kind}")
    return models


def fill_board(node, count):
    node.client.do("create b 12 4")
    node.client.fill("b", count)


def logs_of(node):
    return sorted(int(path.suffix[1:]) for path in node.data.glob("bin.log.[0-9]*"))


@pytest.mark.threaded
def test_several_slaves_and_a_slave_of_a_slave_agree_with_the_model(new_node):
    master = new_node("master")
    models = new_models(master.client)
    write_randomly(master.client, models, 100)
    first = new_node("first", slave_of(master) + ";block_data_count=3")
    second = new_node("second", slave_of(master) + ";list_memory_max=1")
    third = new_node("third", slave_of(first) + ";block_data_count=1")
    for node in (master, first, third, master):
        write_randomly(master.client, models, 100)
        assert node.client.ask("dump")[:3] in ("200", "400")
    await_equal(master, first, second, third)
    for model in models:
        assert third.client.everything(model.key) == model.rows()
    wait_for(lambda: (master.role()["slaves"], first.role()["slaves"]) == ("2", "1"))


@pytest.mark.skipif(not OTHER_HOST, reason="needs MEMLINK_TEST_HOST")
@pytest.mark.parametrize("hosts", [(OTHER_HOST, MEMLINKD), (MEMLINKD, OTHER_HOST)])
def test_a_master_on_one_host_feeds_a_slave_on_the_other(new_node, hosts):
    master = new_node("master", host=hosts[0])
    models = new_models(master.client)
    slave = new_node("slave", slave_of(master), host=hosts[1])
    wait_for(lambda: master.role()["slaves"] == "1")
    master.client.do("config set sync_replicas 1")
    write_randomly(master.client, models, 200)
    assert [slave.client.everything(model.key) for model in models] == [m.rows() for m in models]
    await_equal(master, slave)


def test_a_slave_refuses_list_writes_but_has_its_own_cache(new_node):
    master = new_node("master")
    fill_board(master, 10)
    master.client.ask("set k 0 0 #", "master's")
    slave = new_node("slave", slave_of(master) + ";sync_replicas=1")
    await_equal(master, slave)
    for request in [("create c 1 0",), ("insert b # 0 0", "x"), ("del b #", "absent"),
                    ("rmkey c",), ("update b # 0", "x"), ("mask b # 1", "x"), ("tag b # del", "x"),
                    ("pop b head 0",), ("delmask b *",), ("minsert b # 0", ""), ("expire b -1",)]:
        assert slave.client.ask(*request).startswith("300 READ_ONLY"), request
    assert slave.client.get("k") == {}
    assert slave.client.ask("set k 0 0 #", "own") == "STORED"
    slave.client.do("clean")
    slave.client.do("dump")
    await_equal(master, slave)
    assert master.client.get("k") == {"k": (b"master's", 0)}


def test_restarts_of_either_side_resume_from_the_log(new_node):
    master = new_node("master")
    slave = new_node("slave", slave_of(master))
    models = new_models(master.client)
    await_equal(master, slave)
    for how in (signal.SIGKILL, signal.SIGTERM):
        slave.stop(how)
        write_randomly(master.client, models, 40)
        master.restart(how)
        master.restart(how)
        write_randomly(master.client, models, 40)
        master.client.do("dump")
        await_equal(master, slave.start())
        slave.client.do("dump")
        master.restart(how)
        write_randomly(master.client, models, 40)
        await_equal(master, slave)
        assert slave.count("full_transfers") == slave.count("dump_bytes_received") == 0
    master.stop()
    assert slave.restart().everything(models[0].key) == models[0].rows()


def test_a_master_that_stops_cleanly_hands_over_its_last_records(new_node):
    master = new_node("master", "sync_interval=60000")
    slave = new_node("slave", slave_of(master))
    await_equal(master, slave)
    fill_board(master, 1000)
    wait_for(lambda: master.count("slaves") == 1)
    assert master.count("slave_0_lag_records") > 0
    master.stop()
    assert slave.client.do("count b *") == 1000


def test_a_transfer_resumes_after_a_cut_and_after_a_restart_of_either_side(new_node, new_relay):
    master = new_node("master")
    fill_board(master, 100_000)
    relay = new_relay(master)
    relay.allowance = 400_000
    slave = new_node("slave", slave_of(relay))
    part = slave.data / "dump.dat.part"
    for held, interrupt in enumerate([relay.cut, master.restart, slave.kill], 1):
        wait_for(lambda: part.exists() and part.stat().st_size == held * 256 * 1024)
        relay.allowance = 0
        interrupt()
        relay.cut()
        relay.allowance = 400_000
    master.client.do("insert b # 1 0", "meanwhile")
    master.client.do("dump")  # The one in transit is now the previous dump.
    relay.flow()
    await_equal(master, slave.start())
    size = (master.data / "dump.dat.prev").stat().st_size
    assert slave.count("dump_bytes_received") == size - 3 * 256 * 1024
    assert slave.count("resumed_transfers") == 1 and not part.exists()


def test_a_transfer_starts_over_if_its_dump_is_gone(new_node, new_relay):
    master = new_node("master")
    fill_board(master, 100_000)
    relay = new_relay(master)
    relay.allowance = 400_000
    slave = new_node("slave", slave_of(relay))
    wait_for(lambda: slave.count("transfer_bytes_held") > 0)
    slave.kill()
    for _ in range(2):
        master.client.rows("pop b head 1")
        master.client.do("dump")
    relay.flow()
    await_equal(master, slave.start())
    assert slave.count("dump_bytes_received") == (master.data / "dump.dat").stat().st_size
    assert slave.count("resumed_transfers") == 0


def test_a_slave_serves_its_old_data_until_a_dump_is_verified(new_node, new_relay):
    """Tarantool 4759, too: the logs that the slave needs are gone."""
    master = new_node("master", "binlog_keep=0")
    master.client.do("create b 12 4")
    relay = new_relay(master)
    slave = new_node("slave", slave_of(relay))
    await_equal(master, slave)
    slave.stop()
    master.client.fill("b", 100_000)
    master.client.do("dump")
    assert len(logs_of(master)) == 1
    with open(master.data / "dump.dat", "r+b") as dump:
        dump.seek(1_000_000)
        dump.write(b"rot")
    relay.allowance = 1_400_000
    slave.start()
    wait_for(lambda: "a section fails its checksum" in slave.log())
    assert slave.client.do("count b *") == 0
    relay.flow()
    await_equal(master, slave)
    assert slave.count("full_transfers") == 1 and not slave.kept_aside()
    assert slave.restart(signal.SIGKILL).do("count b *") == 100_000


def test_a_damaged_log_on_the_master_leads_to_a_dump_not_to_a_gap(new_node):
    master = new_node("master")
    slave = new_node("slave", slave_of(master))
    await_equal(master, slave)
    slave.stop()
    fill_board(master, 100)
    with open(master.data / f"bin.log.{logs_of(master)[-1]}", "r+b") as log:
        log.seek(4300)
        log.write(b"rot")
    await_equal(master, slave.start())
    assert slave.count("full_transfers") == 1
    assert "a record is damaged or missing; slaves that need it will get a dump" in master.log()


def test_a_byte_that_changes_on_the_way_is_never_applied(new_node, new_relay):
    master = new_node("master")
    relay = new_relay(master)
    slave = new_node("slave", slave_of(relay))
    await_equal(master, slave)
    relay.flips_byte = True
    fill_board(master, 100)
    await_equal(master, slave)
    assert "a message fails its checksum" in slave.log() and slave.count("streams") == 2


@pytest.mark.threaded
def test_a_slow_slave_that_joins_under_load_needs_one_transfer(new_node, new_relay):
    """Redis 11534."""
    master = new_node("master")
    fill_board(master, 200_000)
    relay = new_relay(master)
    relay.allowance = 300_000
    slave = new_node("slave", slave_of(relay))
    wait_for(lambda: slave.count("transfer_bytes_held") > 0)
    for _ in range(6):
        master.client.fill("b", 40_000)
        master.client.do("dump")
        relay.allowance = 300_000
        wait_for(lambda: relay.allowance == 0)
    assert slave.role()["link"] == "transfer"
    relay.flow()
    await_equal(master, slave)
    assert slave.count("full_transfers") == 1 and slave.count("link_failures") == 0
    # The logs that were kept for it go once it no longer needs them.
    wait_for(lambda: master.client.ask("dump") and len(logs_of(master)) <= 2)


def test_logs_stay_for_an_absent_slave_within_binlog_keep(new_node):
    master = new_node("master")
    fill_board(master, 10)
    slave = new_node("slave", slave_of(master))
    for keep, transfers in [("1g", 0), ("100k", 1)]:
        await_equal(master, slave)
        slave.kill()
        master.client.do(f"config set binlog_keep {keep}")
        for _ in range(4):
            master.client.fill("b", 3000)
            master.client.do("dump")
        await_equal(master, slave.start())
        assert slave.count("full_transfers") == transfers


def test_an_abandoned_transfer_frees_what_it_held(new_node, new_relay):
    """Redis 7717."""
    def open_dumps():
        return [path for path in (master.folder / f"/proc/{master.process.pid}/fd").iterdir()
                if "dump.dat" in str(path.resolve())]
    master = new_node("master")
    fill_board(master, 1_500_000)
    relay = new_relay(master)
    relay.allowance = 400_000
    slave = new_node("slave", slave_of(relay))
    wait_for(lambda: slave.count("transfer_bytes_held") > 0)
    wait_for(lambda: master.sync().get("slave_0_state") == "transfer")
    assert len(open_dumps()) == 1
    slave.client.do("role master")
    assert not (slave.data / "dump.dat.part").exists()
    wait_for(lambda: "slave_0_state" not in master.sync())
    assert not open_dumps()


def test_a_silent_link_times_out_on_both_sides_and_an_idle_one_does_not(new_node, new_relay):
    master = new_node("master", "timeout=1")
    relay = new_relay(master)
    slave = new_node("slave", slave_of(relay) + ";timeout=1")
    await_equal(master, slave)
    # Ten heartbeats, and so over two time-outs.
    heartbeats_end = len(relay.to_slave) + 10 * 15
    wait_for(lambda: len(relay.to_slave) >= heartbeats_end)
    assert slave.count("link_failures") == 0
    with slave.frozen():
        wait_for(lambda: "is gone: nothing has come for 1 seconds" in master.log())
    await_equal(master, slave)
    with master.frozen():
        slave.await_error("nothing has come for 1 seconds")
    fill_board(master, 10)
    await_equal(master, slave)
    assert slave.role()["link_error"] == "none"


def test_lag_shows_in_records_bytes_and_time_and_costs_no_memory(new_node):
    master = new_node("master", "dump_interval=0")
    master.client.do("create b 250 0 max=10")
    slave = new_node("slave", slave_of(master))
    await_equal(master, slave)
    wait_for(lambda: master.count("slaves") == 1 and master.count("slave_0_lag_records") == 0)
    log_bytes = int(master.client.stats("persist")["log_bytes"])
    memory = master.memory()
    with slave.frozen():
        for _ in range(400):
            master.client.do("minsert b # 0", b"250 %0250d *\r\n" % 0 * 400)
        assert master.count("slave_0_lag_records") == 400
        assert (master.count("slave_0_lag_bytes")
                == int(master.client.stats("persist")["log_bytes"]) - log_bytes > 40e6)
        wait_for(lambda: master.count("slave_0_lag_ms") > 300)
        assert SANITIZED or master.memory() - memory < 16e6
    await_equal(master, slave)
    wait_for(lambda: [master.count(f"slave_0_lag_{unit}") for unit in ("records", "bytes", "ms")]
             == [0, 0, 0])


def test_the_master_decides_expiry_and_capping(new_node):
    """Redis 12412."""
    master = new_node("master")
    slave = new_node("slave", slave_of(master))
    master.client.do("create capped 0 0 max=100")
    for i in range(250):
        master.client.do("insert capped # * 0", i)
    master.client.do("create brief 0 0")
    master.client.do("expire brief 5")
    await_equal(master, slave)
    master.stop()
    wait_for(lambda: slave.client.ask("count brief *").startswith("300 NO_LIST"))
    slave.restart()
    slave.await_error("cannot connect")
    assert slave.client.pairs("digest")["lists"] == "2"
    master.start()
    wait_for(lambda: slave.client.pairs("digest")["lists"] == "1")
    await_equal(master, slave)
    assert slave.client.values("range capped * 0 200") == [str(i) for i in range(249, 149, -1)]


@pytest.mark.parametrize("disk_kind", [SmallFileSystem, FileSizeLimit])
def test_replication_resumes_unaided_when_a_slaves_disk_has_room_again(
        new_node, new_server, mount_tmpfs, disk_kind):
    """Pika 3013."""
    master = new_node("master")
    fill_board(master, 30_000)
    slave = new_server("", "slave", Node)
    disk = disk_kind(mount_tmpfs(slave) if disk_kind is SmallFileSystem else slave)
    slave.start()
    for begin in (lambda: slave.follow(master), lambda: None):
        with master.frozen():
            begin()
            disk.fill()
        master.client.fill("b", 30_000)
        slave.await_error(str(slave.data))
        assert slave.client.ask("stat")
        disk.free()
        await_equal(master, slave)
    assert slave.count("full_transfers") == 1


def test_a_master_that_cannot_dump_says_so_and_serves_once_it_can(new_node):
    master = new_node("master", "dump_interval=0")
    fill_board(master, 1000)
    disk = FileSizeLimit(master)
    disk.fill()
    slave = new_node("slave", slave_of(master))
    slave.await_error("the master cannot take a dump: cannot write")
    disk.free()
    await_equal(master, slave)
