"""A queue's rules: its format, claims, receipts, attempts, and the clock."""

import os
import random
import signal
import time

import pytest

from faults import STEPPED_CLOCK, step_clock
from harness import format_rows, repeating, wait_for
from jobs import claim, claimed_values, jobs_of, parse_claim, waiting
from model import EVERYTHING, ModelList
from replicas import await_equal, slave_of
from steering import Steered
from transfers import digest, export, load

SEEDS = range(int(os.environ.get("MEMLINK_TEST_SEEDS", 1)))
DAY = 86400


@pytest.mark.parametrize("seed", SEEDS)
def test_claims_agree_with_the_model_through_dumps_restarts_and_on_a_slave(new_node, seed):
    master = new_node("master", "block_data_count=4")
    slave = new_node("slave", slave_of(master))
    rng, lease = random.Random(seed), 1000 * DAY * 1000
    queues = [ModelList(f"q{number}", kind, values, rng, EVERYTHING) for number, (kind, values) in
              enumerate([("3 t:2 queue attempts=2", 5), ("0 t:1 queue", 50),
                         ("3000 t:3:s4 queue unique max=30 attempts=3", 60)])]
    for model in queues:
        master.client.do(f"create {model.key} {model.kind}")
    for interlude in ["dump", "kill", "kill"]:
        for _ in range(900):
            model = rng.choice(queues)
            model.play(master.client)
            if rng.random() < 0.9:
                continue
            count, start = rng.choice([0, 1, 1, 3, 50]), int(time.time() * 1000)
            key, rows = claim(master.client, f"{model.key} {count} {lease}") or (model.key, [])
            end = int(rows[0][1].split(":")[0]) if rows else start + lease
            assert start <= end - lease <= time.time() * 1000
            assert (key, rows) == (model.key, model.claim(count, end - lease, end))
        master.client.do("dump") if interlude == "dump" else master.restart(signal.SIGKILL)
        await_equal(master, slave)
        for model in queues:
            assert master.client.everything(model.key) == model.rows()


def test_a_job_comes_back_after_its_lease_until_it_is_finished_or_dead(client):
    client.do("create jobs 4096 t:8 queue attempts=3")
    client.do("minsert jobs # -1", format_rows([("b", "*"), ("a", "*"), ("later", "now+1h")]))
    key, [(value, stale)] = claim(client, "jobs 1 1ms")
    assert (key, value, stale.split(":")[1]) == ("jobs", b"b", "1")
    wait_for(lambda: jobs_of(client, "jobs") == (2, 1, 0))
    _, [(_, of_a), (_, of_b)] = claim(client, "jobs 9 1h")
    assert of_b.endswith(":2") and claim(client, "jobs 9 1h") is None
    for line in f"del jobs # if={stale}", f"mask jobs # now if={stale}":
        assert client.ask(line, "b").startswith("300 NO_MATCH")
    client.do(f"del jobs # if={of_a}", "a")
    assert client.ask(f"del jobs # if={of_a}", "a").startswith("300 NO_VALUE")
    client.do(f"mask jobs # now if={of_b}", "b")
    assert claimed_values(client.ask("claim jobs 9 1ms")) == ["b"]
    wait_for(lambda: claim(client, "jobs 9 1h") is None and jobs_of(client, "jobs") == (0, 1, 1))
    assert client.values("range jobs * 0 100 tagged") == ["b"]


def test_what_is_no_queue_or_no_claim_is_refused_by_its_cause(client):
    client.do("create q 8 t:2 queue max=1")
    client.do("create plain 8 t:2 order=1")
    client.do("insert q # * -1", "a")
    before = client.pairs("digest")
    for line, cause in [
        ("create n 8 t queue", "as in t:8"), ("create n 8 8:t queue", "as in t:8"),
        ("create n 8 t:s8 queue", "as in t:8"), ("create n 8 t:8 queue sorted", "due times"),
        ("create n 8 t:8 queue order=-1", "due times"), ("create n 8 t:8 attempts=1", "only for"),
        ("create n 8 t:8 queue max=5 drop=head", "drops none"), ("alter q drop=tail", "drops none"),
        ("create n 8 t:2 queue attempts=4", "up to 3"), ("alter q attempts=4", "up to 3"),
        ("create n 8 t:2 queue attempts=0", "attempts is"), ("alter plain attempts=1", "only for"),
        ("claim plain 1 1s", "without queue"), ("claim q 1 0", "lease is"),
        ("claim q 1 soon", "lease is"), ("claim q 1", "too few"), ("claim q 10001 1s", "count is"),
        ("claim q 1 1s wait=61m", "at most 1h"), ("pop q head 1 wait=-1", "at most 1h"),
        ("claim q 1 1s or=", "needs a key"), ("claim q 1 1s" + " or=x" * 16, "at most 15"),
        ("claim q 1 1s wait=1 wait=1", "unexpected"), ("pop q head 1 or=q", "unexpected"),
    ]:
        reply = client.ask(line)
        assert reply.startswith("300 BAD_ARGUMENT") and cause in reply, (line, reply)
    assert client.ask("insert q # * -1", "b").startswith("300 FULL")
    assert client.ask("update q # 0", "a").startswith("300 BAD_ARGUMENT")
    assert "is a queue" in client.ask("merge # * 9 0", "q")
    assert client.pairs("digest") == before


def test_other_queues_are_tried_in_order_and_may_be_missing(client):
    for key in "low", "high":
        client.do(f"insert {key} # * -1 create=8/t:8/queue", key)
    keys = [claim(client, "gone 9 1h or=high or=low or=high") for _ in range(3)]
    assert [claimed and claimed[0] for claimed in keys] == ["high", "low", None]
    assert client.ask("claim gone 1 1h or=also wait=1h").startswith("300 NO_LIST")


def test_a_get_may_carry_a_claim_that_does_not_wait(client):
    client.do("insert q # * -1 create=8/t:8/queue", "job")
    assert client.ask("set @list|claim|q|1|1h 0 0 #", "x") == "NOT_STORED"
    [(refusal, _)] = client.get("@list|claim|q|1|1h|wait=1s").values()
    assert refusal.startswith(b"300 DENIED a get cannot wait")
    [(reply, _)] = client.get("@list|claim|none|1|1h|or=q").values()
    assert parse_claim(reply.split(b"\r\n", 1)[1]) == ("q", client.everything("q"))
    assert jobs_of(client, "q") == (0, 1, 0)


@pytest.mark.threaded
def test_a_queue_drains_at_the_memory_limit_beside_dumps_an_alter_and_a_slave(new_node):
    master = new_node("master")
    slave = new_node("slave", slave_of(master))
    client, dumper, reader = master.client, master.connect(), slave.connect()
    client.do("create q 3000 t:8 queue")
    jobs = [f"{number % 50}".ljust(1 + number % 7 * 400, "x") for number in range(3000)]
    for first in range(0, len(jobs), 300):
        client.do("minsert q # -1", format_rows((job, "*") for job in jobs[first:first + 300]))
    await_equal(master, slave)
    assert slave.client.ask("claim q 1 1s wait=1h").startswith("300 READ_ONLY")
    done = []

    def work():
        for value, mask in (claim(client, "q 40 1h") or ("", []))[1][::-1]:
            client.do(f"del q # if={mask}", value)
            done.append(value.decode())
    with repeating(work, lambda: dumper.do("dump"), lambda: reader.rows("range q * 0 50")):
        other = master.connect()
        other.do("alter q maskformat=t:9:3 attempts=300")
        other.do("config set list_memory_max 1")
        assert other.ask("insert q # * -1", "a").startswith("400 NO_MEMORY")
        wait_for(lambda: len(done) == len(jobs), "the queue to drain")
    assert sorted(done) == sorted(jobs) and jobs_of(client, "q") == (0, 0, 0)
    await_equal(master, slave)


def test_an_export_keeps_a_queues_options_order_and_dead_jobs(new_server, server, client):
    client.do("create q 32768 t:2:3 queue attempts=1 max=2000")
    client.do("minsert q # -1", format_rows((value, "5") for value in "cbab"))
    claim(client, "q 1 1ms")
    wait_for(lambda: claim(client, "q 1 1h") is None and jobs_of(client, "q")[2] == 1)
    for number in range(1100):
        client.do("insert q # 9::1 -1", f"{-number}".ljust(32768, "x"))
    client.do("alter q max=3")
    text, target = export(server), new_server(name="target").start()
    assert b'{"type":"version","version":3}' in text[:200]
    load(target, text)
    assert digest(target.connect()) == digest(client)
    assert jobs_of(target.connect(), "q") == (1100, 3, 1)


def fill_and_claim(client, key):
    client.do(f"minsert {key} # -1 create=8/t:8/queue",
              format_rows([("leased", "*"), ("due", "*"), ("later", "now+1h")]))
    assert claimed_values(client.ask(f"claim {key} 1 300ms")) == ["leased"]


def assert_none_is_stranded(client, key):
    values = []
    while len(values) < 2:
        values += claimed_values(client.ask(f"claim {key} 9 1h wait=1m")) or [None, None]
    assert values == ["due", "leased"] and jobs_of(client, key) == (0, 3, 0)


@pytest.mark.parametrize("event", ["step", "restart", "dump and restart", "rename", "promotion"])
def test_a_clock_that_is_a_day_behind_strands_no_job(new_node, event):
    node = new_node("master", wrapper=STEPPED_CLOCK)
    slave = new_node("slave", slave_of(node), wrapper=STEPPED_CLOCK)
    key = "old" if event == "rename" else "q"
    fill_and_claim(node.client, key)
    await_equal(node, slave)
    if event == "promotion":
        node.follow(slave)
        slave.client.do("role master")
        node, slave = slave, node
    if event == "dump and restart":
        node.client.do("dump")
    step_clock(node, -DAY)
    if event == "rename":
        node.client.do("rename old q")
    if "restart" in event:
        node.restart(signal.SIGKILL)
    assert_none_is_stranded(node.client, "q")
    await_equal(node, slave)
    before = digest(node.client)
    assert digest(node.restart(signal.SIGKILL)) == before


def test_a_move_to_a_server_whose_clock_is_behind_strands_no_job(new_server):
    cluster = Steered(new_server, wrapper=STEPPED_CLOCK)
    source, target = cluster.shards
    step_clock(target.master, -DAY)
    fill_and_claim(source.master.client, key := source.key())
    cluster.begin_move(source, target, source.buckets).finish()
    assert_none_is_stranded(target.master.client, key)


def test_waiters_follow_a_clock_that_steps_forward_and_back(new_server):
    server = new_server(wrapper=STEPPED_CLOCK).start()
    client = server.connect()
    client.do("insert q # now+1h -1 create=8/t:8/queue", "job")
    waiter = waiting(server, "claim q 1 2s wait=1h")
    step_clock(server, 365 * DAY)
    assert claimed_values(waiter.reply()) == ["job"]
    waiter.send(b"claim q 1 1h wait=1h\r\n")
    step_clock(server, 0)
    assert claimed_values(waiter.reply()) == ["job"]


def test_a_waiter_gets_a_job_that_was_added_while_the_clock_was_briefly_ahead(new_server):
    server = new_server(wrapper=STEPPED_CLOCK).start()
    client = server.connect()
    client.do("create q 8 t:8 queue")
    for _ in range(3):
        waiter = waiting(server, "claim q 1 1h wait=1h")
        step_clock(server, 365 * DAY)
        client.do("insert q # now+200ms -1", "job")
        step_clock(server, 0)
        assert claimed_values(waiter.reply()) == ["job"]
