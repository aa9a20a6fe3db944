"""The binary list opcodes, through a client written from docs/internals/binary-protocol.md."""

import random
import struct

import pytest

from binary_lists import NAMES, call, send
from harness import format_rows, wait_for
from model import EVERYTHING, ModelList


def unpack_page(reply):
    count, width, kind, mask_bytes, field_count = struct.unpack(">IBBBB", reply["extras"][:8])
    body, is_integer = reply["value"], kind == 1
    column = struct.Struct(f">{0 if width else count}{'H' if kind == 2 else 'B'}")
    sizes = [width] * count if width else column.unpack(body[len(body) - column.size:])
    value_at, mask_at = 0, sum(sizes)
    assert len(body) == mask_at + count * mask_bytes + column.size
    for size in sizes:
        value = body[value_at:value_at + size]
        mask = int.from_bytes(body[mask_at:mask_at + mask_bytes], "big")
        value_at, mask_at = value_at + size, mask_at + mask_bytes
        tagged, mask, fields = mask & 1, mask >> 1, []
        for code in reply["extras"][8:8 + field_count]:
            size = 1 << code % 64
            mask, field = divmod(mask, size)
            fields.append(str(field - size if code & 0x40 and field >= size // 2 else field))
        yield (int.from_bytes(value, "big") if is_integer else value,
               (":".join(fields) or "*") + " del" * tagged)


def as_text(reply):
    if reply["status"] != 0:
        status, code = reply["value"].decode().split()[:2]
        assert reply["status"] >> 8 == int(status[0])
        return f"{status} {code}"
    if reply["extras"]:
        return format_rows(unpack_page(reply))
    return "200" + (f" {int.from_bytes(reply['value'], 'big')}" if reply["value"] else "")


@pytest.mark.parametrize("kind", ["12 4:3:1", "1 0", "255 32:31", "0 9:5 sorted", "8 20 unique",
                                  "5 2 max=25 drop=head", "0 t:s9 order=-2,1",
                                  "4 s63 max=20 drop=none", "32768 3", "300 t:3 queue"])
def test_binary_commands_agree_with_the_model(server, client, kind):
    model = ModelList("b", kind, 300, random.Random(2), EVERYTHING)
    assert as_text(call(client, "create", "b", *kind.split())) == "200"
    for _ in range(20):
        steps = [model.step() for _ in range(30)]
        for line, data, _ in steps:
            send(client, *line.replace(" #", "").split(), data=data)
        for line, _, expected in steps:
            assert as_text(client.packet()) == expected, line
    assert server.connect().everything(model.key) == model.rows()


def test_a_merge_has_its_cursor_in_the_pattern_and_answers_with_lines(client):
    for key in "ab":
        call(client, "minsert", key, "0", "create=0/0/sorted", data=b"1 7 *\n1 8 *")
    first = call(client, "merge", "", "*", "3", "desc", data=b"a\nb")["value"]
    cursor, rows = first.split(b"\r\n", 1)
    assert rows == b"0 1 8 *\r\n1 1 8 *\r\n0 1 7 *\r\n"
    rest = call(client, "merge", "", "*", "3", cursor.decode(), "desc", data=b"a\nb")["value"]
    assert rest == b"0\r\n1 1 7 *\r\n"


def test_a_claim_waits_and_names_its_queue_in_the_replys_key(server, client):
    for key in "ab":
        call(client, "create", key, "300", "t:8", "queue")
    assert as_text(call(client, "claim", "a", "9", "30000", "wait=1ms")) == b""
    send(client, "claim", "a", "9", "30000", "wait=1h", "or=b")
    producer = server.connect()
    wait_for(lambda: producer.pairs("stat b")["waiting"] == "1")
    producer.do("insert b # * -1", "x" * 300)
    reply = client.packet()
    assert (reply["key"], list(unpack_page(reply))) == (b"b", producer.everything("b"))
    assert producer.pairs("stat b")["not_due"] == "1"


def test_a_page_has_the_documented_bytes(client):
    call(client, "create", "board:7", "12", "4:1")
    for value, mask in [(b"thread-41", "3:0"), (b"thread-42", "3:1")]:
        call(client, "insert", "board:7", mask, "0", data=value)
    reply = call(client, "range", "board:7", "3:", "0", "20")
    assert reply["extras"] == bytes.fromhex("00000002 09 00 01 02 04 01")
    assert reply["value"] == b"thread-42thread-41\x26\x06"


@pytest.mark.threaded
def test_the_other_commands_and_quiet_writes(new_server):
    client = new_server("binlog_sync=always").start().connect()
    send(client, "create", "b", "8", "0", "quiet")
    send(client, "create", "b", "8", "0", "quiet")
    send(client, "expire", "b", "4000000000", "quiet")
    assert client.packet()["status"] == 0x305
    for name in ("ping", "dump", "clean"):
        assert as_text(client.binary(0xc1 + NAMES.index(name))) == "200"
    assert b"expires 4000000000\r\n" in call(client, "stat", "b")["value"]
    assert call(client, "lists", "b", "0", "9")["value"] == b"0\r\nb\r\n"
    assert as_text(call(client, "config", "log_level", "set", data=b"2")) == "200"
    assert call(client, "config", "log_level")["value"] == b"log_level 2\r\n"
    assert as_text(call(client, "role", "", "set")) == "200"
    assert call(client, "role")["value"].startswith(b"role master\r\n")
    assert call(client, "digest", "b")["value"].startswith(b"digest ")
    assert as_text(call(client, "rmkey", "b")) == "200"
    assert call(client, "count", "b")["status"] == 0x303


def test_a_malformed_request_is_refused_by_its_cause_and_changes_nothing(client):
    call(client, "create", "b", "8", "2")
    for words, data, cause in [
            (["rmkey", ""], b"", "key is missing"), (["rmkey", "b b"], b"", "has a space"),
            (["rmkey", "b"], b"x", "rmkey takes no data"), (["ping", "b"], b"", "takes no key"),
            (["count", "b", "*", "desc"], b"", "no such flags"),
            (["count", "b", "*", "tagged", "all"], b"", "no such flags"),
            (["range", "b", "*", "0", "10001"], b"", "the limit is 10000"),
            (["create", "c", "32769", "0"], b"", "the limit is 32768"),
            (["claim", "b", "1", "0"], b"", "lease is"),
            (["create", "c", "1", "64"], b"", "width of field 1"),
            (["insert", "b", "4", "0"], b"x", "2 bits hold"),
            (["count", "b", "1," * 2000], b"", "the limit is 2048"),
            (["minsert", "b", "0"], b"x" * (2**20 + 1), "TOO_LARGE"),
            (["expire", "b", str(2**32)], b"", "exptime is over")]:
        reply = call(client, *words, data=data)
        assert reply["status"] >> 8 == 3 and cause in reply["value"].decode(), words
    for extras, cause in [(bytes(4), b"must have 0 or 16"), (b"\0\0\0\1" + bytes(12), b"longer")]:
        assert cause in client.binary(0xcc, b"b", extras)["value"]
    assert as_text(call(client, "count", "b")) == "200 0"
    assert client.binary(0xc0)["status"] == client.binary(0xc1 + len(NAMES))["status"] == 0x81


def test_items_and_rmprefix(server, client):
    text = server.connect()
    text.do("create a1 8 0")
    assert text.ask("set a2 0 0 #", "v") == "STORED"
    assert call(client, "items", "a", "0", "10")["value"] == b"0\r\na2\r\n"
    assert b"the prefix is empty" in call(client, "rmprefix", "", "items")["value"]
    assert call(client, "rmprefix", "a", "items")["value"] == struct.pack(">Q", 1)
    assert text.keys() == ["a1"] and text.get("a2") == {}
    send(client, "rmprefix", "a", "lists", "quiet")
    assert call(client, "lists", "", "0", "10")["value"] == b"0\r\n"
