"""What survives a stop and a kill."""

import concurrent.futures
import os
import random
import signal
import stat
import threading

import pytest

from faults import cut_power
from harness import frame, wait_for
from model import ModelList


def write_until_cut_off(client, key, first, enough):
    """Keeps 128 appends in flight. Returns the number after the last that was answered."""
    answered = first
    try:
        client.send(b"".join(frame(f"insert {key} # * -1", first + i) for i in range(64)))
        while True:
            client.send(b"".join(frame(f"insert {key} # * -1", answered + 64 + i)
                                 for i in range(64)))
            for _ in range(64):
                assert client.reply() == "200"
                answered += 1
            if answered - first >= 320:
                enough.set()
    except ConnectionError:
        return answered


@pytest.mark.threaded
@pytest.mark.parametrize("mode", ["always", "everysec", "never"])
def test_a_kill_amid_pipelined_writes_loses_no_answered_one(new_server, mode):
    server = new_server(f"binlog_sync={mode}").start()
    counts = {f"list{i}": 0 for i in range(4)}
    for key in counts:
        server.connect().do(f"create {key} 0 0")
    for turn in range(3):
        enough = threading.Event()
        with concurrent.futures.ThreadPoolExecutor(4) as pool:
            writers = {key: pool.submit(write_until_cut_off, server.connect(), key, count, enough)
                       for key, count in counts.items()}
            try:
                assert enough.wait(60)
                server.connect().send(frame("dump") * turn)
            finally:
                cut_power(server) if mode == "always" else server.kill()
        client = server.start().connect()
        for key, writer in writers.items():
            values = [int(value) for value, _ in client.everything(key)]
            assert values == list(range(len(values))) and len(values) >= writer.result()
            counts[key] = len(values)


@pytest.mark.threaded
def test_with_always_a_reply_follows_the_sync(new_server):
    client = new_server("binlog_sync=always").start().connect()
    model = ModelList("b", "8 4", 20, random.Random(1))
    client.do("create b 8 4")
    for _ in range(100):
        client.ask(*model.step()[:2])
        stats = client.stats("persist")
        assert stats["log_synced_line"] == stats["log_line"]
    assert client.everything("b") == model.rows()


def test_never_leaves_the_log_unsynced_and_everysec_syncs_it_unasked(new_server):
    client = new_server("binlog_sync=never").start().connect()
    client.do("create b 8 4")
    uptime = int(client.stats()["uptime"])
    wait_for(lambda: int(client.stats()["uptime"]) >= uptime + 2)
    assert client.stats("persist")["log_synced_line"] == "0"
    client.do("config set binlog_sync everysec")
    wait_for(lambda: client.stats("persist")["log_synced_line"] == "1")


@pytest.mark.threaded
def test_dump_interval_takes_a_dump_unasked(new_server):
    server = new_server("dump_interval=0.002").start()
    client = server.connect()
    client.do("create b 8 4")
    wait_for(lambda: client.stats("persist")["last_dump_line"] == "1")
    assert sorted(os.listdir(server.data)) == ["bin.log.2", "dump.dat", "lock"]
    assert server.restart(signal.SIGKILL).do("count b *") == 0


def test_a_log_that_has_outgrown_the_dump_brings_a_new_one(new_server):
    server = new_server("dump_interval=0").start()
    client = server.connect()
    client.do("create b 255 0 max=10")
    for i in range(70):
        client.do("minsert b # 0", b"255 %0255d *\r\n" % i * 3900)
    wait_for(lambda: client.stats("persist")["dumps"] == "1")
    assert not (server.data / "bin.log.1").exists()
    assert server.restart(signal.SIGKILL).values("range b * 0 99") == [f"{69:0255}"] * 10


def test_files_are_private_and_the_folder_takes_one_server(new_server, server, client):
    client.do("create b 8 4")
    client.do("dump")
    assert str(server.data) in server.log()
    assert stat.S_IMODE(server.data.stat().st_mode) == 0o700
    assert {stat.S_IMODE(path.stat().st_mode) for path in server.data.iterdir()} == {0o600}
    assert "in use by another server" in new_server(f"data_dir={server.data}", "second").refusal()


def test_damage_stops_the_start_with_the_file_and_the_offset(server, client):
    client.do("create b 8 4")
    client.do("insert b # * 0", "precious")
    server.stop()
    log = server.data / "bin.log.1"
    log.write_bytes(log.read_bytes().replace(b"precious", b"preciouz"))
    assert f"{log}, offset 4116: a record is damaged" in server.refusal()
