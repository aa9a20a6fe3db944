"""A server in a control group with a memory limit refuses to grow before it would be killed."""

import contextlib
import os
import pathlib

import pytest

from harness import SANITIZED, format_rows, frame, wait_for
from replicas import slave_of

LIMIT = 96 << 20
ROWS = format_rows([("x" * 250, 0)] * 1000)

pytestmark = pytest.mark.skipif(SANITIZED, reason="a sanitizer's own memory fills the group")


def own_group():
    """The folder of this process's memory group, and the name of a limit's file in it."""
    lines = [line.split(":", 2) for line in pathlib.Path("/proc/self/cgroup").read_text().split()]
    for _, controllers, path in lines:
        if "memory" in controllers.split(","):
            return pathlib.Path("/sys/fs/cgroup/memory" + path), "memory.limit_in_bytes"
    return pathlib.Path("/sys/fs/cgroup" + lines[-1][2]), "memory.max"


@pytest.fixture
def contained():
    """Options for a server, which put it in a new group below this process's own."""
    parent, limit_file = own_group()
    group = parent / f"memlink-test-{os.getpid()}"
    with contextlib.ExitStack() as stack:
        try:
            group.mkdir()
            stack.callback(group.rmdir)
            (group / limit_file).write_text(str(LIMIT))
        except OSError:
            pytest.skip("cannot make a control group; the unit tests read prepared files")
        yield dict(wrapper=["sh", "-c", 'echo $$ > "$0" && exec "$@"', str(group / "cgroup.procs")])


def fill(client):
    client.do("create board 255 4")
    for batches in range(2 * LIMIT // len(ROWS)):
        if (reply := client.ask("minsert board # -1", ROWS)) != "200 1000":
            return batches, reply
    return None, "never refused"


@pytest.mark.parametrize("rows_a_pop", [500, 10_000])
def test_lists_are_refused_shortly_before_the_limit(contained, new_server, rows_a_pop):
    server = new_server(**contained).start()
    client = server.connect()
    assert "memory limit is 96 MiB" in server.log() and "list_memory_max is none" in server.log()
    batches, reply = fill(client)
    assert reply.startswith("400 NO_MEMORY the container")
    assert batches * len(ROWS) > LIMIT / 2
    assert client.stats("lists")["container_memory_max"] == str(LIMIT)
    client.do("dump")
    client = server.restart()
    assert client.do("count board *") == 1000 * batches
    for _ in range(50_000 // rows_a_pop):
        client.ask(f"pop board head {rows_a_pop}")
    for _ in range(30):
        wait_for(lambda: client.ask("minsert board # -1", ROWS) == "200 1000", "room")


def test_settings_that_fit_get_no_warning(contained, new_server):
    server = new_server("list_memory_max=32m;cache_size=32m", **contained).start()
    assert "container" not in server.log()


@pytest.mark.parametrize("kv_mode", ["cache", "durable"])
def test_items_are_evicted_or_refused_before_the_limit(contained, new_server, kv_mode):
    client = new_server(f"cache_size=1g;kv_mode={kv_mode}", **contained).start().connect()
    replies = set()
    for number in range(3 * LIMIT // 2 // 100_000):
        client.send(frame(f"set k{number} 0 0 #", b"x" * 100_000))
        replies.add(client.line().split()[0])
    assert replies == ({"STORED"} if kv_mode == "cache" else {"STORED", "SERVER_ERROR"})
    assert LIMIT / 2 < int(client.stats()["bytes"]) < LIMIT


def test_a_slave_stops_following_rather_than_be_killed(contained, new_node):
    master = new_node("master")
    slave = new_node("slave", slave_of(master), **contained)
    slave.await_link()
    master.client.do("create board 255 4")
    for _ in range(LIMIT // len(ROWS)):
        master.client.do("minsert board # -1", ROWS)
    slave.await_error("the container is close to its memory limit")
    assert slave.client.do("count board *") > 200_000
