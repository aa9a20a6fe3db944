"""Real kills, a really full file system, syncs that hang or fail, and memory that runs out."""

import concurrent.futures
import contextlib
import os
import random
import resource
import select
import signal
import threading

import pytest

from faults import FAULTY_SYNC, FileSizeLimit, SmallFileSystem, cut_power
from harness import SANITIZED, frame, wait_for
from model import Element, ModelList


def work_until_cut_off(client, model, answers):
    """Returns the states that the list may be in: after the last answer, or any later request."""
    states = [model.rows()]
    with contextlib.suppress(ConnectionError):
        while True:
            steps = []
            for _ in range(32):
                steps.append(model.step())
                states.append(model.rows())
            client.send(b"".join(frame(line, data) for line, data, _ in steps))
            for line, _, expected in steps:
                reply = client.reply()
                assert reply == expected or reply.startswith(f"{expected} "), line
                del states[0]
                answers.release()
    return states


def keep_busy(client):
    with contextlib.suppress(ConnectionError):
        while True:
            assert client.ask("set k 0 0 #", "v" * 100) == "STORED"
            client.do("dump")
            client.do("clean")


def adopt(model, rows):
    model.elements = [Element(value, [int(f) for f in mask.split()[0].split(":")], " del" in mask)
                      for value, mask in rows]


@pytest.mark.costly
def test_kills_under_mixed_load_lose_nothing_that_was_answered(new_server):
    rng = random.Random(1)
    server = new_server().start()
    kinds = ["12 4:1", "0 3 sorted", "40 9 unique", "8 s9:t order=-1 max=50"]
    models = [ModelList(f"list{i}", kind, 300, random.Random(i)) for i, kind in enumerate(kinds)]
    for model, kind in zip(models, kinds):
        server.connect().do(f"create {model.key} {kind}")
    server.connect().do("create ballast 12 4")
    server.connect().fill("ballast", 100_000)
    for _ in range(int(os.environ.get("MEMLINK_TEST_KILLS", 15))):
        answers = threading.Semaphore(0)
        with concurrent.futures.ThreadPoolExecutor(5) as pool:
            busy = pool.submit(keep_busy, server.connect())
            workers = [pool.submit(work_until_cut_off, server.connect(), model, answers)
                       for model in models]
            try:
                assert all(answers.acquire(timeout=60) for _ in range(rng.randint(1, 800)))
            finally:
                cut_power(server) if "always" in server.settings else server.kill()
        busy.result()
        server.settings = (f"binlog_sync={rng.choice(['always', 'everysec', 'never'])};"
                           f"block_data_count={rng.choice([4, 512])}")
        if rng.random() < 0.3:
            # Another kill, during the start itself.
            server.launch(until=lambda: "the data folder" in server.log())
            server.kill()
        client = server.start().connect()
        for model, worker in zip(models, workers):
            rows = client.everything(model.key)
            assert rows in worker.result()
            adopt(model, rows)
        assert client.do("count ballast *") == 100_000


@pytest.fixture
def server_on_tmpfs(new_server, mount_tmpfs):
    return mount_tmpfs(new_server())


def write_until_refused(client, count):
    while (reply := client.ask("insert b # * -1", f"{count:0200}")) == "200":
        count += 1
        assert count < 50_000
    assert reply.startswith("400 DISK cannot "), reply
    return count


def check_full_disk(server, disk, cause):
    """Pika 3013, Redis 1606."""
    client = server.start().connect()
    client.do("create b 200 0")
    client.do("dump")
    old_dump = (server.data / "dump.dat").read_bytes()
    client.do("insert b # * -1", f"{0:0200}")
    disk.fill()
    count = write_until_refused(client, 1)
    reply = client.ask("dump")
    assert reply.startswith("400 DISK") and cause in reply
    stats = client.stats("persist")
    assert cause in stats["disk_error"] and cause in stats["last_dump_result"]
    assert (server.data / "dump.dat").read_bytes() == old_dump
    assert client.do("count b *") == count and client.ask("set k 0 0 #", "v") == "STORED"

    disk.free()
    client.do("insert b # * -1", f"{count:0200}")
    assert client.stats("persist")["disk_error"] == "none"
    wait_for(lambda: client.stats("persist")["last_dump_result"] == "ok")
    client = server.restart(signal.SIGKILL)
    assert [int(value) for value, _ in client.everything("b")] == list(range(count + 1))


def test_on_a_full_file_system_reads_work_and_writes_resume_unaided(server_on_tmpfs):
    check_full_disk(server_on_tmpfs, SmallFileSystem(server_on_tmpfs), "No space left")


def test_at_a_file_size_limit_reads_work_and_writes_resume_unaided(new_server):
    server = new_server()
    check_full_disk(server, FileSizeLimit(server), "File too large")


def test_a_server_starts_on_a_full_file_system_and_writes_once_there_is_room(server_on_tmpfs):
    server, disk = server_on_tmpfs, SmallFileSystem(server_on_tmpfs)
    client = server.start().connect()
    client.do("create b 200 0")
    client.do("insert b # * 0", "before")
    server.stop()
    disk.fill()
    client = server.start().connect()
    assert client.values("range b * 0 9") == ["before"]
    assert write_until_refused(client, 0) == 0
    disk.free()
    wait_for(lambda: client.ask("insert b # * 0", "after") == "200")
    assert server.restart(signal.SIGKILL).values("range b * 0 9") == ["after", "before"]


@pytest.mark.threaded
def test_with_always_writers_share_a_sync_and_nobody_else_waits_for_it(new_server):
    server = new_server("binlog_sync=always", flags=["-t", "1"], wrapper=FAULTY_SYNC).start()
    reader, writers = server.connect(), [server.connect() for _ in range(64)]
    reader.do("create b 0 0")
    reader.ask("set k 0 0 #", "v")
    (server.folder / "hang").touch()
    try:
        for i, writer in enumerate(writers):
            writer.send(frame("insert b # * -1", i))
        wait_for(lambda: (server.folder / "hanging").exists() and reader.do("count b *") == 64)
        assert reader.get("k") == {"k": (b"v", 0)}
        assert select.select([writer.socket for writer in writers], [], [], 0)[0] == []
        syncs = int(reader.stats("persist")["log_syncs"])
    finally:
        (server.folder / "hang").unlink()
    assert [writer.reply() for writer in writers] == ["200"] * 64
    assert int(reader.stats("persist")["log_syncs"]) - syncs <= 2


@pytest.mark.threaded
def test_a_failed_sync_is_unconfirmed_and_stops_writes_until_a_dump_succeeds(new_server):
    server = new_server("binlog_sync=always;dump_interval=0", wrapper=FAULTY_SYNC).start()
    client = server.connect()
    client.do("create b 8 0")
    (server.folder / "fail").touch()
    reply = client.ask("insert b # * -1", "applied")
    assert reply.startswith("500 UNCONFIRMED") and "Input/output error" in reply
    assert client.ask("insert b # * -1", "refused").startswith("400 DISK")
    assert client.values("range b * 0 9") == ["applied"]
    wait_for(lambda: "writes are refused" in server.log())
    (server.folder / "fail").unlink()
    wait_for(lambda: client.ask("insert b # * -1", "resumed") == "200")
    wait_for(lambda: client.stats("persist")["last_dump_line"] == "2")
    assert server.restart(signal.SIGKILL).values("range b * 0 9") == ["applied", "resumed"]


def fill_until_refused(client):
    count = 0
    rows = b"250 %0250d 1\r\n" % 0 * 100
    while (reply := client.ask("minsert b # -1", rows)) == "200 100":
        count += 100
        assert count < 1_000_000
    assert reply.startswith("400 NO_MEMORY"), reply
    assert client.do("count b *") == count
    return count


def test_at_list_memory_max_growth_is_refused_and_a_lower_limit_still_loads_all(new_server):
    server = new_server("list_memory_max=4m").start()
    client = server.connect()
    client.do("create b 250 1")
    count = fill_until_refused(client)
    assert 4_100_000 < int(client.stats()["list_memory"]) < (4 << 20) + 16384
    client.do("dump")
    assert len(client.rows("pop b head 1000")) == 1000
    client.do("insert b # 0 -1", "room again")
    server.settings = "list_memory_max=1m"
    client = server.restart(signal.SIGKILL)
    assert client.do("count b *") == count - 999
    assert client.ask("insert b # 0 0", "x").startswith("400 NO_MEMORY")
    client.do("del b #", "room again")


@pytest.mark.skipif(SANITIZED, reason="sanitizers need their address space")
def test_when_the_system_has_no_more_memory_writes_are_refused_whole(new_server):
    server = new_server("dump_interval=0", flags=["-t", "1"]).start()
    client = server.connect()
    client.do("create b 250 1")
    client.do("insert b # 0 0", "first")
    client.do("del b #", "first")
    resource.prlimit(server.process.pid, resource.RLIMIT_AS,
                     (server.memory("VmSize") + (16 << 20), resource.RLIM_INFINITY))
    count = fill_until_refused(client)
    assert len(client.rows("pop b tail 100")) == 100
    assert server.restart(signal.SIGKILL).do("count b *") == count - 100


def test_a_long_load_logs_its_progress(server, client):
    client.do("create b 250 1")
    for _ in range(35):
        client.do("minsert b # -1", b"250 %0250d 1\r\n" % 0 * 4000)
    client = server.restart()
    assert "bin.log.1: 32 of 34 MiB" in server.log()
    client.do("dump")
    server.restart()
    assert "dump.dat: 32 of 33 MiB" in server.log()
