"""Seeded random commands over the wire, held against the model, across dumps and restarts."""

import os
import random
import signal

import pytest

from harness import frame
from model import ModelList

KINDS = [
    ("12 4:3:1", 3000), ("2 2", 6), ("255 32:31", 200), ("1 0", 2), ("0 9:5", 80),
    ("8 4 unique", 900), ("0 3 unique", 900), ("30 6:2 sorted", 900), ("0 0 sorted", 900),
    ("5 2 max=25", 50), ("5 1:1 unique max=60 drop=head", 900), ("0 4 sorted max=40", 900),
]


@pytest.mark.parametrize("seed", range(int(os.environ.get("MEMLINK_TEST_SEEDS", 1))))
@pytest.mark.parametrize("block_data_count", [1, 3, 512])
def test_every_kind_of_list_agrees_with_the_model(new_server, block_data_count, seed):
    server = new_server(f"block_data_count={block_data_count}").start()
    client = server.connect()
    rng = random.Random(seed * 1000 + block_data_count)
    lists = [ModelList(f"list{i}", kind, values, rng) for i, (kind, values) in enumerate(KINDS)]
    for model, (kind, _) in zip(lists, KINDS):
        client.do(f"create {model.key} {kind}")
    for interlude in ["kill", "dump", "clean", "stop", "dump", "kill"]:
        for _ in range(40):
            steps = [rng.choice(lists).step() for _ in range(40)]
            client.send(b"".join(frame(line, data) for line, data, _ in steps))
            for line, data, expected in steps:
                reply = client.reply()
                if isinstance(reply, str) and reply.startswith("300"):
                    reply = " ".join(reply.split()[:2])
                assert reply == expected, (line, data)
        if interlude in ("dump", "clean"):
            client.do(interlude)
        else:
            server.settings = f"block_data_count={rng.choice([block_data_count, 2])}"
            client = server.restart(signal.SIGKILL if interlude == "kill" else signal.SIGTERM)
        for model in lists:
            assert client.everything(model.key) == model.rows()
        totals = client.pairs("stat")
        assert int(totals["count"]) == sum(len(model.elements) for model in lists)
        assert int(totals["tagged"]) == sum(e.tagged for model in lists for e in model.elements)
