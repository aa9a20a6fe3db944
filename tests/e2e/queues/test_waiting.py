"""Clients that wait in `claim` and `pop`, and all that ends a wait."""

import os
import pathlib
import resource
import select
import socket
import time

import pytest

from harness import OTHER_HOST, SANITIZED, format_rows, frame, parse_rows, wait_for
from jobs import await_waiters, claim, claimed_values, jobs_of, parse_claim, waiting
from replicas import slave_of
from steering import Steered, keys_in

pytestmark = pytest.mark.threaded


@pytest.fixture
def client(client):
    client.do("create q 8 t:8 queue")
    return client


def test_those_that_have_waited_longest_go_first(server, client):
    client.do("create other 8 t:8 queue")
    waiters = [waiting(server, f"claim {keys} wait=1h")
               for keys in ["q 1 1h", "other 2 1h or=q", "gone 1 1h or=q or=q"]]
    # The last request is read with the first, and still comes behind the three.
    client.send(frame("minsert q # -1", format_rows((job, "*") for job in "abcde"))
                + frame("claim q 9 1h wait=1h"))
    assert client.reply() == "200 5"
    assert [claimed_values(one.reply()) for one in (*waiters, client)] == [
        ["a"], ["b", "c"], ["d"], ["e"]]


def test_a_try_for_one_list_takes_no_job_from_an_older_waiter_of_another(server, client):
    younger = server.connect()
    for _ in range(100):
        older = waiting(server, "claim q 1 1h wait=1h")
        younger.send(frame("claim gone 1 1h wait=1h or=q"))
        client.send(frame("insert q # * -1", "first") + frame("insert q # * -1", "second"))
        assert (client.reply(), client.reply()) == ("200", "200")
        assert [claimed_values(one.reply()) for one in (older, younger)] == [["first"], ["second"]]
        older.close()


def test_a_waiter_keeps_to_the_order_of_its_queues_while_older_ones_are_served(server, client):
    client.do("minsert low # -1 create=8/t:8/queue", format_rows([("low", "*")]))
    for _ in range(20):
        older = [waiting(server, "claim q 1 1h wait=1h") for _ in range(3)]
        client.send(frame("minsert q # -1", format_rows((job, "*") for job in "abcd"))
                    + frame("claim q 1 1h wait=1h or=low"))
        assert client.reply() == "200 4"
        assert [claimed_values(one.reply()) for one in (*older, client)] == [
            ["a"], ["b"], ["c"], ["d"]]


@pytest.mark.parametrize("line, rows_of", [
    ("claim q {} 1h wait=1h", lambda reply: parse_claim(reply)[1]),
    ("pop q head {} wait=1h", parse_rows),
], ids=["claim", "pop"])
def test_a_waiter_that_needs_a_long_command_keeps_its_place(server, client, line, rows_of):
    jobs = [b"%d" % number for number in range(10_001)]
    older, younger = (waiting(server, line.format(count)) for count in (10_000, 1))
    before = int(client.stats("lists")["slow_commands"])
    client.do("minsert q # -1", format_rows((job.decode(), "*") for job in jobs))
    assert [[value for value, _ in rows_of(one.reply())] for one in (older, younger)] == [
        jobs[:-1], jobs[-1:]]
    # The insert is a long command too.
    assert int(client.stats("lists")["slow_commands"]) >= before + 2
    await_waiters(client, 0)


def test_an_error_does_not_wait_behind_a_waiter_that_it_spares(server, client):
    client.do("create other 8 t:8 queue")
    spared = waiting(server, "claim other 1 1h wait=1h or=q")
    behind = waiting(server, "claim q 1 1h wait=1h")
    client.do("rmkey q")
    assert behind.reply().startswith("300 NO_LIST")
    assert behind.ask("claim q 1 1h wait=1h").startswith("300 NO_LIST")
    client.do("insert other # * -1", "job")
    assert claimed_values(spared.reply()) == ["job"]


@pytest.mark.parametrize("line, data", [
    ("insert q # now+200ms -1", "job"), ("mask q # now", "later"), ("adjust q # -2h", "later"),
    ("tag q # reverse", "hidden"), ("rename full q replace", None), ("put q # now -1", "later"),
    ("insert new # * -1 create=8/t:8/queue", "job"),
])
def test_whatever_makes_a_job_due_wakes_a_waiter(server, client, line, data):
    client.do("minsert q # -1", format_rows([("later", "now+1h"), ("hidden", "1 del")]))
    client.do("insert full # * -1 create=8/t:8/queue", "renamed")
    waiter = waiting(server, "claim q 1 1h wait=1h or=new")
    client.ask(line, data)
    assert claimed_values(waiter.reply()) == [data or "renamed"]


def test_a_wait_ends_empty_and_the_connection_goes_on(client):
    for line in "claim q 1 1s wait=150ms", "pop q head 1 wait=150":
        start = time.monotonic()
        client.send(frame(line) + frame("ping"))
        assert (client.reply(), client.reply()) == (b"", "200")
        assert time.monotonic() - start >= 0.15
    assert client.ask("claim q 0 1s wait=1h") == client.ask("claim q 1 1s wait=0") == b""


def test_pop_waits_on_any_list_and_not_behind_a_claim(server, client):
    client.do("create plain 8 0")
    first, second = (waiting(server, f"pop plain {end} 1 wait=1h") for end in ("tail", "head"))
    client.do("minsert plain # 0", "1 a *\n1 b *")
    assert [parse_rows(one.reply()) for one in (first, second)] == [[(b"b", "*")], [(b"a", "*")]]
    waiting(server, "claim q 1 1h wait=1h")
    popper = waiting(server, "pop q head 1 wait=1h")
    client.do("insert q # 9000000000000 -1", "later")
    assert parse_rows(popper.reply()) == [(b"later", "9000000000000:0")]


@pytest.mark.parametrize("line, code", [
    ("rmkey q", "300 NO_LIST"), ("rename q new", "300 NO_LIST"), ("expire q 1", "300 NO_LIST"),
    ("rename plain q replace", "300 BAD_ARGUMENT"), ("role slave {}", "300 READ_ONLY"),
])
def test_every_wait_ends_with_the_error_that_a_new_claim_would_get(new_node, line, code):
    node, other = new_node("node"), new_node("other")
    node.client.do("create q 8 t:8 queue")
    node.client.do("create plain 8 0")
    waiters = [waiting(node, "claim q 1 1h wait=1h") for _ in range(3)]
    node.client.do(line.format(other.address))
    assert all(waiter.reply().startswith(code) for waiter in waiters)


def test_in_a_cluster_a_move_or_the_end_of_the_lease_ends_a_wait(new_server):
    cluster = Steered(new_server)
    source, target = cluster.shards
    [moving], [staying] = keys_in({1}), keys_in({2})
    for key in moving, staying:
        source.master.client.do(f"create {key} 8 t:8 queue")
    reply = source.master.client.ask(f"claim {moving} 1 1h or={staying}")
    assert reply.startswith("300 CROSS_BUCKET")
    first, second = (waiting(source.master, f"claim {key} 1 1h wait=1h or=x{{{key}}}")
                     for key in (moving, staying))
    cluster.begin_move(source, target, {1}).finish()
    assert first.reply().split()[1] in ("MOVED", "BUSY")
    assert source.master.client.pairs(f"stat {staying}")["waiting"] == "1"
    cluster.lease(source, 0)
    assert second.reply().startswith("400 NO_LEASE")


def test_a_woken_claim_is_answered_only_once_a_slave_has_it(new_node):
    master = new_node("master", "sync_replicas=1;timeout=2;binlog_sync=always")
    slave = new_node("slave", slave_of(master))
    slave.await_link()
    wait_for(lambda: master.client.ask("create q 8 t:8 queue").startswith(("200", "300 EXISTS")))
    waiter = waiting(master, "claim q 1 500ms wait=1h")
    with slave.frozen():
        assert master.client.ask("insert q # * -1", "job").startswith("500 UNCONFIRMED")
        assert waiter.reply().startswith("500 UNCONFIRMED")
    master.client.do("config set sync_replicas 0")
    _, [(value, mask)] = parse_claim(waiter.ask("claim q 1 1h wait=1h"))
    assert (value, mask.split(":")[1]) == (b"job", "2")


@pytest.mark.parametrize("line", ["claim q 1 1h wait=1h", "pop q head 1 wait=1h"])
def test_a_client_that_has_gone_takes_no_job(server, client, line):
    client.do("create empty 8 0")
    for _ in range(20):
        gone = waiting(server, line)
        # A new waiter is tried once more, and must not leave in the middle of that. One thread
        # serves all waits, so that try is over when this wait is.
        assert client.ask("pop empty head 1 wait=20ms") == b""
        gone.close()
        client.do("insert q # * -1", "job")
        await_waiters(client, 0)
        assert jobs_of(client, "q") == (1, 0, 0)
        client.do("del q #", "job")
    half_closed = waiting(server, line)
    half_closed.socket.shutdown(socket.SHUT_WR)
    assert half_closed.reply() == b""


def test_a_waiter_does_not_hold_up_a_stop(server, client):
    waiter = waiting(server, "claim q 1 1h wait=1h")
    server.stop()
    assert waiter.reply().startswith("400 BUSY") if not OTHER_HOST else waiter.is_closed()


@pytest.mark.memlinkd
def test_a_wait_is_neither_idle_nor_a_slow_command(new_server):
    server = new_server(flags=["-o", "idle_timeout=1,slow_command_ms=1000"]).start()
    client = server.connect()
    client.do("create q 8 t:8 queue")
    assert claim(client, "q 1 1h wait=3500ms") is None
    assert client.ask("ping") == "200" and "slow command: claim" not in server.log()


def cpu_seconds(server):
    fields = pathlib.Path(f"/proc/{server.process.pid}/stat").read_text().rsplit(")", 1)[1].split()
    return (int(fields[11]) + int(fields[12])) / os.sysconf("SC_CLK_TCK")


@pytest.mark.costly
def test_5000_waiters_leave_the_server_idle_and_one_job_wakes_one(new_server):
    count = 500 if SANITIZED else 5000
    resource.setrlimit(resource.RLIMIT_NOFILE, [resource.getrlimit(resource.RLIMIT_NOFILE)[1]] * 2)
    server = new_server(flags=["-c", str(count + 200)]).start()
    client = server.connect()
    for key in "q", "timer":
        client.do(f"create {key} 8 t:8 queue")
    threads = len(os.listdir(f"/proc/{server.process.pid}/task"))
    first, answered = waiting(server, "claim q 1 1h wait=1h"), select.poll()
    for _ in range(count - 1):
        waiter = server.connect()
        waiter.send(b"claim q 1 1h wait=1h\r\n")
        answered.register(waiter.socket, select.POLLIN)
    await_waiters(client, count)
    before = cpu_seconds(server)
    assert claim(client, "timer 1 1h wait=1s") is None
    assert cpu_seconds(server) - before < 0.2
    assert len(os.listdir(f"/proc/{server.process.pid}/task")) == threads
    client.do("insert q # * -1", "job")
    assert claimed_values(first.reply()) == ["job"]
    assert client.pairs("stat q")["waiting"] == str(count - 1) and answered.poll(0) == []
