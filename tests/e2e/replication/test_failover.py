"""Three real servers under seeded writes, kills, cut and stalled links, dumps and promotions."""

import concurrent.futures
import contextlib
import itertools
import os
import random
import signal

import pytest

from harness import frame, wait_for
from model import ModelList
from replicas import await_equal

KINDS = ["12 4:1", "0 3 sorted", "3 2 max=50", "0 t:s4 order=-1"]


class Trio:
    """Each server reaches each other one through a relay of its own."""

    def __init__(self, new_node, new_relay, rng, replicas):
        self.rng, self.replicas = rng, replicas
        common = "timeout=1;kv_mode=durable"
        self.nodes = [new_node(name, f"{common};block_data_count={blocks};binlog_keep={keep}")
                      for name, blocks, keep in [("a", 512, "1g"), ("b", 3, "20k"), ("c", 16, 0)]]
        self.relays = {pair: new_relay(pair[1]) for pair in itertools.permutations(self.nodes, 2)}
        self.master = self.nodes[0]
        self.models = [ModelList(f"list{i}", kind, 200, rng) for i, kind in enumerate(KINDS)]
        for model, kind in zip(self.models, KINDS):
            self.master.client.do(f"create {model.key} {kind}")
        self.master.client.do("create receipts 0 0 unique")
        self.receipts = itertools.count()
        self.answered = set()
        self.histories = []  # Of the masters, in their order.
        for node in self.nodes:
            node.settings += f";sync_replicas={replicas}"
            node.client.do(f"config set sync_replicas {replicas}")
        self.repoint()
        self.settle()

    def slaves(self):
        return [node for node in self.nodes if node is not self.master]

    def repoint(self):
        first, second = self.rng.sample(self.slaves(), 2)
        first.follow(self.relays[first, self.master])
        second.follow(self.relays[second, self.rng.choice([self.master, self.master, first])])
        self.histories.append(self.master.role()["history"])

    def request(self):
        if self.rng.random() < 0.7:
            return self.rng.choice(self.models).step()[:2]
        line = self.rng.choice(["ms {} #", "ms {} # T9000", "ms {} # MA", "ma {} N0", "md {}",
                                "md {} I", "mg {} T0", "flush_all"]).format(self.rng.randrange(20))
        return line, "1" if "#" in line else None

    def write(self, client, requests):
        with contextlib.suppress(ConnectionError):
            for batch in (requests[:10], requests[10:20], requests[20:]):
                client.send(b"".join(frame(*request) + frame("insert receipts # * -1", receipt)
                                     for request, receipt in batch))
                for _, receipt in batch:
                    if str(client.reply()).startswith(("500", "SERVER_ERROR 500")):
                        return
                    if client.reply() == "200":
                        self.answered.add(str(receipt))

    def step(self):
        """One fault, while two clients write."""
        fault = self.rng.choices(
            [self.kill, self.cut, self.stall, self.heal, self.dump, self.fail_over, self.settle],
            [3, 2, 3, 2, 4, 4, 1])[0]
        loads = [[(self.request(), next(self.receipts)) for _ in range(60)] for _ in range(2)]
        head_start = len(self.answered) + self.rng.randrange(60)
        with concurrent.futures.ThreadPoolExecutor() as pool:
            writers = [pool.submit(self.write, self.master.connect(), load) for load in loads]
            wait_for(lambda: len(self.answered) >= head_start or all(w.done() for w in writers))
            self.writers = writers
            fault()
        for writer in writers:
            writer.result()

    def kill(self):
        node = self.rng.choice(self.nodes)
        node.restart(signal.SIGKILL)
        if node is self.master:
            self.histories.append(node.role()["history"])

    def cut(self):
        for relay in self.rng.sample(list(self.relays.values()), 4):
            relay.cut()

    def stall(self):
        slave = self.rng.choice(self.slaves())
        for other in self.nodes:
            if other is not slave:
                self.relays[slave, other].allowance = self.rng.choice([0, 300, 3000])

    def heal(self):
        for relay in self.relays.values():
            relay.flow()

    def dump(self):
        reply = self.rng.choice(self.nodes).client.ask("dump")
        assert reply == "200" or reply.startswith("400 LOADING")

    def progress(self, node):
        """As docs/replication.md orders slaves: by the latest history, and then by line."""
        role = wait_for(lambda: (role := node.role())["link"] != "loading" and role)
        known = [role["history"], *role["past_histories"].split(",")]
        latest = max(self.histories.index(h) for h in known if h in self.histories)
        return latest, int(role["line"])

    def fail_over(self):
        old = self.master
        old.kill()
        self.master = (max(self.slaves(), key=self.progress) if self.replicas
                       else self.rng.choice(self.slaves()))
        self.master.client.do("role master")
        concurrent.futures.wait(self.writers)
        self.check_receipts()
        old.start()
        if not self.replicas and self.rng.random() < 0.5:
            old.client.ask("insert receipts # * 0", next(self.receipts))
        self.repoint()

    def check_receipts(self):
        held = {value.decode() for value, _ in self.master.client.everything("receipts")}
        assert not self.replicas or self.answered <= held

    def settle(self):
        self.heal()
        concurrent.futures.wait(getattr(self, "writers", []))
        await_equal(self.master, *self.slaves())
        self.check_receipts()


@pytest.mark.threaded
@pytest.mark.parametrize("seed", range(int(os.environ.get("MEMLINK_TEST_SEEDS", 1))))
@pytest.mark.parametrize("replicas", [0, 1])
@pytest.mark.costly
def test_three_servers_end_equal_and_lose_no_confirmed_write(new_node, new_relay, replicas, seed):
    trio = Trio(new_node, new_relay, random.Random(2 * seed + replicas), replicas)
    for _ in range(40):
        trio.step()
    trio.settle()
    assert trio.answered and len(trio.histories) > 3
    for model in trio.models:
        assert len({tuple(node.client.everything(model.key)) for node in trio.nodes}) == 1
