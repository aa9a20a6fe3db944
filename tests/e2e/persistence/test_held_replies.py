"""memlinkd runs a pipeline on while its writes wait, and holds their replies back."""

import contextlib
import select
import signal
import socket
import struct

import pytest

from access import connect_tls, make_certificate, trusting
from faults import FAULTY_SYNC
from harness import SANITIZED, frame, wait_for
from jobs import await_waiters
from replicas import await_equal, slave_of
from resp import RespClient, array
from steering import Steered

pytestmark = [pytest.mark.memlinkd, pytest.mark.threaded]
UNCONFIRMED = "500 UNCONFIRMED applied, but not known to be on disk"


def inserts(numbers, key="b"):
    return b"".join(frame(f"insert {key} # * -1", number) for number in numbers)


def is_silent(client):
    return not select.select([client.socket], [], [], 0)[0]


@contextlib.contextmanager
def hanging(server, then_fails=False):
    (server.folder / "hang").touch()
    try:
        yield
        if then_fails:
            (server.folder / "fail").touch()
    finally:
        (server.folder / "hang").unlink()


@pytest.fixture
def synced_server(new_server):
    def make(*flags):
        return new_server("binlog_sync=always;kv_mode=durable;dump_interval=0",
                          flags=["-t", "1", *flags], wrapper=FAULTY_SYNC).start()
    return make


@pytest.fixture
def server(synced_server):
    server = synced_server()
    server.connect().do("create b 0 0 unique")
    return server


def await_writes(client, line):
    """Two requests more on the one worker, and it has sent whatever it would."""
    wait_for(lambda: int(client.stats("persist")["log_line"]) >= line)
    client.do("ping")


def test_a_pipeline_runs_on_and_shares_a_sync(server, client):
    writer, syncs = server.connect(), int(client.stats("persist")["log_syncs"])
    with hanging(server):
        writer.send(frame("ping") + inserts(range(100)) + frame("count b *"))
        assert writer.reply() == "200"
        for count in range(100, 120):
            await_writes(client, 1 + count)
            writer.send(inserts([count]))
        writer.socket.shutdown(socket.SHUT_WR)
        await_writes(client, 121)
        assert is_silent(writer)
    assert [writer.reply() for _ in range(121)] == ["200"] * 100 + ["200 100"] + ["200"] * 20
    assert writer.is_closed() and int(client.stats("persist")["log_syncs"]) - syncs <= 3


@pytest.mark.parametrize("fails", [False, True])
def test_each_text_request_keeps_its_reply_or_gets_its_own_error(server, client, fails):
    item_error = "SERVER_ERROR " + UNCONFIRMED
    steps = [
        (("insert b # * 0", 1), ["200"], [UNCONFIRMED]), (("count b *",), ["200 1"], None),
        (("insert b # * 0", 1), ["300 EXISTS"], ["500 UNCONFIRMED it exists here"]),
        (("del b #", 2), ["300 NO_VALUE"], None), (("insert b # * 0 noreply", 3), [], None),
        (("pop b tail 1",), ["600 7", "1 1 *"], [UNCONFIRMED]),
        (("set k 0 0 #", 5), ["STORED"], [item_error]), (("set j 0 0 # noreply", 5), [], None),
        (("get k",), ["VALUE k 0 1", "5", "END"], None), (("incr k 1",), ["6"], [item_error]),
        (("add k 0 0 #", 1), ["NOT_STORED"], None), (("touch k 0 noreply",), [], None),
        (("gat 99 k",), ["VALUE k 0 1", "6", "END"], [item_error]),
        (("ms m # q", 1), [], [item_error]), (("ma m v",), ["VA 1", "2"], [item_error]),
        (("set @list|insert|b|*|0 0 0 #", 7), ["STORED"], [item_error]),
        (("ms @list|insert|b|*|0 #", 8), ["HD"], [item_error]),
        (("delete j",), ["DELETED"], [item_error]), (("flush_all",), ["OK"], [item_error]),
        (("mn",), ["MN"], None)]
    writer = server.connect()
    with hanging(server, fails):
        writer.send(b"".join(frame(*request) for request, *_ in steps) + frame("create end 0 0"))
        wait_for(lambda: "end" in client.keys())
        assert is_silent(writer)
    for request, success, failure in steps:
        for start in failure if fails and failure else success:
            assert writer.line().startswith(start), request
    assert writer.line().startswith(UNCONFIRMED if fails else "200") and writer.ask("ping") == "200"


@pytest.mark.parametrize("fails", [False, True])
def test_binary_and_resp_requests_do_too(server, client, fails):
    binary, redis = server.connect(), RespClient(server.connect())
    set_quiet, get, noop, touch, insert = 0x11, 0, 0x0a, 0x1c, 0xc6
    with hanging(server, fails):
        binary.send_packet(set_quiet, b"k", b"\0" * 8, b"v", opaque=1)
        binary.send_packet(get, b"k", opaque=2)
        binary.send_packet(touch, b"k", struct.pack(">I", 99), opaque=3)
        binary.send_packet(insert, b"b", value=b"1", opaque=4)
        binary.send_packet(noop, opaque=5)
        redis.send(array("ML.INSERT", "q", "job", "*", 0, "create=9/t:4/queue") + array("PING")
                   + array("ML.CLAIM", "q", 1, "1m"))
        await_writes(client, 6)
        assert is_silent(binary) and is_silent(redis.client)
    packets = [binary.packet() for _ in range(5 if fails else 4)]
    assert [(p["opcode"], p["opaque"], p["status"]) for p in packets] == [
        *[(set_quiet, 1, 0x86)] * fails, (get, 2, 0), (touch, 3, 0x86 * fails),
        (insert, 4, 0x502 * fails), (noop, 5, 0)]
    assert all(p["value"].startswith(UNCONFIRMED.encode()) for p in packets if p["status"])
    inserted, pong, claimed = (redis.reply() for _ in range(3))
    assert pong == "PONG" and (inserted.code == claimed.code == "UNCONFIRMED" if fails
                               else (inserted, claimed[0]) == ("OK", b"q"))


def test_a_held_reply_does_not_wait_for_a_later_request_that_waits(server, client):
    writer = server.connect()
    client.do("create empty 0 0")
    with hanging(server):
        writer.send(inserts([1]) + frame("pop empty head 1 wait=1h") + inserts([2]))
        await_waiters(client, 1)
        assert is_silent(writer)
    assert writer.reply() == "200"
    client.do("insert empty # * 0", 7)
    assert [writer.reply(), writer.reply()] == [b"1 7 *\r\n", "200"]


@pytest.mark.parametrize("page", [b"", frame("range big * 0 1")], ids=["count", "bytes"])
def test_what_is_held_is_bounded(server, client, page):
    client.do("insert big # * 0 create=30000/0", "v" * 30_000)
    writer, count, before = server.connect(), 200 if page else 6000, server.memory()
    with hanging(server):
        writer.send(b"".join(inserts([number]) + page for number in range(count)))
        limit = 9 if page else 4096
        wait_for(lambda: client.do("count b *") >= limit)
        assert [client.do("count b *") for _ in range(50)][-1] == limit
        assert SANITIZED or server.memory() - before < 4 << 20
    for _ in range(count):
        assert writer.reply() == "200" and (not page or len(writer.reply()) == 30_010)


def test_clients_that_leave_or_are_evicted_disturb_nobody(synced_server):
    server = synced_server("-o", "read_buf_mem_limit=1")
    client = server.connect()
    client.do("insert big # * 0 create=30000/0", "v" * 30_000)
    client.do("create b 0 0")
    with hanging(server):
        for number in range(12):
            writer = server.connect()
            writer.send(inserts([number]) + frame("range big * 0 1") * 7)
            await_writes(client, 3 + number)
            if number % 2:
                reset = struct.pack("ii", 1, 0)
                writer.socket.setsockopt(socket.SOL_SOCKET, socket.SO_LINGER, reset)
                writer.close()
        assert int(client.stats()["read_buf_oom"]) > 0
    for writer in server.clients[1:]:
        writer.close()
    wait_for(lambda: client.stats()["curr_connections"] == "1")
    assert client.do("count b *") == 12


def test_a_stop_answers_what_is_held_and_runs_no_more(server, client):
    writer = server.connect()
    with hanging(server):
        writer.send(inserts(range(50)))
        await_writes(client, 51)
        server.process.send_signal(signal.SIGTERM)
        assert client.is_closed() and is_silent(writer)
        writer.send(inserts([50]))
    assert [writer.reply() for _ in range(50)] == ["200"] * 50 and writer.is_closed()
    server.process.wait()
    assert server.restart().do("count b *") == 50


def test_over_tls_nothing_leaves_early(synced_server, tmp_path):
    cert, key = make_certificate(tmp_path, "server")
    server = synced_server("-Z", "-o", f"ssl_chain_cert={cert},ssl_key={key}")
    client, writer = (connect_tls(server, trusting(cert)) for _ in range(2))
    writer.do("create b 0 0")
    with hanging(server, then_fails=True):
        writer.send(inserts(range(3000)))
        await_writes(client, 3001)
        assert is_silent(writer)
    assert all(writer.reply().startswith(UNCONFIRMED) for _ in range(3000))


@pytest.mark.parametrize("mode", ["everysec", "always"])
def test_only_the_writes_that_the_slave_lacks_are_unconfirmed(new_node, new_relay, mode):
    master = new_node("master", f"timeout=1;binlog_sync={mode}")
    relay = new_relay(master)
    slave = new_node("slave", slave_of(relay))
    master.client.do("create b 30000 0")
    await_equal(master, slave)
    master.client.do("config set sync_replicas 1")
    # The link carries a few of its messages, and stalls in the middle of the pipeline.
    relay.allowance = 1_500_000
    master.client.send(inserts(f"{number:030000}" for number in range(100)))
    replies = [master.client.reply()[:15] for _ in range(100)]
    held = slave.client.do("count b *")
    assert 0 < held < 100 and replies == ["200"] * held + ["500 UNCONFIRMED"] * (100 - held)
    assert master.count("unconfirmed_writes") == 100 - held and master.count("waiting_writes") == 0


def test_a_setting_that_changes_in_mid_pipeline_weakens_no_earlier_write(server, client):
    writer = server.connect()
    with hanging(server, then_fails=True):
        writer.send(inserts([1]) + frame("config set binlog_sync never") + inserts([2]))
        await_writes(client, 3)
    assert [writer.reply()[:3] for _ in range(3)] == ["500", "200", "200"]


def test_when_the_lease_ends_the_held_writes_are_unconfirmed(new_server):
    cluster = Steered(new_server, sizes=(2,))
    [shard] = cluster.shards
    master, slave = shard.nodes
    master.client.do("create b 0 0")
    await_equal(master, slave)
    master.client.do("config set sync_replicas 1")
    wait_for(lambda: master.client.ask("insert b # * 0", 0) == "200")
    writer = master.connect()
    with slave.frozen():
        writer.send(inserts(range(200)))
        wait_for(lambda: master.state()["waiting_writes"] == "200")
        cluster.lease(shard, milliseconds=0)
        assert all(writer.reply().endswith("lease has ended") for _ in range(200))
