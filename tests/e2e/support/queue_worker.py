"""A worker for a test to kill. It prints what it is told, and what it is about to do.

Its arguments are a seed, the lease in milliseconds, the queues with commas, and servers.
"""

import contextlib
import os
import random
import sys

from python_client import memlink


def say(*words):
    os.write(1, " ".join(map(str, words)).encode() + b"\n")


def work(client, rng, lease, queues):
    key, rows = client.claim(rng.choice(queues), rng.choice([1, 1, 5]), f"{lease}ms", wait="20ms")
    for row in rows:
        say("claimed", row.value.split()[0].decode(), *row.mask)
    for row in rows:
        name = row.value.split()[0].decode()
        if name.startswith("poison") or rng.random() < 0.02:
            continue
        say("finishing", name)
        client.remove(key, row.value, only_if=row.mask)
        say("finished", name)


def main(seed, lease, queues, *servers):
    client, rng, parent = memlink.Client.cluster(servers), random.Random(seed), os.getppid()
    while os.getppid() == parent:
        with contextlib.suppress(memlink.Error):
            work(client, rng, lease, queues.split(","))


if __name__ == "__main__":
    main(*sys.argv[1:])
