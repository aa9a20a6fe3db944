"""`now`, spans and `max_age`. Only a master reads the clock."""

import random
import signal
import time

import pytest

from faults import STEPPED_CLOCK, step_clock
from harness import format_rows, wait_for
from model import EVERYTHING, ModelList
from replicas import await_equal, slave_of
from steering import Steered

HOUR, DAY = 3_600_000, 86_400_000


def now():
    return time.time_ns() // 1_000_000


def times(client, key):
    return {value.decode(): int(mask.split(":")[0].split()[0])
            for value, mask in client.everything(key)}


def test_now_is_the_masters_and_stays_so_on_a_slave_and_after_a_restart(new_node):
    master = new_node("master", wrapper=STEPPED_CLOCK)
    slave = new_node("slave", slave_of(master), wrapper=STEPPED_CLOCK)
    step_clock(slave, 10 * 86400)
    client = master.client
    start = now()
    client.do("insert k # now:1 0 create=8/t:4/order=1", "a")
    client.do("put k # now-90d 0", "b")
    client.do("minsert k # 0", format_rows([("c", "now+500ms:2"), ("d", "NOW+1500"), ("e", 5),
                                            ("f", "now-2d")]))
    client.do("mask k # now+2h if=..now", "e")
    client.rows("adjust k # -30s:+1 if=now-1h..", "a")
    assert client.ask("del k # if=now..", "b").startswith("300 NO_MATCH")
    assert client.do("delmask k now-3d..now-1d") == 1
    end = now()
    found = times(client, "k")
    for value, offset in dict(a=-30_000, b=-90 * DAY, c=500, d=1500, e=2 * HOUR).items():
        assert start <= found[value] - offset <= end, value
    assert found["d"] - found["c"] == 1000
    assert client.values("range k ..now-1d,now+1h.. 0 9") == ["b", "e"]
    await_equal(master, slave)
    step_clock(master, -5 * 86400)
    assert times(master.restart(signal.SIGKILL), "k") == times(slave.client, "k") == found


def test_a_bad_time_is_refused_with_the_cause(client):
    client.do("insert k # 5:1 0 create=8/t:4", "a")
    for line, cause in [
        ("insert k # now+1w 0", "now+1w"), ("insert k # now+ 0", "now+"),
        ("insert k # :now 0", "now"), ("insert k # now-99999d 0", "now-99999d"),
        (f"insert k # {2**44} 0", str(2**44)), ("insert k # -1 0", "-1"),
        ("insert k # :-0 0", "-0"), ("insert k # :+1 0", "+1"),
        ("adjust k # :5m", "5m"), ("adjust k # now", "now"), ("adjust k # -6", "OUT_OF_RANGE"),
        ("insert k2 # * 0 create=8/t:4/order=2/max_age=1d", "first ordering field is a time"),
        ("insert k2 # * 0 create=8/t/order=1/max_age=0", "from 1ms"),
    ]:
        reply = client.ask(line, "a")
        assert reply.startswith("300 ") and cause in reply, (line, reply)
    assert "first ordering field" in client.ask("alter k max_age=1d")
    assert client.everything("k") == [(b"a", "5:1")] and client.pairs("stat")["lists"] == "1"


@pytest.mark.threaded
@pytest.mark.parametrize("order", ["1", "-1"])
def test_old_elements_go_hidden_or_not_and_the_log_says_so(new_node, order):
    master = new_node("master", "block_data_count=7")
    slave = new_node("slave", slave_of(master))
    client = master.client
    client.do(f"create k 0 t order={order} max_age=1h")
    client.do("insert k # now 0", 1)
    client.do("minsert k # 0", format_rows(
        (number, f"now-{HOUR - 300}" + " del" * (number % 2)) for number in range(2, 3002)))
    wait_for(lambda: client.do("count k * all") == 1, "the old elements to go")
    client.do("insert k # now 0", 2)
    client.rows("adjust k # -2h", 1)
    wait_for(lambda: list(times(client, "k")) == ["2"], "the changed element to go")
    await_equal(master, slave)
    assert master.client.stats("lists")["aged_elements"] == "3001"
    assert list(times(master.restart(signal.SIGKILL), "k")) == ["2"]


class AgingList(ModelList):
    """Its times are whole days from `today`, so none ends while a day's commands run."""

    def __init__(self, order, rng):
        commands = {name: weight for name, weight in EVERYTHING.items() if name != "adjust"}
        super().__init__(f"k{order}", f"0 t:s3 order={order} max_age=36h", 200, rng, commands)
        self.today = now()

    def number(self, field):
        return self.today + self.rng.randint(-1, 2) * DAY if field == "t" else super().number(field)

    def mask(self):
        text, fields = super().mask()
        return (text, fields) if fields[0] else self.mask()

    def pass_a_day(self):
        self.today += DAY
        self.elements = [e for e in self.elements if e.fields[0] >= self.today - DAY]


def test_lists_with_an_age_limit_agree_with_the_model_through_kills_and_promotions(new_node):
    master = new_node("first", "block_data_count=3", wrapper=STEPPED_CLOCK)
    slave = new_node("second", slave_of(master), wrapper=STEPPED_CLOCK)
    rng = random.Random(1)
    lists = [AgingList(order, rng) for order in ("1", "-1,2")]
    for model in lists:
        master.client.do(f"create {model.key} {model.kind}")
    for day, event in enumerate(["nothing", "kill", "promote", "dump", "kill"], 1):
        for model in rng.choices(lists, k=500):
            model.play(master.client)
        await_equal(master, slave)
        if event == "dump":
            master.client.do("dump")
        if event == "kill":
            master.restart(signal.SIGKILL)
        if event == "promote":
            master.follow(slave)
            slave.client.do("role master")
            master, slave = slave, master
        for node in master, slave:
            step_clock(node, day * 86400)
        for model in lists:
            model.pass_a_day()
            wait_for(lambda: slave.client.everything(model.key) == model.rows(), "a day's removals")
    await_equal(master, slave)


@pytest.mark.parametrize("event", ["dump", "kill", "rename", "alter", "memory limit"])
def test_the_age_limit_still_holds_after(new_server, event):
    server = new_server(wrapper=STEPPED_CLOCK).start()
    client, key = server.connect(), "k"
    client.do("create k 8 t order=-1" + " max_age=1d" * (event != "alter"))
    client.do("minsert k # 0", format_rows([("old", "now"), ("new", "now+2d")]))
    if event == "dump":
        client.do("dump")
    if event in ("dump", "kill"):
        client = server.restart(signal.SIGKILL)
    if event == "rename":
        client.do(f"rename k {(key := 'other')}")
    if event == "alter":
        client.do("alter k maskformat=t:3 max_age=1d")
    if event == "memory limit":
        client.do("config set list_memory_max 1")
    assert client.pairs(f"stat {key}")["max_age"] == str(DAY) and len(times(client, key)) == 2
    step_clock(server, 2 * 86400)
    wait_for(lambda: list(times(client, key)) == ["new"], "the old element to go")


def test_a_slave_removes_nothing_until_it_is_promoted(new_node):
    master = new_node("master")
    slave = new_node("slave", slave_of(master), wrapper=STEPPED_CLOCK)
    step_clock(slave, 2 * 86400)
    for key, age in ("k", "1d"), ("brief", "1"):
        master.client.do(f"insert {key} # now 0 create=8/t/order=1/max_age={age}", "a")
    wait_for(lambda: master.client.do("count brief *") == 0, "a round of removals")
    await_equal(master, slave)
    assert slave.client.do("count k *") == 1
    slave.client.do("role master")
    wait_for(lambda: slave.client.do("count k *") == 0, "the new master to remove it")


def test_the_age_limit_moves_with_its_bucket(new_server):
    cluster = Steered(new_server, wrapper=STEPPED_CLOCK)
    a, b = cluster.shards
    key = a.key()
    a.master.client.do(f"minsert {key} # 0 create=8/t/order=-1/max_age=1d", format_rows(
        [("first", f"now-{DAY - 60_000}"), ("second", f"now-{DAY - 180_000}"), ("last", "now")]))
    move = cluster.begin_move(a, b, a.buckets)
    move.pump()
    for node in a.master, b.master:
        step_clock(node, 120)
    wait_for(lambda: len(times(a.master.client, key)) == 2, "the source to remove the first")
    move.finish()
    assert list(times(b.master.client, key)) == ["last", "second"]
    step_clock(b.master, 240)
    wait_for(lambda: list(times(b.master.client, key)) == ["last"], "the target to go on")
