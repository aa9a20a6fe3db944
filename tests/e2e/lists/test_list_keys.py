"""List commands as the keys of get and set, in the text, meta and binary protocols."""

import random
import signal

import pytest

from harness import OTHER_HOST, frame, wait_for
from model import EVERYTHING, ModelList
from replicas import slave_of

READS = ("range", "count", "rank", "next", "find")


class Text:
    def __init__(self, client):
        self.client = client

    def read(self, key):
        return self.client.get(key)[key][0]

    def write(self, key, data=b""):
        return {"STORED": "200", "NOT_STORED": "300"}.get(
            self.client.ask(f"set {key} 0 0 #", data), "error")


class Meta(Text):
    def read(self, key):
        return self.client.meta(f"mg {key} v")[1]

    def write(self, key, data=b""):
        return {"HD": "200", "NS": "300"}.get(self.client.ask(f"ms {key} #", data), "error")


class Binary(Text):
    def read(self, key):
        return self.client.binary(0, key.encode())["value"]

    def write(self, key, data=b""):
        return {0: "200", 5: "300"}.get(
            self.client.binary(1, key.encode(), bytes(8), data)["status"], "error")


every_protocol = pytest.mark.parametrize("protocol", [Text, Meta, Binary])


@every_protocol
@pytest.mark.parametrize("settings", ["", "binlog_sync=always;kv_mode=durable"])
@pytest.mark.parametrize("kind", ["0 4:3 unique", "0 s9:t order=-1"])
def test_list_keys_agree_with_the_model(new_server, protocol, settings, kind):
    server = new_server(settings).start()
    lists, direct = protocol(server.connect()), server.connect()
    model = ModelList("b", kind, 200, random.Random(1), EVERYTHING)
    assert lists.write("|".join(["@list|create|b", *kind.split()])) == "200"
    for _ in range(400):
        line, data, expected = model.step()
        words = [word for word in line.split() if word != "#"]
        if words[0] == "pop":
            assert direct.ask(line) == expected
        elif words[0] not in READS:
            status = "200" if isinstance(expected, bytes) else expected[:3]
            assert lists.write("|".join(["@list", *words]), data or b"") == status, line
        else:
            reply = lists.read("|".join(["@list", *words, *([data.decode()] if data else [])]))
            if isinstance(expected, bytes):
                assert reply == b"600 %d\r\n%s" % (len(expected), expected), line
            else:
                assert reply.decode().startswith(expected) and reply.endswith(b"\r\n"), line
    assert direct.stats()["curr_items"] == "0"
    assert server.restart(signal.SIGKILL).everything(model.key) == model.rows()


@every_protocol
def test_a_merge_has_its_keys_last(server, client, protocol):
    lists = protocol(server.connect())
    for key in ["a", "desc"]:
        client.do(f"minsert {key} # 0 create=0/0/sorted", "1 7 *\n1 8 *")
    for words, options, keys in [("a|x|desc", "", "a\nx\ndesc"), ("desc", "", "desc"),
                                 ("desc|unique|a|desc", "desc unique", "a\ndesc")]:
        body = client.ask(f"merge # * 3 0 {options}", keys)
        assert lists.read(f"@list|merge|*|3|0|{words}") == b"600 %d\r\n%s" % (len(body), body)
    for words in ["", "|*|3|0", "|*|3|0|a||b"]:
        assert lists.read(f"@list|merge{words}").startswith(b"300 BAD_ARGUMENT"), words


@every_protocol
def test_get_only_reads_and_set_only_writes(server, client, protocol):
    lists = protocol(server.connect())
    client.do("create b 8 0")
    client.do("insert b # * 0", "x")
    for words in ["pop|b|head|1", "dump", "clean", "ping", "config|get", "role|master", "digest",
                  "config|set|log_level|0"]:
        assert lists.read(f"@list|{words}").startswith(b"300 DENIED")
        assert lists.write(f"@list|{words}") == "300"
    assert lists.read("@list|rmkey|b").startswith(b"300 DENIED")
    for words in ["", "nonsense", "range|b", "next", "next|b", "count|b|*" + "|all" * 20]:
        assert lists.read(f"@list|{words}").startswith(b"300 BAD_ARGUMENT"), words
    assert lists.write("@list|count|b|*") == lists.write("@list|rmkey|b|noreply") == "300"
    assert lists.read("@list|lists|0|10") == b"600 6\r\n0\r\nb\r\n"
    assert lists.read("@list|count|b|*") == b"200 1\r\n"


def test_no_other_command_on_such_a_key_does_anything(client):
    client.do("create b 8 0")
    key = "@list|rmkey|b"
    for line, data, reply in [
            (f"add {key} 0 0 #", "", "NOT_STORED"), (f"append {key} 0 0 #", "", "NOT_STORED"),
            (f"cas {key} 0 0 # 1", "", "NOT_STORED"), (f"ms {key} # ME", "", "NS"),
            (f"delete {key}", None, "NOT_FOUND"), (f"incr {key} 1", None, "NOT_FOUND"),
            (f"touch {key} 1", None, "NOT_FOUND"), (f"gat 1 {key}", None, "END"),
            (f"mg {key} N0", None, "EN"), (f"ma {key} N0", None, "NF"), (f"me {key}", None, "EN"),
            (f"set {key} 0 0 #", "x" * (2**20 + 1), "SERVER_ERROR object too large for cache"),
            (f"ms {key} #", "x" * (2**20 + 1), "SERVER_ERROR object too large for cache")]:
        assert client.ask(line, data) == reply, line
    assert client.do("count b *") == 0 and client.stats()["curr_items"] == "0"


@pytest.mark.threaded
def test_one_get_mixes_items_with_pages_that_are_slow_or_larger_than_the_cache(new_server):
    client = new_server("cache_size=1m;item_size_max=1k").start().connect()
    client.do("create b 12 4")
    client.fill("b", 100_000)
    client.ask("set k 0 0 #", "v")
    keys = ["@list|rank|b|*|v00000099999", "k", "@list|range|b|*|0|10000", "absent"]
    found = client.get(*keys)
    assert list(found) == keys[:3] and found[keys[0]][0] == b"200 99999\r\n"
    assert found[keys[2]][0].split(b"\r\n", 1)[1] == client.ask("range b * 0 10000")
    assert client.stats("lists")["slow_commands"] != "0" and client.stats()["evictions"] == "0"


@every_protocol
@pytest.mark.threaded
def test_a_write_that_is_not_safe_is_a_server_error(new_node, protocol):
    master = new_node("master", "sync_replicas=1;timeout=1")
    lists = protocol(master.connect())
    assert lists.write("@list|create|b|8|0") == "error"
    assert OTHER_HOST or "400 NO_REPLICAS" in master.client.ask("set @list|rmkey|b 0 0 #", "")
    slave = new_node("slave", slave_of(master))
    wait_for(lambda: lists.write("@list|create|b|8|0") == "200")
    assert slave.client.do("count b *") == 0


@pytest.mark.parametrize("prefix, is_item", [("L:", False), ("", True)])
def test_the_prefix_can_be_changed_or_turned_off(new_server, prefix, is_item):
    client = new_server(f"list_key_prefix={prefix}").start().connect()
    client.send(frame("set L:create|b|8|0 0 0 # noreply", "") + frame("ms @list|stat # q", "v"))
    assert client.get("@list|stat") == {"@list|stat": (b"v", 0)}
    assert client.pairs("stat")["lists"] == ("0" if is_item else "1")
