#!/usr/bin/env python3
"""Loads Debian's package index into MemLink, works on it, and checks every answer.

Each section becomes a list of package names, with priority and architecture as mask fields. The
program pages, filters, moves and hides entries, then kills the server and starts it again. It does
the same to plain Python lists made from the file, and stops if the two ever differ.
"""

import argparse
import collections
import contextlib
import dataclasses
import os
import pathlib
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator, Sequence
from typing import Literal

# Finds the client in a checkout. An installed one comes first.
sys.path.append(str(pathlib.Path(__file__).resolve().parents[1] / "client" / "python"))
import memlink  # noqa: E402

PRIORITIES = ["required", "important", "standard", "optional", "extra", "unknown"]
PAGE_ROWS = 50


@dataclasses.dataclass
class Package:
    name: str
    priority: int
    architecture: int
    hidden: bool = False

    def row(self) -> memlink.Row:
        return memlink.Row(self.name.encode(), (self.priority, self.architecture), self.hidden)


def read_index(text: str) -> dict[str, list[Package]]:
    """The packages by list key. Architecture 0 is `all`; the others are numbered as they come."""
    sections: dict[str, dict[str, Package]] = collections.defaultdict(dict)
    architectures = {"all": 0}
    for stanza in text.split("\n\n"):
        fields = dict(line.split(": ", 1) for line in stanza.splitlines()
                      if ": " in line and not line.startswith(" "))
        if "Package" not in fields:
            continue
        priority = fields.get("Priority") if fields.get("Priority") in PRIORITIES else "unknown"
        architecture = architectures.setdefault(fields.get("Architecture", ""), len(architectures))
        name = fields["Package"]
        sections["section:" + fields.get("Section", "unknown")].setdefault(
            name, Package(name, PRIORITIES.index(str(priority)), architecture))
    return {key: list(packages.values()) for key, packages in sections.items()}


@contextlib.contextmanager
def serve(command: Sequence[str], folder: str) -> Iterator[memlink.Client]:
    """Starts a server on loopback with its data in `folder`, and kills it at the end."""
    ports = pathlib.Path(folder, "ports")
    ports.unlink(missing_ok=True)
    process = subprocess.Popen(
        [*command, "-l", "127.0.0.1", "-p", "-1", "-U", "0", "-e", f"data_dir={folder}/data"],
        env={**os.environ, "MEMCACHED_PORT_FILENAME": str(ports)})
    try:
        while not ports.exists():
            if process.poll() is not None:
                sys.exit("the server did not start")
            time.sleep(0.01)
        with memlink.Client(f"127.0.0.1:{ports.read_text().split()[-1]}", timeout=60) as client:
            yield client
    finally:
        process.kill()
        process.wait()


def load(client: memlink.Client, key: str, packages: list[Package]) -> None:
    with client.pipeline() as batch:
        batch.create(key, 255, "3:4", unique=True)
        for first in range(0, len(packages), 1000):
            batch.minsert(key, (p.row() for p in packages[first:first + 1000]), pos=-1)


def rearrange(client: memlink.Client, key: str, packages: list[Package]) -> None:
    """Moves what is more than optional, and the last package, to the head. Hides documentation."""
    with client.pipeline() as batch:
        for package in [p for p in packages[:-1] if p.priority < 3] + packages[-1:]:
            batch.update(key, package.name, 0)
            packages.remove(package)
            packages.insert(0, package)
        for package in packages:
            if package.name.endswith("-doc"):
                batch.tag(key, package.name)
                package.hidden = True


def compare(client: memlink.Client, sections: dict[str, list[Package]]) -> int:
    """Reads every page of several views of each section. Returns how many pages that was."""
    pages = 0
    for key, packages in sections.items():
        visible = [p for p in packages if not p.hidden]
        views: list[tuple[str, Literal["visible", "tagged", "all"], list[Package]]] = [
            ("*", "visible", visible),
            ("*", "tagged", [p for p in packages if p.hidden]),
            ("0-2:", "visible", [p for p in visible if p.priority <= 2]),
            (":0", "all", [p for p in packages if p.architecture == 0]),
            ("3,4:!0", "visible", [p for p in visible if p.priority in (3, 4) and p.architecture]),
        ]
        for pattern, select, view in views:
            expected = [[package.row() for package in view[first:first + PAGE_ROWS]]
                        for first in range(0, len(view), PAGE_ROWS)]
            if (client.count(key, pattern, select=select) != len(view)
                    or list(client.pages(key, pattern, PAGE_ROWS, select=select)) != expected):
                sys.exit(f"the {select} rows of {key} that pass {pattern} differ from the file's")
            pages += len(expected)
    return pages


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--index", type=pathlib.Path,
                        help="a Packages file (default: the output of apt-cache dumpavail)")
    parser.add_argument("server", nargs=argparse.REMAINDER,
                        help="the server's command (default: memlinkd)")
    arguments = parser.parse_args()
    index = (arguments.index.read_bytes() if arguments.index
             else subprocess.check_output(["apt-cache", "dumpavail"]))
    sections = read_index(index.decode(errors="replace"))
    if not sections:
        sys.exit("the package index is empty; run apt-get update")
    packages = [package for section in sections.values() for package in section]
    command = arguments.server or ["memlinkd"]

    with tempfile.TemporaryDirectory() as folder:
        with serve(command, folder) as client:
            for key, section in sections.items():
                load(client, key, section)
            print(f"loaded {len(packages)} packages into {len(sections)} lists:"
                  f" {compare(client, sections)} pages agree")
            client.dump()
            for key, section in sections.items():
                rearrange(client, key, section)
            print(f"moved some and hid {sum(p.hidden for p in packages)}:"
                  f" {compare(client, sections)} pages agree")
        with serve(command, folder) as client:
            print(f"killed and restarted the server: {compare(client, sections)} pages agree")


if __name__ == "__main__":
    main()
