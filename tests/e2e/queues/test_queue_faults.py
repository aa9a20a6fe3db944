"""Producers and workers on a real cluster, through a seeded series of faults."""

import collections
import contextlib
import itertools
import os
import random
import sys

import pytest

from clusters import Program
from harness import ROOT, repeating, wait_for
from python_client import memlink
from steering import keys_in

pytestmark = pytest.mark.costly
LEASE_MS = 300


class Workload:
    def __init__(self, cluster, rng):
        self.cluster, self.rng, self.client = cluster, rng, cluster.client()
        self.queues = [keys_in({bucket})[0] for bucket in (0, 300, 700, 1000)]
        for key in self.queues:
            self.client.create(key, 4096, "t:8", queue=True, attempts=4)
        self.accepted, self.numbers, self.logs = set(), itertools.count(), []
        self.workers = [self.start_worker() for _ in range(3)]

    def start_worker(self):
        self.logs.append(self.cluster.folder / f"worker{len(self.logs)}.log")
        worker = Program([sys.executable, "-B", ROOT / "tests/e2e/support/queue_worker.py",
                          self.rng.random(), LEASE_MS, ",".join(self.queues),
                          *(node.name for node in self.cluster.nodes)], self.logs[-1]).start()
        self.cluster.stack.callback(worker.stop)
        return worker

    def producer(self):
        rng = random.Random(self.rng.random())

        def produce():
            name = rng.choices(["job", "poison"], [30, 1])[0] + str(next(self.numbers))
            with contextlib.suppress(memlink.OutcomeUnknown):
                self.client.insert(rng.choice(self.queues), name.ljust(rng.choice([20, 3000])),
                                   rng.choice(["*", "*", "now+100ms"]))
                self.accepted.add(name)
        return produce

    def events(self):
        return [line.split() for log in self.logs for line in log.read_text().splitlines()]

    def await_progress(self):
        def size():
            return sum(log.stat().st_size for log in self.logs)
        goal, jobs = size() + 10_000, len(self.accepted) + 100
        wait_for(lambda: size() > goal and len(self.accepted) > jobs, "jobs to flow")

    def kill_worker(self):
        self.workers.pop(self.rng.randrange(len(self.workers))).stop()
        self.workers.append(self.start_worker())


def crash(cluster, shard):
    master = cluster.members(shard)[0]
    master.kill()
    master.start()


def fail_over(cluster, shard):
    master = cluster.members(shard)[0]
    master.agent.stop(), master.kill()
    cluster.await_successor(master)
    master.start(), master.agent.start()


@pytest.mark.parametrize("seed", range(int(os.environ.get("MEMLINK_TEST_SEEDS", 1))))
def test_every_accepted_job_ends_finished_once_or_dead_and_no_lease_is_broken(new_cluster, seed):
    cluster, rng = new_cluster(settings="sync_replicas=1").start(a=2, b=2), random.Random(seed)
    load = Workload(cluster, rng)
    faults = [lambda: crash(cluster, "a"), lambda: fail_over(cluster, "a"),
              lambda: cluster("remove-shard", "b")]
    rng.shuffle(faults)
    with repeating(load.producer(), load.producer()):
        for fault in faults:
            load.await_progress()
            load.kill_worker()
            fault()
            cluster.await_status(lambda status: status["serving"] and all(
                status["states"].get(node.name) == "up" for node in cluster.members("a")))
            load.await_progress()
            load.kill_worker()
    wait_for(lambda: not any(map(load.client.count, load.queues)), "the queues to drain")
    for worker in load.workers:
        worker.stop()

    dead = [row.value.split()[0].decode() for key in load.queues
            for row in load.client.rows(key, select="tagged")]
    events = collections.defaultdict(list)
    for kind, *words in load.events():
        events[kind].append(words)
    finished = [name for name, in events.pop("finished")]
    # A worker may die, or lose its server, between its `del` and the reply.
    tried = {name for name, in events.pop("finishing")}
    assert load.accepted <= tried | set(dead)
    assert len(set(finished + dead)) == len(finished + dead)
    assert {name for name in load.accepted if name.startswith("poison")} <= set(dead)
    claims = sorted((name, int(end), int(count)) for name, end, count in events.pop("claimed"))
    again = [(first, second) for first, second in itertools.pairwise(claims)
             if first[0] == second[0]]
    for (_, end, count), (_, next_end, next_count) in again:
        assert next_end - LEASE_MS >= end and count < next_count <= 4
    assert not events and again and dead
    print(f"{len(load.accepted)} accepted, {len(finished)} finished, {len(dead)} dead, "
          f"{len(load.accepted - set(finished + dead))} finished unheard, {len(claims)} claims")
