"""The Python client's worker loops, and its asyncio form."""

import asyncio
import contextlib
import signal
import subprocess
import sys
import threading

import pytest

from harness import TIMEOUT, free_port, wait_for
from jobs import await_waiters, jobs_of
from python_client import ENVIRONMENT, Scripted, address, body, connect, memlink, values
from steering import Steered

JOBS = memlink.Format(4096, {"due": "t", "deliveries": 8, "own": "s4"}, queue=True, attempts=3,
                      max=100)


@contextlib.contextmanager
def working(kind, server, function, queues="q", **options):
    """`function` may block with either kind."""
    options = {"backoff": (0.001, 0.004), "wait": 0.05, **options}
    if kind == "async":
        worker = memlink.AsyncWorker(memlink.AsyncClient(address(server), timeout=TIMEOUT), queues,
                                     lambda job: asyncio.to_thread(function, job), **options)
    else:
        worker = memlink.Worker(connect(server), queues, function, **options)
    thread = threading.Thread(
        target=(lambda: asyncio.run(worker.run())) if kind == "async" else worker.run)
    thread.start()
    try:
        yield
    finally:
        worker.stop()
        thread.join()


each_kind = pytest.mark.parametrize("kind", ["blocking", "async"])


@each_kind
def test_a_worker_finishes_retries_and_lets_a_job_die(server, client, kind):
    runs = []

    def function(job):
        runs.append((job.queue, job.value, job.deliveries, job.mask[2]))
        if job.value == b"poison" or (job.value, job.deliveries) == (b"flaky", 1):
            raise ValueError
    with working(kind, server, function, ["missing", "q"]):
        memlink.List(connect(server), "q", JOBS).insert_many(
            (value, {"own": -3}) for value in ("fine", "flaky", "poison"))
        wait_for(lambda: jobs_of(client, "q") == (0, 0, 1))
    assert sorted(runs) == [(b"q", value, number, -3) for value, count in
                            [(b"fine", 1), (b"flaky", 2), (b"poison", 3)]
                            for number in range(1, count + 1)]


@each_kind
def test_the_back_off_doubles_up_to_its_limit(server, client, kind):
    client.do("minsert q # -1 create=8/t:8/queue", "1 a now:0\n1 b now:1\n1 c now:200")
    with working(kind, server, lambda job: 1 / 0, backoff=("1h", "5h"), lease="1d"):
        wait_for(lambda: client.do("count q now+1m..now+6h") == 3)
    spans = ["now+40m..now+1h", "now+80m..now+2h", "now+220m..now+5h"]
    assert [client.values(f"range q {span} 0 9") for span in spans] == [["a"], ["b"], ["c"]]


@each_kind
def test_a_long_job_keeps_its_lease_through_a_restart(new_server, kind):
    server = new_server(flags=["-p", str(free_port())]).start()
    server.connect().do("insert q # * -1 create=8/t:8/queue", "long")
    runs, may_end = [], threading.Event()
    with working(kind, server, lambda job: (runs.append(job), may_end.wait(TIMEOUT)), lease=0.3):
        wait_for(lambda: runs)
        client = server.restart(signal.SIGKILL)
        end = int(client.everything("q")[0][1].split(":")[0])
        wait_for(lambda: client.do(f"count q {end + 600}..:1") == 1, "the lease to be extended")
        may_end.set()
        wait_for(lambda: client.everything("q") == [])
    assert len(runs) == 1


def test_an_extension_in_doubt_leaves_two_receipts_and_a_finish_in_doubt_is_not_repeated():
    doubt = b"500 UNCONFIRMED x\r\n"
    # Each request with data has two lines.
    replies = [body("q\r\n1 j 1000:1\r\n"), b"", doubt, b"", doubt, b"300 BAD_ARGUMENT end\r\n"]
    with Scripted(*replies) as server, pytest.raises(memlink.BadArgument, match="end"):
        memlink.Worker(connect(server), "q", lambda job: wait_for(lambda: len(server.lines) > 2),
                       lease=3).run()
    _, extend, _, finish, _, next_claim = server.lines
    assert finish == f"del q 1 if=1000,{extend.split()[3]}:1" and next_claim.startswith("claim")


def test_a_worker_refuses_what_would_finish_jobs_that_never_ran(server):
    async def function(job):
        pass
    for make in (lambda: memlink.Worker(connect(server), "q", function),
                 lambda: memlink.Worker(memlink.AsyncClient(), "q", print),
                 lambda: memlink.AsyncWorker(connect(server), "q", function)):
        pytest.raises(TypeError, make)
    pytest.raises(memlink.BadArgument, memlink.Worker, connect(server), [], print)


PROGRAMS = {
    "blocking": "memlink.Worker(memlink.Client(sys.argv[1]), 'q', work).run()",
    "async": """
async def main():
    worker = memlink.AsyncWorker(memlink.AsyncClient(sys.argv[1]), 'q',
                                 lambda job: asyncio.to_thread(work, job))
    await asyncio.gather(worker.run(), worker.run())
asyncio.run(main())"""}


@each_kind
@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM])
def test_a_signal_stops_a_worker_once_its_job_is_finished(server, client, kind, number):
    client.do("insert q # * -1 create=8/t:8/queue", "job")
    program = ("import asyncio, sys, memlink\n"
               "def work(job): print(flush=True); sys.stdin.read()\n" + PROGRAMS[kind])
    with subprocess.Popen([sys.executable, "-c", program, address(server)], env=ENVIRONMENT,
                          stdin=subprocess.PIPE, stdout=subprocess.PIPE) as worker:
        try:
            worker.stdout.readline()
            worker.send_signal(number)
            worker.stdin.close()
            assert worker.wait(TIMEOUT) == 0
        finally:
            worker.kill()
    assert client.everything("q") == []


def test_many_tasks_wait_in_one_thread_and_a_cancelled_one_takes_no_job(server, client):
    async def main():
        async with memlink.AsyncClient(address(server), timeout=TIMEOUT) as shared:
            await shared.create("q", 32768, "t:8", queue=True)
            tasks = [asyncio.create_task(shared.claim("q", wait="1h")) for _ in range(100)]
            await asyncio.to_thread(await_waiters, client, 100)
            for task in tasks[50:]:
                task.cancel()
            await asyncio.to_thread(await_waiters, client, 50)
            jobs = [(b"%d" % number).ljust(32768, b"\n") for number in range(200)]
            async with shared.pipeline() as batch:
                for job in jobs:
                    batch.insert("q", job)
                due = batch.count("q")
            taken = [claimed.rows[0].value for claimed in await asyncio.gather(*tasks[:50])]
            assert sorted(taken) == sorted(jobs[:50]) and due.value == 200
            assert values((await shared.claim("q", 999)).rows) == jobs[50:]
    asyncio.run(main())


def test_the_asyncio_client_has_every_command_and_follows_a_move(new_server):
    public = {name for name in dir(memlink.Client) if name[0] != "_"}
    assert public - set(dir(memlink.AsyncClient)) == set()
    cluster = Steered(new_server)
    source, target = cluster.shards
    keys = [source.key(), target.key()]

    async def main():
        client = memlink.AsyncClient.cluster(source.master.name, timeout=TIMEOUT)
        for number, key in enumerate(keys):
            await client.insert(key, number, create="0/0/sorted")
            await client.set(key, "item")
        assert [row.value for _, row in (await client.merge(keys)).rows] == [b"0", b"1"]
        assert await client.get_many(keys) == dict.fromkeys(keys, b"item")
        assert {key.decode() async for key in client.lists()} == set(keys)
        assert [values(page) async for page in client.pages(keys[1])] == [[b"1"]]
        assert [row.value async for row in client.rows(keys[0])] == [b"0"]
        assert [await client.master_of(key) for key in keys] == await client.masters()
        assert (await client.server(source.master.name).stats())["lists"] == "1"
        with pytest.raises(memlink.NoValue):
            await client.find(keys[0], 7)
        await client.pop(keys[0])
        waiter = asyncio.create_task(client.pop(keys[0], wait=600))
        await asyncio.to_thread(await_waiters, source.master.client, 1)
        cluster.begin_move(source, target, source.buckets).finish()
        await client.insert(keys[0], 7)
        assert values(await waiter) == [b"7"]
    asyncio.run(main())


def test_a_wait_adds_to_the_timeout_and_a_silent_server_still_times_out(server, client):
    client.do("create q 8 t:8 queue")
    assert connect(server, timeout=1).claim("q", wait=1.2) == (b"", [])
    with Scripted() as silent, pytest.raises(memlink.Timeout):
        asyncio.run(memlink.AsyncClient(address(silent), timeout=0.05).count("k"))
    ring = memlink.Client([address(server), "127.0.0.1:1"])
    pytest.raises(memlink.CrossBucket, ring.claim, "q", others=list("abcdefghijklmno"))
