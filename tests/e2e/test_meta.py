"""The commands that the extension adds for items, on either host."""

import base64
import time
import urllib.parse

import pytest

from harness import OTHER_HOST, SANITIZED, frame, wait_for


def metadump(client, classes="all"):
    client.send(frame(f"lru_crawler metadump {classes}"))
    lines = [dict(pair.split("=") for pair in line.decode().split())
             for line in iter(client.input.readline, b"END\r\n")]
    return {urllib.parse.unquote_to_bytes(line["key"]): line for line in lines}


def test_touch_and_gat_change_a_lifetime_and_nothing_else(client):
    client.ask("set a 5 1000 #", "one")
    client.ask("set b 0 0 #", "two")
    cas = client.get("a", command="gets")["a"][2]
    assert client.get("a", "absent", command="gats 0") == {"a": (b"one", 5, cas)}
    assert client.meta("mg a t") == "HD t-1"
    assert (client.ask("touch b 1"), client.ask("touch absent 1")) == ("TOUCHED", "NOT_FOUND")
    wait_for(lambda: not client.get("b"))
    client.send(frame("touch a -1 noreply"))
    assert client.get("a") == {}
    assert client.stats()["cmd_touch"] == "5"


def test_only_one_client_wins_the_right_to_renew_an_item(client):
    assert client.meta("mg k N30 v") == ("VA 0 W", b"")
    assert client.meta("mg k N30") == "HD Z"
    cas = int(client.ask("ms k # T1000 F3 c", "fresh")[4:])
    assert [client.meta(f"mg k R{limit}") for limit in (10, 5000, 5000)] == ["HD", "HD W", "HD Z"]
    assert client.ask("md k I T50") == "HD"
    assert client.meta("mg k v f") == ("VA 5 f3 X W", b"fresh")
    assert client.ask(f"ms k # C{cas}", "late") == "EX"
    assert client.ask(f"ms k # C{cas} I", "late") == "HD"
    assert client.meta("mg k v") == ("VA 4 Z X", b"late")


def test_quiet_meta_commands_answer_only_what_is_unusual(client):
    key = base64.b64encode(b"any \r\n bytes").decode()
    client.send(frame(f"ms {key} # b q", "41") + frame("mg absent v q") + frame(f"ma {key} b q")
                + frame("ms absent # MR q O7", "x") + frame(f"mg {key} b k v q") + frame("mn"))
    assert [client.line() for _ in range(4)] == ["NS O7", f"VA 2 k{key} b", "42", "MN"]


def test_the_data_of_a_refused_ms_is_never_run(client):
    commands = "ms victim 1\r\nx\r\n" * 100_000
    assert client.ask("ms k #", commands) == "SERVER_ERROR object too large for cache"
    assert client.ask("ms k # MX", commands[:160]).startswith("CLIENT_ERROR invalid mode")
    assert client.meta("mg victim") == "EN"


@pytest.mark.threaded
def test_metadump_meets_each_item_once(client):
    for first in range(0, 20_000, 1000):
        client.send(b"".join(frame(f"ms k{i} # q", "v") for i in range(first, first + 1000)))
    client.ask("ms YSAl/w== # b T5000", "v" * 1000)
    client.ask("set dead 0 -1 #", "v")
    items = metadump(client)
    assert set(items) == {b"k%d" % i for i in range(20_000)} | {b"a %\xff"}
    odd = items[b"a %\xff"]
    assert abs(int(odd["exp"]) - 5000 - time.time()) < 120 and items[b"k1"]["exp"] == "-1"
    assert list(metadump(client, f"{odd['cls']},63")) == [b"a %\xff"]
    assert client.ask("lru_crawler metadump x").startswith("BADCLASS")


@pytest.mark.threaded
def test_a_long_reply_waits_for_its_reader_or_has_a_limit(server, client):
    client.ask("set k 0 0 #", "v" * 1_000_000)
    memory = server.memory()
    client.send(frame("gat 0" + " k" * (26 if OTHER_HOST else 200)))
    other = server.connect()
    wait_for(lambda: int(other.stats()["touch_hits"]) > 1)
    count = 0
    while client.line() != "END":
        count += len(client.input.read(1_000_002)) // 1_000_000
    assert count == (26 if OTHER_HOST else 200)
    assert OTHER_HOST or SANITIZED or server.memory("VmHWM") - memory < 20e6


def test_cache_memlimit_shrinks_and_grows_the_cache(client):
    def fill():
        for i in range(400):
            client.ask(f"set k{i} 0 0 #", "v" * 50_000)
        return int(client.stats("slabs")["total_malloced"])
    assert fill() > 20e6
    assert client.ask("cache_memlimit 8") == "OK"
    wait_for(lambda: int(client.stats("slabs")["total_malloced"]) <= 8 << 20)
    assert client.get("k399") and fill() == 8 << 20
    assert client.ask("cache_memlimit 32") == "OK" and fill() > 20e6
    assert client.pairs("config get cache_size") == {"cache_size": str(32 << 20)}


def test_expired_and_flushed_items_are_reclaimed_unasked(client):
    client.ask("set lasting 0 0 #", "v")
    client.send(b"".join(frame(f"set k{i} 0 2 # noreply", "v") for i in range(1000)))
    wait_for(lambda: client.stats()["curr_items"] == "1")
    stats = client.stats()
    assert int(stats["crawler_reclaimed"]) + int(stats["reclaimed"]) == 1000
    assert stats["expired_unfetched"] == "1000"
    client.ask("flush_all")
    wait_for(lambda: client.stats()["bytes"] == "0")
