"""Ordered lists and changes to a live list in `memlink`, its transfers and `memlink-check`."""

import json
import random
import signal
import subprocess

import pytest

from checker import check, check_json
from command_line import Tool
from harness import TIMEOUT, repeating, wait_for
from model import EVERYTHING, KINDS, ModelList
from steering import Steered
from transfers import command, digest, export, load, refusal


def test_the_tool_ranks_alters_renames_and_merges(server, client):
    memlink = Tool(server)
    assert memlink("put", "a", "x", "-5", "create=8/s9/order=-1") == "1\n"
    assert memlink("minsert", "b", "0", "x", "-4", "y", "7", "y", "0", "skip",
                   "create=8/s9/order=-1") == "2\n"
    assert memlink.json("adjust", "a", "x", "+1", "if=..0") == [
        dict(value="x", mask=[-4], tagged=False)]
    assert "NO_MATCH" in memlink.fails(1, "del", "a", "x", "if=0..")
    memlink("alter", "a", "maskformat=s9:54", "max=5")
    memlink("rename", "a", "c")
    memlink("mask", "c", "x", f":{2**53 + 1}")
    assert memlink("merge", "b", "c", "missing") == (
        "LIST  VALUE  MASK\n"
        "b     y      7\n"
        "b     x      -4\n"
        f"c     x      -4:{2**53 + 1}\n")
    first = memlink.json("merge", "c", "b", "count=1", "unique")
    assert memlink.json("merge", "c", "b", "unique", "cursor=" + first["cursor"]) == dict(
        cursor="0", rows=[dict(key="c", value="x", mask=[-4, str(2**53 + 1)], tagged=False)])
    assert f"give cursor={first['cursor']}\n" in memlink.fails(0, "merge", "c", "b", "count=1")
    assert memlink.json("stat", "c")["order"] == "-1"


@pytest.mark.parametrize("line, warns", [
    ("create f 0 sorted max=3", True), ("insert f 1 create=0/0/sorted/max=3", True),
    ("create f 0 t order=1 max=3", True), ("create f 0 t order=-1 max=3", False),
    ("create f 0 sorted max=3 drop=head", False), ("create f 0 sorted max=3 drop=tail", False),
    ("create f 0 max=3", False),
])
def test_the_tool_warns_of_a_cap_that_drops_the_newest(server, line, warns):
    assert ("give drop=head" in Tool(server).fails(0, *line.split())) == warns


def test_every_kind_of_list_survives_export_and_import(new_server):
    source, target = (new_server(name=name).start() for name in "ab")
    client, rng = source.connect(), random.Random(1)
    for number, (kind, values) in enumerate(KINDS):
        model = ModelList(f"list{number}", kind, values, rng, EVERYTHING)
        client.do(f"create {model.key} {kind}")
        for _ in range(300):
            client.ask(*model.step()[:2])
    client.do("minsert over # 0 create=0/t/order=-1/max_age=9d", "1 1 now\n1 2 now")
    client.do("alter over max=1 drop=none")
    # As a tool would that holds numbers as doubles.
    lines = [json.dumps(json.loads(line, parse_int=lambda digits: int(float(digits))))
             for line in export(source).splitlines()]
    for choice in "fail", "replace":
        load(target, "\n".join(lines).encode(), "--if-exists", choice)
        assert digest(target.connect()) == digest(client)


def test_a_table_becomes_an_ordered_list(server, client):
    load(server, b"value,votes,at\na,-3,5\nb,0,4000000000000\nc,12,4000000000000\n",
         *"--key k --maskformat s8:t --mask-column votes --mask-column at".split(),
         "--order", "-2,-1", "--max-age", "9d")
    wait_for(lambda: client.values("range k * 0 9") == ["c", "b"], "the old row to go")
    assert "line 3" in refusal(server, b"value,mask\na,1\nb,-129\n", "--key", "other",
                               "--maskformat", "s8")


def table(mark, rows=6000):
    return "\n".join(["key,value", *(f"k{i % 2},{mark}{i:0200}" for i in range(rows))]).encode()


def test_readers_never_see_half_of_a_list_that_an_import_replaces(server, client):
    load(server, table("a"))
    exported = export(server)
    client.do("expire k0 1d")

    def read():
        values = client.values("range k0 * 0 10000")
        assert len(values) == 3000 and len({value[0] for value in values}) == 1
    with repeating(read):
        for data in table("b"), exported, table("c"):
            load(server, data, "--if-exists", "replace")
    assert client.keys() == ["k0", "k1"] and client.values("range k1 * 0 1")[0][0] == "c"
    assert client.pairs("stat k0")["expires"] == "0"


def test_an_import_that_fails_or_is_stopped_leaves_nothing_aside(server, client, tmp_path):
    load(server, table("a", 10))
    before = digest(client)
    distant_duplicate = table("b") + b"\nk0,b" + b"0" * 200
    assert "nothing is imported" in refusal(server, distant_duplicate, "--if-exists", "replace",
                                            "--unique")
    client.do("config set list_memory_max 600k")
    assert "nothing is imported" in refusal(server, table("b"), "--if-exists", "replace")
    assert digest(client) == before

    client.do("config set list_memory_max 0")
    (tmp_path / "long.csv").write_bytes(table("c", 60_000))

    def stops_it_midway():
        with subprocess.Popen(command(server, "import", tmp_path / "long.csv", "--if-exists",
                                      "replace"), stdout=subprocess.DEVNULL) as tool:
            wait_for(lambda: len(client.keys()) > 2 or tool.poll() is not None, pause=0)
            tool.send_signal(signal.SIGINT)
            status = tool.wait(TIMEOUT)
        assert client.keys() == ["k0", "k1"]
        is_whole = client.do("count k0 *") == 30_000
        load(server, table("a", 10), "--if-exists", "replace")
        return status == -signal.SIGINT and not is_whole
    wait_for(stops_it_midway, "a signal to come in time")


@pytest.mark.memlinkd
def test_an_import_replaces_lists_all_over_a_cluster(new_server):
    a, b = Steered(new_server).shards
    keys = [a.key(), b.key(), "x" * 250, "{", "a{}b", "{tag}x"]
    for value in "old", "new":
        rows = "".join(f"{key},{value}\n" for key in keys)
        load(a.master, f"key,value\n{rows}".encode(), "--if-exists", "replace")
    lines = [json.loads(line) for line in export(b.master).splitlines()]
    assert sorted((line["key"], line["value"]) for line in lines if "value" in line) == sorted(
        (key, "new") for key in keys)


def test_the_checker_shows_each_new_record(server, client):
    client.do("put k # now:-1 0 create=8/t:s4/order=-1/max_age=1d", "a")
    client.rows("adjust k # 5m:+2 if=:-1", "a")
    client.do("alter k maskformat=t:s9")
    client.do("rename k other replace")
    server.stop()
    _, put, adjust, alter, rename, result = check_json(server.data, "--records")
    assert put["create"] == "8/t:s4/order=-1/max_age=86400000" and put["now"] > 10**12
    assert (adjust["deltas"], adjust["if"]) == ("5m:+2", ":-1")
    assert (alter["command"], rename["new_key"], rename["replace"]) == ("alter", "other", 1)
    assert (result["state"], result["elements"]) == ("sound", 1)
    assert "line 2: alter k 8 t:s9 order=-1 max_age=86400000\n" in check(server.data, "--records")
