"""`memlink import` from a real Redis."""

import contextlib
import http.server
import json
import os
import random
import socket
import threading
import time
import urllib.parse

import pytest

from access import make_certificate
from harness import SANITIZED, free_port, wait_for
from redis_servers import Redis, intercepting
from steering import Steered
from transfers import digest, export, measure, memlink, refusal

ELEMENTS = int(os.environ.get("MEMLINK_TEST_REDIS_ELEMENTS", 20_000 if SANITIZED else 100_000))


@pytest.fixture
def new_redis(tmp_path_factory):
    with contextlib.ExitStack() as stack:
        def make(*flags, **options):
            # The path of its socket must be short.
            made = Redis(tmp_path_factory.mktemp("redis") / "r", *flags, **options)
            stack.callback(made.stop)
            return made.start()
        yield make


@pytest.fixture
def source(new_redis):
    return new_redis()


def copy(server, url, *flags, status=0, **options):
    """What the tool printed."""
    result = memlink(server, "import", url, *flags, **options)
    assert result.returncode == status, result.said
    return result.said + result.stdout.decode()


def assert_equal(redis, client):
    """Every key of Redis, and no other."""
    keys = redis.keys()
    for key in keys:
        if redis.type(key) == b"list":
            expected = [(value, "*") for value in redis.lrange(key, 0, -1)]
        else:
            expected = [(member, str(int(score)))
                        for member, score in redis.zrange(key, 0, -1, withscores=True)]
        assert client.everything(key.decode()) == expected, key
    assert digest(client)[1] == len(keys)


def fill(redis, elements):
    """Half in one long list and one long sorted set, and half in short ones. The values are long
    enough for a few thousand to fill the tool's buffers, in whatever order Redis gives the keys."""
    draw, pipeline = random.Random(1), redis.pipeline(transaction=False)
    for number in range(elements // 100):
        name = "long" if number % 4 < 2 else number
        values = [b"%d-%s" % (number * 100 + i, draw.randbytes(200)) for i in range(100)]
        if number % 2:
            pipeline.rpush(f"list:{name}", *values)
        else:
            pipeline.zadd(f"zset:{name}", {value: draw.randrange(-999, 999) for value in values})
    pipeline.execute()


def test_every_key_compares_equal_and_memory_does_not_grow(new_redis, new_server, tmp_path):
    def peak(elements):
        source, target = new_redis(), new_server(name=f"s{elements}").start()
        fill(source.client, elements)
        status, peak = measure(target, tmp_path, ["import", source.url])
        assert status == 0 and f"imported {elements} elements" in (tmp_path / "output").read_text()
        assert_equal(source.client, target.connect())
        return peak
    few, many = peak(min(ELEMENTS // 2, 100_000)), peak(ELEMENTS)
    assert SANITIZED or many < few + 2 * 2**20


def test_values_ties_and_lifetimes_are_kept(source, server, client):
    redis = source.client
    values = [bytes([byte]) for byte in range(256)] + [b"a del", b"\r\n", b"aa", b"x" * 32768]
    redis.rpush("list", *values, *values)
    redis.zadd("ties", dict.fromkeys(values, 7))
    redis.zadd("wide", {"a": -2**62, "b": 2**53 + 2, "c": 2**60, "d": -0.0, "e": 1e17})
    for size in 999, 1000, 1001, 2000:
        redis.rpush(f"论{size}", *range(size))
    redis.expire("ties", 90 * 86400)
    redis.expire("论2000", 600)
    assert "would import 5785 elements" in copy(server, source.url, "--dry-run")
    assert client.keys() == []
    assert copy(server, source.url) == "imported 5785 elements and made 7 lists\n"
    assert_equal(redis, client)
    for key in "ties", "论2000":
        expires = int(client.pairs(f"stat {key}")["expires"])
        assert abs(expires - time.time() - redis.ttl(key)) < 3
    assert client.pairs("stat list")["expires"] == "0"
    client.do("put wide # 5 0", "f")
    assert client.values("range wide * 0 9") == list("adfbec")


def test_scores_are_scaled_exactly_or_refused(source, server, client):
    for score, flags, expected in [
        ("0.1", "--score-scale 10", 1), ("-19.99", "--score-scale 100", -1999),
        ("1e-7", "--score-scale 10000000", 1), ("0.25", "--score-scale 4", 1),
        ("1700000000.123456", "--score-scale 1000000", 1700000000123456),
        ("1700000000.5", "--score-scale 1000 --maskformat t:4", "1700000000500:0"),
        ("2.5", "--round-scores", 3), ("-2.5", "--round-scores", -3),
        ("1e-300", "--round-scores", 0),
        ("1.005", "--score-scale 100 --round-scores", 101), ("2.449", "--round-scores", 2),
        ("1.5", "", "is 1.5, which is no whole number; give a --score-scale"),
        ("0.30000000000000004", "--score-scale 100", "times 100 is no whole number"),
        ("5e-324", "--score-scale 1000", "no whole number"),
        ("inf", "--round-scores", "is inf, which does not fit"), ("-inf", "", "does not fit"),
        (str(2**62), "", "does not fit"), ("1e300", "", "does not fit"),
        ("1e18", "--score-scale 1000000000000000000", "does not fit"),
        ("-1", "--maskformat 8", "does not fit"),
    ]:
        source.client.execute_command("ZADD", "z", score, "m")
        is_refused = " " in str(expected)
        said = copy(server, source.url, *flags.split(), status=int(is_refused))
        if is_refused:
            assert expected in said and client.keys() == [], score
        else:
            assert client.everything("z") == [(b"m", str(expected))], score
            assert ("rounding 1 score" in said) == ("--round-scores" in flags)
            client.do("rmkey z")
    source.client.zadd("z", {"a": 1, "b": 2})
    assert "(1 beyond max)" in copy(server, source.url, "--order", "-1", "--max", "2")
    assert client.values("range z * 0 9") == ["b", "a"]


def test_what_cannot_be_copied_is_counted_and_named(source, server, client, tmp_path):
    redis = source.client
    redis.rpush("good", "7")
    redis.rpush("empty", *range(3000), "")
    redis.rpush("long", "a", "x" * 32769)
    redis.rpush("huge", "a", "x" * (64 << 20), "b")
    redis.rpush("eternal", "a")
    redis.expire("eternal", 2**33)
    for key in "a b", "\x1b[2J", "k" * 251, "k" * 5000, "":
        redis.rpush(key, "a")
    redis.hset("hash", "a", "b")
    redis.mset({f"string{i}": i for i in range(30)})
    said = copy(server, source.url, status=1)
    assert client.keys() == ["good"] and said.count(" is left out: ") == 40, said
    for text in ["'empty' is left out: its element at index 3000 is empty", "'\\x1b[2J' is left",
                 "'long' is left out: its element at index 1 has over 32768 bytes", "k" * 251,
                 "'huge' is left out: its element at index 1",
                 "'hash' is left out: its type is hash",
                 "INCOMPLETE: left out 40 keys of Redis (31 of another type, 5 with a name that"]:
        assert text in said
    status, peak = measure(server, tmp_path, ["import", source.url, "--pattern", "huge"])
    assert status == 1 and (SANITIZED or peak < 32 * 2**20)

    said = copy(server, source.url, "--pattern=[hes][amt][spr]*", "--type=list", "--skip-empty",
                "--valuelen=0", "--key-prefix=p:", "--json")
    assert json.loads(said) == dict(dry_run=False, lists=1, elements=3000, skipped=1)
    redis.rpush("good", "007")
    assert "plain integers" in copy(server, source.url, "--pattern=good", "--valuelen=0", status=1)
    assert "no key that matches 'none*'" in copy(server, source.url, "--pattern=none*")


def test_lists_that_exist_are_touched_only_as_asked(source, server, client):
    source.client.rpush("new", "a")
    source.client.rpush("old", "a")
    client.do("insert old # * 0 create=9/0", "x")
    assert "list 'old' exists; give --if-exists" in copy(server, source.url, status=1)
    assert client.keys() == ["old"]
    for choice, old, new in [("skip", "x", "a"), ("append", "xa", "aa"), ("replace", "a", "a")]:
        copy(server, source.url, "--if-exists", choice)
        assert [client.values(f"range {key} * 0 9") for key in ("old", "new")] == [[*old], [*new]]


def test_a_copy_that_stops_leaves_whole_lists_and_can_go_on(source, new_server):
    server = new_server("list_memory_max=1m").start()
    client = server.connect()
    for key in range(8):
        source.client.rpush(key, *(f"{i:0200}" for i in range(1500)))
    said = copy(server, source.url, status=4)
    assert "list_memory_max" in said and "--if-exists skip imports those others" in said
    assert {client.do(f"count {key} *") for key in client.keys()} == {1500}
    client.do("config set list_memory_max 0")
    copy(server, source.url, "--if-exists", "skip")
    assert_equal(source.client, client)


def test_keys_that_repeat_change_or_vanish_are_copied_as_at_one_moment(source, server, client):
    redis = source.client
    for key in "busy", "gone-midway":
        redis.rpush(key, *range(2500))
    for key in "twice", "gone", "retyped", *range(600):
        redis.rpush(key, "a")

    def answer(words, ask):
        if words[0] == b"LRANGE" and words[2] == b"1000":
            redis.rpoplpush("busy", "busy") if words[1] == b"busy" else redis.delete(words[1])
        if words[:2] == [b"LRANGE", b"gone"]:
            redis.delete("gone")
        if words[:2] == [b"LRANGE", b"retyped"]:
            redis.set("retyped", "text")
        reply = ask()
        return [reply[0], [b"twice", *reply[1], b"twice"]] if words[0] == b"SCAN" else reply
    with intercepting(source, answer) as url:
        said = copy(server, url, "--if-exists", "append", status=1)
    assert "2 keys expired or went" in said and "'retyped' is left out: it became another" in said
    redis.delete("retyped")
    assert redis.lindex("busy", 0) == b"2499"
    assert_equal(redis, client)


def test_logins_work_and_a_password_is_never_shown(new_redis, server, client, tmp_path):
    password = "s3cret/@:#?% x"
    source = new_redis(password=password)
    source.client.rpush("k", *range(1500))
    source.client.rpush("private", "a")
    source.client.execute_command("ACL SETUSER reader on >s3cret2 ~k +@read")
    place, quoted = f"127.0.0.1:{source.port}", urllib.parse.quote(password, safe="")
    (tmp_path / "password").write_text(password + "\r\n")
    for url, flags, variable, status, told in [
        (f"redis://:{quoted}@{place}", "", "", 0, "1501 elements"),
        (f"valkey://default:{password}@{place}/0", "", "", 0, "1501 elements"),
        (f"redis://{quoted}@{place}/", "", "", 0, "1501 elements"),
        (f"redis://{place}", f"--redis-password-file={tmp_path}/password", "", 0, "1501 elements"),
        (f"unix://{source.socket}?db=0", "", password, 0, "1501 elements"),
        (f"redis://reader@{place}", "", "s3cret2", 1, "1 that the user may not read"),
        (f"redis://reader:s3cret2@{place}", "--pattern=k", "", 0, "1500 elements"),
        (f"redis://{place}", "", "", 3, "needs a password"),
        (f"redis://:s3cret3@{place}", "", "", 3, "refuses the user or the password"),
        (f"redis://{place}/99", "", password, 1, "DB index is out of range"),
        (f"redis://:s3cret@{place}/x", "", "", 1, "the URL must be"),
        (f"reddis://:s3cret@{place}", "", "", 1, "the URL must be"),
        ("redis://default:s3cret", "", "", 1, "the URL must be"),
        ("file", f"redis://:s3cret@{place}", "", 1, "a URL is not expected"),
        (f"redis://{place}", "--key=k", "", 1, "--key is for files"),
    ]:
        said = copy(server, url, "--dry-run", *flags.split(), status=status,
                    env={**os.environ, "REDISCLI_AUTH": variable})
        assert told in said and "s3cret" not in said, url
    source.client.move("private", 3)
    copy(server, f"redis://:{quoted}@{place}/3")
    assert client.keys() == ["private"]


def test_tls_checks_both_certificates(new_redis, server, client, tmp_path):
    cert, key = make_certificate(tmp_path, "redis")
    port = free_port()
    source = new_redis("--tls-port", port, "--tls-cert-file", cert, "--tls-key-file", key,
                       "--tls-ca-cert-file", cert)
    fill(source.client, 8000)
    url = f"rediss://127.0.0.1:{port}"
    flags = ["--redis-tls-ca", cert, "--redis-tls-cert", cert, "--redis-tls-key", key]
    assert "certificate is not trusted" in copy(server, url, status=3)
    assert "not trusted for 'other'" in copy(server, url, *flags, "--redis-tls-hostname=other",
                                             status=3)
    assert memlink(server, "import", url, *flags[:2]).returncode in (2, 3)
    assert "does it need rediss://?" in copy(server, f"redis://127.0.0.1:{port}", status=2)
    assert "need a URL that starts with rediss://" in copy(server, source.url, *flags, status=1)
    copy(server, url, *flags)
    assert_equal(source.client, client)


@pytest.mark.memlinkd
def test_what_is_no_redis_is_named_as_such(source, server):
    assert "it refuses SCAN" in copy(server, f"redis://127.0.0.1:{server.ports[0]}", status=1)
    with http.server.HTTPServer(("127.0.0.1", 0), http.server.BaseHTTPRequestHandler) as web:
        threading.Thread(target=web.handle_request, daemon=True).start()
        said = copy(server, f"redis://127.0.0.1:{web.server_port}", status=2)
        assert "is it a Redis" in said
    assert "cannot connect" in copy(server, f"redis://127.0.0.1:{free_port()}", status=2)
    with socket.create_server(("127.0.0.1", 0)) as silent:
        url = "redis://:s3cret@127.0.0.1:%d" % silent.getsockname()[1]
        assert "no reply within 500 ms" in copy(server, url, "--timeout=0.5", status=2)
        with silent.accept()[0] as connection:
            assert b"s3cret" not in connection.recv(1000)
    source.client.save()
    for flags in [], ["--encoding=binary"]:
        said = refusal(server, (source.folder / "dump.rdb").read_bytes(), *flags)
        assert "is an RDB file" in said and "memlink import redis://" in said


def test_a_replica_is_a_source(source, new_redis, server, client):
    fill(source.client, 8000)
    source.client.config_set("repl-diskless-sync-delay", 0)
    replica = new_redis("--replicaof", "127.0.0.1", source.port)
    wait_for(lambda: replica.client.info()["master_link_status"] == "up")
    assert "may be old" not in copy(server, replica.url)
    assert_equal(source.client, client)
    source.stop()
    wait_for(lambda: replica.client.info()["master_link_status"] == "down")
    assert "its data may be old" in copy(server, replica.url, "--if-exists=skip")


@pytest.mark.memlinkd
@pytest.mark.costly
def test_one_node_of_each_cluster_is_enough(new_redis, new_server):
    buses = [free_port(), free_port()]
    a, b = (new_redis("--cluster-enabled", "yes", "--cluster-port", bus) for bus in buses)
    a.client.execute_command("CLUSTER ADDSLOTSRANGE 0 8191")
    b.client.execute_command("CLUSTER ADDSLOTSRANGE 8192 16383")
    a.client.execute_command("CLUSTER MEET 127.0.0.1", b.port, buses[1])
    wait_for(lambda: all(node.client.cluster("info")["cluster_state"] == "ok" for node in (a, b)))
    keys = [f"k{i}" for i in range(20)]
    for key in keys:
        owner = a if a.client.cluster("keyslot", key) < 8192 else b
        owner.client.rpush(key, *[key] * (1200 if key == "k0" else 1))
    assert a.client.dbsize() and b.client.dbsize()
    first, second = (shard.master for shard in Steered(new_server).shards)
    for node in a, b:
        node.client.execute_command("ACL SETUSER reader on >p ~* +@read +cluster|nodes")
    url = b.url.replace("//", "//reader:p@")
    assert "made 20 lists" in copy(first, url)
    lines = [json.loads(line) for line in export(second).splitlines()]
    assert sorted((line["key"], line["value"]) for line in lines if "value" in line) == sorted(
        (key, key) for key in keys + ["k0"] * 1199)
    b.client.execute_command("ACL SETUSER reader -cluster|nodes")
    assert "it refuses CLUSTER NODES" in copy(first, url, status=3)
    a.client.execute_command("CLUSTER SETSLOT 0 MIGRATING", b.client.cluster("myid"))
    assert "is moving a slot" in copy(first, b.url, "--if-exists=skip", status=4)
