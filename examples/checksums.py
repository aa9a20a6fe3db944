#!/usr/bin/env python3
"""A job queue on MemLink: workers compute the checksums of files.

A job is a line of JSON. It may be delivered twice, so its work must be safe to repeat. A job whose
file cannot be read is retried, and is dead after three deliveries.

    {checksums}:urgent   the jobs that go first
    {checksums}:usual    the other jobs
    checksums:sum:HASH   an item with the result, where HASH stands for the file's path
"""

import argparse
import hashlib
import json
import logging
import os
import sys

import memlink

JOBS = memlink.Format(4096, {"due": "t", "deliveries": 8}, queue=True, attempts=3, max=1_000_000)
# In a cluster, the braces keep the two queues together.
URGENT, USUAL = "{checksums}:urgent", "{checksums}:usual"


def result_key(path: str) -> str:
    return "checksums:sum:" + hashlib.sha256(os.fsencode(os.path.abspath(path))).hexdigest()


def add(client: memlink.Client, path: str, urgent: bool, delay: str) -> None:
    queue = memlink.List(client, URGENT if urgent else USUAL, JOBS)
    queue.insert(json.dumps({"path": os.path.abspath(path)}), {"due": f"now+{delay}"})


def work(client: memlink.Client) -> None:
    def compute(job: memlink.Job) -> None:
        path = json.loads(job.value)["path"]
        checksum = hashlib.sha256()
        with open(path, "rb") as file:
            while chunk := file.read(1 << 20):
                checksum.update(chunk)
        client.set(result_key(path), checksum.hexdigest())
    logging.basicConfig(format="checksums: %(message)s")
    memlink.Worker(client, [URGENT, USUAL], compute, lease=10, backoff=(0.2, 60)).run()


def parse_arguments() -> argparse.Namespace:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--server", default="127.0.0.1:11211")
    actions = parser.add_subparsers(dest="action", required=True)
    adding = actions.add_parser("add", help="ask for a file's checksum")
    adding.add_argument("path")
    adding.add_argument("--urgent", action="store_true")
    adding.add_argument("--delay", default="0s", help="a span, such as 5m")
    actions.add_parser("work", help="work on jobs until Ctrl-C")
    actions.add_parser("show", help="show a checksum").add_argument("path")
    return parser.parse_args()


def main() -> None:
    given = parse_arguments()
    try:
        with memlink.Client(given.server) as client:
            if given.action == "add":
                add(client, given.path, given.urgent, given.delay)
            elif given.action == "work":
                work(client)
            else:
                print((client.get(result_key(given.path)) or b"not known yet").decode())
    except memlink.Error as error:
        sys.exit(f"checksums: {error}")


if __name__ == "__main__":
    main()
