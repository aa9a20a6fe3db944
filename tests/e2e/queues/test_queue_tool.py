"""Queues in the `memlink` command."""

from command_line import Tool
from harness import format_rows, repeating
from jobs import claim, jobs_of, waiting


def test_claim_dead_and_top_show_a_queue(server, client):
    tool = Tool(server)
    for key in "idle", "q":
        tool("create", key, "4096", "t:8", "queue", "attempts=5")
    client.do("minsert q # -1", "1 a now-2h\n1 b now-1h\n2 \x1b[ 7:5 del")
    claimed = tool.json("claim", "idle", "1", "30s", "wait=1s", "or=none", "or=q")
    assert (claimed["key"], claimed["rows"][0]["value"]) == ("q", "a")
    assert tool.json("claim", "idle", "1", "30s") == {"key": None, "rows": []}
    assert tool.json("pop", "idle", "wait=1ms") == []
    assert tool("dead", "q").split() == "# VALUE MASK TAG 0 \\x1b[ 7:5 del".split()
    waiting(server, "claim idle 1 1s wait=1h")
    top = ["top", "--count", "1", "--interval", "0.001"]
    assert [line.split(None, 1)[1] for line in tool(*top).splitlines() if "Queue" in line] == [
        "q: 1 due, the oldest for 1h 0m; 1 not due, 1 dead, 0 waiting",
        "idle: 0 due, the oldest for 0s; 0 not due, 0 dead, 1 waiting"]
    assert tool.json(*top)["queues"][1] == dict(key="idle", due=0, not_due=0, dead=0, waiting=1,
                                                oldest_due_ms=0)
    assert tool("claim", "q", "1", "30s").split()[:5] == ["QUEUE", "VALUE", "MASK", "q", "b"]
    tool("create", "plain")
    for command in "dead", "revive":
        assert "without queue" in tool.fails(1, command, "plain")


def test_revive_gives_equal_dead_jobs_new_attempts_while_a_worker_claims(server, client):
    tool, worker, taken = Tool(server), server.connect(), []
    client.do("create q 8 t:8:s4 queue attempts=2")
    client.do("minsert q # -1", format_rows((number % 3, "7:2:-1 del") for number in range(2400)))

    def work():
        taken.extend((claim(worker, "q 50 1h wait=10ms") or ("", []))[1])
    with repeating(work):
        assert tool("revive", "q", "1") == "800\n"
        assert set(client.values("range q * 0 9999 tagged")) == {"0", "2"}
        assert tool("revive", "q") == "1600\n"
    while jobs_of(client, "q")[0]:
        work()
    assert jobs_of(client, "q") == (0, 2400, 0) and len(taken) == 2400
    assert {mask.split(":", 1)[1] for _, mask in taken} == {"1:-1"}
