"""The `digest` command."""

import random
import struct

import pytest
from xxhash import xxh3_64_intdigest as checksum

from harness import repeating, wait_for
from model import ModelList


def documented_digest(model):
    """As docs/internals/formats.md defines it, for a list of byte values without options."""
    key = model.key.encode()
    widths = list(map(int, model.fields))
    description = bytes([len(key), *key, model.valuelen, len(widths), *widths, 0, 0, 0])
    number = 0
    for element in model.elements:
        mask = 0
        for field, bits in reversed(list(zip(element.fields, widths))):
            mask = mask << bits | field
        digit = checksum(struct.pack("<Q", mask << 1 | element.tagged) + element.value)
        number = (number * 0x1e3779b97f4a7c15 + digit) % (2**61 - 1)
    return checksum(struct.pack("<3Q", checksum(description), len(model.elements), number))


@pytest.mark.parametrize("block_data_count", [1, 7, 512])
def test_the_digest_is_the_documented_one_whatever_the_blocks(new_server, block_data_count):
    client = new_server(f"block_data_count={block_data_count}").start().connect()
    kinds = ["12 4:3", "200 32:31", "2 0", "1 9"]
    models = [ModelList(f"list{i}", kind, 300, random.Random(i)) for i, kind in enumerate(kinds)]
    for model, kind, steps in zip(models, kinds, [600, 300, 300, 0]):
        client.do(f"create {model.key} {kind}")
        for _ in range(steps):
            client.ask(*model.step()[:2])
        assert client.pairs(f"digest {model.key}")["digest"] == f"{documented_digest(model):016x}"
    persist = client.stats("persist")
    assert client.pairs("digest") == dict(
        digest=f"{sum(map(documented_digest, models)) % 2**64:016x}", history=persist["history"],
        line=persist["log_line"], lists="4", items="0",
        elements=str(sum(len(m.elements) for m in models)))
    assert client.ask("digest absent").startswith("300 NO_LIST")


def test_a_lists_options_and_lifetime_are_part_of_its_digest(client):
    digests = set()
    for options in ["", "unique", "sorted", "max=5", "max=5 drop=head"]:
        client.do(f"create b 8 0 {options}")
        digests.add(client.pairs("digest")["digest"])
        client.do("expire b 4000000000")
        digests.add(client.pairs("digest")["digest"])
        client.do("rmkey b")
    assert len(digests) == 10


@pytest.mark.threaded
@pytest.mark.parametrize("key", ["", "b"])
def test_under_writes_a_digest_is_that_of_its_line(server, client, key):
    """A value goes to the far end and back, so the state depends on whether the line is even."""
    def move():
        for position in (-1, 0):
            writer.do(f"update b # {position}", "v00000000000")

    def check_digest():
        busy = client.pairs(f"digest {key}")
        assert busy["digest"] == by_parity[int(busy["line"]) % 2]
        lines.add(busy["line"])
        return len(lines) == 30
    writer, lines = server.connect(), set()
    client.do("create b 12 4")
    client.fill("b", 100_000)
    by_parity = {}
    for position in (-1, 0):
        client.do(f"update b # {position}", "v00000000000")
        quiet = client.pairs(f"digest {key}")
        by_parity[int(quiet["line"]) % 2] = quiet["digest"]
    assert len(set(by_parity.values())) == 2
    with repeating(move):
        wait_for(check_digest, "digests of 30 lines", pause=0)
