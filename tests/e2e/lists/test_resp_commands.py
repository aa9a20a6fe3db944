"""List commands in Redis's wire protocol: their words, their replies and their refusals."""

import random
import re

import pytest

from harness import ROOT, free_port, wait_for
from jobs import await_waiters
from replicas import await_equal, slave_of
from resp import RespClient, array
from steering import Steered, bucket_of

pytestmark = pytest.mark.memlinkd


@pytest.fixture(params=[2, 3])
def redis(server, request):
    return RespClient(server.connect(), request.param)


def test_each_form_of_reply(redis, client):
    assert redis.ask("ml.Create b 8 4:s9 unique") == "OK"
    assert redis("ML.INSERT", "b", b"a\r\n\0 ", "3:-200", 0) == "OK"
    assert redis("ML.MINSERT", "b", -1, 3, "skip", "1", "x", "2:1 del", "skip", "*", "skip") == 2
    rows = [[b"a\r\n\0 ", b"3:-200", 0], [b"skip", b"1:0", 0], [b"x", b"2:1", 1]]
    assert redis.ask("ML.RANGE b * 0 9 all") == rows
    assert redis.ask("ML.RANGE b * 9 9") == [] and redis.ask("ML.COUNT b * tagged") == 1
    assert redis.ask("ML.FIND b x") == rows[2:]
    assert redis.ask("ML.ADJUST b skip :-1") == [[b"skip", b"1:-1", 0]]
    assert redis.ask("ML.LISTS 0 9") == redis("ML.LISTS", 0, 9, "") == [b"0", [b"b"]]
    assert redis.ask("ML.LISTS 0 9 z") == [b"0", []]
    for line in ["stat b", "stat", "config get", "role", "digest b"]:
        assert redis.pairs("ML." + line) == client.pairs(line)
    assert redis("ML.CONFIG", "set", "list_memory_max", "8 GiB") == "OK"
    assert redis.pairs("ML.CONFIG get list_memory_max") == {"list_memory_max": str(8 << 30)}
    assert redis.ask("ML.DUMP") == redis.ask("ML.PING") == "OK"
    assert redis.ask(f"ML.PUT n {2**64 - 1} * 0 create=0/0") == 1
    assert redis.ask("ML.POP n tail 5") == [[b"%d" % (2**64 - 1), b"*", 0]]
    assert redis.ask("ML.RMKEY none") == "NO_LIST there is no list 'none'"


@pytest.mark.parametrize("valuelen", [0, 9, 10, 99, 100, 255, 32768])
def test_rows_of_every_width_equal_those_of_the_text_protocol(server, client, valuelen):
    redis, rng = RespClient(server.connect()), random.Random(valuelen)
    for key, fields, mask in [("narrow", "4", "7"), ("none", "0", "*"),
                              ("wide", ":".join(["s4"] * 15), ":".join(["-8"] * 15))]:
        values = [rng.randbytes(valuelen) or 10**(i % 20) - 1 for i in range(30)]
        assert redis("ML.MINSERT", key, 0, 30, *(word for v in values for word in (v, mask)),
                     f"create={valuelen}/{fields}") == 30
        for line in (f"range {key} * 0 99", f"range {key} * 3 20 desc"):
            assert [(v, m.decode()) for v, m, _ in redis.ask("ML." + line)] == client.rows(line)


def test_a_merge_names_each_rows_list_and_pages_by_its_cursor(redis):
    for key, numbers in [("desc", [1, 4, 5]), ("b", [2, 3, 5])]:
        redis("ML.MINSERT", key, 0, 3, *(w for n in numbers for w in (n, n)), "create=0/4/sorted")
    cursor, seen = "0", []
    while cursor != b"0":
        cursor, page = redis("ML.MERGE", "2..", 2, cursor, 3, "none", "desc", "b", "desc", "unique")
        seen += page
    assert seen == [[key, b"%d" % n, b"%d" % n, 0]
                    for key, n in [(b"desc", 5), (b"desc", 4), (b"b", 3), (b"b", 2)]]
    assert redis.ask("ML.MERGE * 5 0 0") == [b"0", []]


@pytest.mark.threaded
def test_a_claim_waits_and_keeps_the_requests_behind_it_in_order(redis, server, client):
    client.do("create q 8 t:4 queue")
    assert redis.ask("ML.CLAIM q 1 1m") is redis.ask("ML.CLAIM q 1 1m wait=1ms") is None
    redis.send(array("ML.CLAIM", "none", 5, "1m", "wait=1h", "or=q") + array("ECHO", "after"))
    await_waiters(client, 1)
    redis.send(array("ECHO", "x" * 100_000))
    client.do("insert q # * -1", "job")
    key, [[job, receipt, tagged]] = redis.reply()
    assert (key, job, tagged, redis.reply()) == (b"q", b"job", 0, b"after")
    assert redis.reply() == b"x" * 100_000
    assert redis("ML.DEL", "q", job, "if=:2").code == "NO_MATCH"
    assert redis("ML.DEL", "q", job, b"if=" + receipt) == "OK"
    redis.send(array("ML.POP", "q", "head", 1, "wait=1h"))
    await_waiters(client, 1)
    server.stop()
    assert redis.reply().code == "BUSY"


def test_a_wrong_request_names_its_cause_and_changes_nothing(redis, client):
    client.do("insert b # 1 0 create=4/4/sorted", "v")
    before = client.pairs("digest")
    for words, cause in [
            (["INSERT", "b", "v"], "too few arguments; usage: ML.INSERT key value mask pos"),
            (["INSERT", "b", "w", "*", 0, "noreply"], "unexpected 'noreply'"),
            (["INSERT", "a b", "v", "*", 0], "has a space"), (["DEL", "b", ""], "1 byte"),
            (["INSERT", "", "v", "*", 0, "create=4/4"], "an argument is empty"),
            (["STAT", ""], "an argument is empty"), (["DELMASK", "b", ""], "an argument is empty"),
            (["RENAME", "b", ""], "an argument is empty"),
            (["DELMASK", "b", "1\r\n+OK"], "\\x0d\\x0a"),
            (["DELMASK", "b", "1," * 5000 + "1"], "TOO_LARGE the arguments have 10002 bytes"),
            (["RANGE", "b", "*", 0, 9, *["all"] * 99], "too many arguments"),
            (["MINSERT", "b", 0], "usage: ML.MINSERT key pos nrows value mask ... [create="),
            (["MINSERT", "b", 0, 2, "w", "*"], "nrows is '2'"),
            (["MINSERT", "b", 0, 2**63, "w", "*"], "nrows is"),
            (["MINSERT", "b", 0, 1, "w", "*", "x", "*"], "unexpected 'x'"),
            (["MINSERT", "b", 0, 1, "w", "1\n1 x 1"], "row 1: mask"),
            (["MINSERT", "b", 0, 2, "w", "*", "x", ""], "row 2: the mask is missing"),
            (["MINSERT", "b", 0, 1, "w" * (1 << 20), "*"], "TOO_LARGE the data has"),
            (["MERGE", "*", 5, 0, 2, "b"], "nkeys is '2'"),
            (["MERGE", "*", 5, 0, 2, "b", ""], "key 2: it is empty"),
            (["MERGE", "*", 5, 0, 1, "b\nb"], "key 1: key"),
            (["MERGE", "*", 5, "data", 2, "0", "b"], "the cursor must be 0"),
            (["MERGE", "*", 5, 0, 1001, *["b"] * 1001], "TOO_LARGE a merge takes at most")]:
        reply = redis("ML." + words[0], *words[1:])
        assert reply.code in ("BAD_ARGUMENT", "TOO_LARGE") and cause in reply, words[:6]
    assert client.pairs("digest") == before


def test_a_reply_that_is_too_large_takes_nothing_out(redis, client):
    client.do("create b 32768 0")
    for _ in range(36):
        assert redis("ML.MINSERT", "b", 0, 30, *["v" * 32768, "*"] * 30) == 30
    assert redis.ask("ML.POP b head 1080").code == "TOO_LARGE"
    assert len(redis.ask("ML.POP b head 1000")) == 1000 and redis.ask("ML.COUNT b *") == 80


def test_the_table_of_commands_is_what_command_lists(redis):
    names = re.findall(r"^\| \d+ \| `(\w+)", (ROOT / "docs/protocol.md").read_text(), re.M)
    assert sorted(entry[0].decode() for entry in redis("COMMAND")) == sorted(
        "ml." + name for name in names)
    assert redis("COMMAND", "COUNT") == len(names)
    assert redis.ask("COMMAND INFO ml.rename get") == [[b"ml.rename", -3, ["write"], 1, 2, 1], None]
    assert len(redis.ask("COMMAND DOCS")) == len(names) * (4 - redis.version)


def test_rediss_commands_are_refused_with_the_nearest(redis):
    for name, hint in [("LPUSH", "ML.INSERT key value mask pos"), ("zadd", "ML.PUT"),
                       ("DEL", "ML.RMKEY"), ("KEYS", "ML.LISTS"), ("RANGE", "ML.RANGE"),
                       ("ML.RNAGE", "ML.RANGE"), ("ML.LRANGE", "ML.RANGE"),
                       ("SET", "set, which needs a memcached client"), ("EVAL", "start with ML."),
                       ("", "start with ML."), ("a\r\n+OK" * 99, "start with ML.")]:
        reply = redis(name, "k", "v")
        assert reply.startswith("ERR unknown command '") and hint in reply, name


@pytest.mark.parametrize("end, reply", [("EXEC", "EXECABORT"), ("discard", "OK")])
def test_nothing_runs_after_multi(redis, client, end, reply):
    requests = ["MULTI", "ML.CREATE b 4 0", "PING", "MULTI", "HELLO 3", end, "ML.CREATE c 4 0", end]
    redis.send(b"".join(array(*request.split()) for request in requests))
    assert [redis.reply().split()[0] for _ in requests] == ["ERR"] * 5 + [reply, "OK", "ERR"]
    assert client.keys() == ["c"]


def test_what_clients_send_of_their_own_accord(server):
    redis = RespClient(server.connect())
    for line in ["SELECT 0", "client setname a", "CLIENT SETINFO lib-name a"]:
        assert redis.ask(line) == "OK"
    assert [redis.ask(line) for line in ("PING", "ping a", "ECHO b")] == ["PONG", b"a", b"b"]
    for line in ["SELECT 1", "ECHO", "CLIENT KILL a", "CLIENT SETNAME", "AUTH a", "COMMAND X",
                 "HELLO 3 AUTH a b", "HELLO 3 AUTH a", "HELLO 3 X", "HELLO 3 SETNAME"]:
        assert redis.ask(line).code == "ERR", line
    assert redis.ask("HELLO 4").code == redis.ask("HELLO x").code == "NOPROTO"
    assert redis.ask("HELLO")[:2] == [b"server", b"memlink"]
    assert b"\r\nrole:master\r\n" in redis.ask("INFO") and b"role" not in redis.ask("INFO server")
    redis.version = 3
    assert redis.ask("HELLO 3 SETNAME a")[b"role"] == b"master"
    redis.version = 2
    assert isinstance(redis.ask("HELLO 2"), list)
    redis.send(array("QUIT") + array("ML.CREATE", "b", 4, 0))
    assert redis.reply() == "OK" and redis.is_closed() and server.connect().keys() == []


def test_limits_and_roles_have_their_named_errors(new_node):
    port = free_port()
    master = new_node("master", f"list_memory_max=200k;read_port={port}",
                      flags=["-l", f"127.0.0.1:{port}"])
    slave = new_node("slave", slave_of(master))
    slave.await_link()
    master.client.do("config set sync_replicas 1")
    redis, follower = RespClient(master.connect()), RespClient(slave.connect(), 3)
    count = 0
    while (reply := redis("ML.INSERT", "b", "v" * 5000, "*", 0, "create=5000/0")) == "OK":
        count += 1
    assert reply.code == "NO_MEMORY"
    await_equal(master, slave)
    master.ports[0] = port
    for reader in (follower, RespClient(master.connect())):
        assert reader.ask("ML.COUNT b *") == count > 0
        assert reader.ask("ML.RMKEY b").code == "READ_ONLY"
    assert follower.ask("HELLO")[b"role"] == b"replica"
    slave.stop()
    wait_for(lambda: master.role()["slaves"] == "0")
    assert redis.ask("ML.RMKEY b").code == "NO_REPLICAS"


def test_a_foreign_key_gets_an_error_that_is_not_rediss_redirection(new_server):
    cluster = Steered(new_server)
    a, b = cluster.shards
    redis = RespClient(a.master.connect(), 3)
    assert redis("ML.CREATE", a.key(), 4, 0) == "OK"
    assert redis("ML.CREATE", b.key(), 4, 0) == f"MOVED: {bucket_of(b.key())} {b.master.name}"
    assert redis("ML.CLUSTER") == cluster.table().splitlines()
