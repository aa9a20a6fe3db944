#!/usr/bin/env python3
"""Loads Debian's package index into MemLink, works on it, and checks every answer.

Each section becomes a list of package names, with priority and architecture as mask fields. The
program pages, filters, moves and hides entries, then kills the server and starts it again. It does
the same to plain Python lists made from the file, and stops if the two ever differ.
"""

import argparse
import collections
import dataclasses
import os
import pathlib
import socket
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterable, Sequence

PRIORITIES = ["required", "important", "standard", "optional", "extra", "unknown"]
PAGE_ROWS = 50


@dataclasses.dataclass
class Package:
    name: str
    priority: int
    architecture: int
    hidden: bool = False

    def row(self) -> bytes:
        name, tag = self.name.encode(), b" del" if self.hidden else b""
        return b"%d %s %d:%d%s\r\n" % (len(name), name, self.priority, self.architecture, tag)


def rows(packages: Iterable[Package]) -> bytes:
    return b"".join(package.row() for package in packages)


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


class Server:
    """A server on loopback with its data in `folder`, and one connection to it."""

    def __init__(self, command: Sequence[str], folder: str) -> None:
        ports = pathlib.Path(folder, "ports")
        ports.unlink(missing_ok=True)
        self.process = subprocess.Popen(
            [*command, "-l", "127.0.0.1", "-p", "-1", "-U", "0", "-e", f"data_dir={folder}/data"],
            env={**os.environ, "MEMCACHED_PORT_FILENAME": str(ports)})
        while not ports.exists():
            if self.process.poll() is not None:
                sys.exit("the server did not start")
            time.sleep(0.01)
        self.socket = socket.create_connection(("127.0.0.1", int(ports.read_text().split()[-1])))
        self.replies = self.socket.makefile("rb")

    def __enter__(self) -> "Server":
        return self

    def __exit__(self, *exception: object) -> None:
        self.socket.close()
        self.process.kill()
        self.process.wait()

    def expect(self, expected: bytes, command: str, key: str = "", words: str = "",
               data: bytes | None = None) -> None:
        """`expected` is the body of a 600 reply, or else the reply's line."""
        size = "" if data is None else len(data)
        request = f"{command} {key} {size} {words}\r\n".encode()
        self.socket.sendall(request + (b"" if data is None else data + b"\r\n"))
        reply = self.replies.readline().rstrip()
        if reply.startswith(b"600 "):
            reply = self.replies.read(int(reply[4:]))
        if reply != expected:
            sys.exit(f"{request!r} gave {reply[:200]!r}, but the file gives {expected[:200]!r}")


def load(server: Server, key: str, packages: list[Package]) -> None:
    server.expect(b"200", "create", key, "255 3:4 unique")
    for first in range(0, len(packages), 1000):
        batch = packages[first:first + 1000]
        server.expect(b"200 %d" % len(batch), "minsert", key, "-1", rows(batch))


def rearrange(server: Server, key: str, packages: list[Package]) -> None:
    """Moves what is more than optional, and the last package, to the head. Hides documentation."""
    for package in [p for p in packages[:-1] if p.priority < 3] + packages[-1:]:
        server.expect(b"200", "update", key, "0", package.name.encode())
        packages.remove(package)
        packages.insert(0, package)
    for package in packages:
        if package.name.endswith("-doc"):
            server.expect(b"200", "tag", key, "del", package.name.encode())
            package.hidden = True


def compare(server: Server, sections: dict[str, list[Package]]) -> int:
    """Reads every page of several views of each section. Returns how many pages that was."""
    pages = 0
    for key, packages in sections.items():
        visible = [p for p in packages if not p.hidden]
        views = [
            ("*", "", visible),
            ("*", "tagged", [p for p in packages if p.hidden]),
            ("0-2:", "", [p for p in visible if p.priority <= 2]),
            (":0", "all", [p for p in packages if p.architecture == 0]),
            ("3,4:!0", "", [p for p in visible if p.priority in (3, 4) and p.architecture != 0]),
        ]
        for pattern, option, view in views:
            server.expect(b"200 %d" % len(view), "count", key, f"{pattern} {option}")
            for first in range(0, len(view) + 1, PAGE_ROWS):
                server.expect(rows(view[first:first + PAGE_ROWS]), "range", key,
                              f"{pattern} {first} {PAGE_ROWS} {option}")
                pages += 1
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
        with Server(command, folder) as server:
            for key, section in sections.items():
                load(server, key, section)
            print(f"loaded {len(packages)} packages into {len(sections)} lists:"
                  f" {compare(server, sections)} pages agree")
            server.expect(b"200", "dump")
            for key, section in sections.items():
                rearrange(server, key, section)
            print(f"moved some and hid {sum(p.hidden for p in packages)}:"
                  f" {compare(server, sections)} pages agree")
        with Server(command, folder) as server:
            print(f"killed and restarted the server: {compare(server, sections)} pages agree")


if __name__ == "__main__":
    main()
