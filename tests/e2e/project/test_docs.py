"""Runs the examples of the README and the docs.

A fenced block in one of the LANGUAGES directly after the line `<!-- run -->` is an example. A
page's examples run in order in one empty folder, each as a program of its own that must succeed. A
plain fenced block directly after an example is what it prints, standard error included.

Free ports replace 11211 to 11219 and 11001 to 11009. A fresh server is on the one for 11211, which
is also MEMLINK_PORT, unless an example starts `memlinkd` with that port itself.
"""

import collections
import contextlib
import os
import pathlib
import re
import shlex
import signal
import subprocess
import sys

import pytest

from harness import BUILD, MEMLINKD, ROOT, SANITIZED, TIMEOUT, free_port, wait_for

pytestmark = pytest.mark.costly
MARK = "<!-- run -->"
INTERPRETERS = dict(sh=["bash", "-e", "-o", "pipefail"], python=[sys.executable], js=["node"],
                    php=["php"], ruby=["ruby"])
LANGUAGES = "|".join([*INTERPRETERS, "cpp"])
EXAMPLE = re.compile(
    rf"^{MARK}\n```({LANGUAGES})\n((?:(?!```).*\n)*)```\n(?:\n?```\n((?:(?!```).*\n)*)```$)?",
    re.M)
PORT = re.compile(r"\b(?:1121[1-9]|1100[1-9])\b")
MANUAL = [ROOT / "README.md", *sorted(ROOT.glob("docs/**/*.md"))]
PAGES = [page for page in MANUAL if f"\n{MARK}\n" in page.read_text()]


def processes_with(variable):
    """The ids of the processes that inherited this NAME=VALUE."""
    found = []
    for file in pathlib.Path("/proc").glob("[0-9]*/environ"):
        with contextlib.suppress(OSError):
            if variable.encode() in file.read_bytes().split(b"\0"):
                found.append(int(file.parent.name))
    return found


class Reader:
    """Someone with the programs installed, who follows a page."""

    def __init__(self, home, port):
        self.home = home
        self.folder = home / "work"
        self.folder.mkdir()
        programs = home / "bin"
        programs.mkdir()
        # A server that names no port must not take the machine's real one.
        for name, command in [("memlinkd", [MEMLINKD, "-p", port]),
                              ("memlink", [BUILD / "memlink"]),
                              ("memlink-check", [BUILD / "memlink-check"]),
                              ("python3", [sys.executable])]:
            (programs / name).write_text(f'#!/bin/sh\nexec {shlex.join(map(str, command))} "$@"\n')
            (programs / name).chmod(0o755)
        self.environment = {
            **os.environ, "PATH": f"{programs}:{os.environ['PATH']}", "HOME": str(home),
            "MEMLINK_PORT": str(port), "MEMLINK_DOCS_READER": str(home), "PYTHONUNBUFFERED": "1",
            "PYTHONPATH": f"{ROOT}/client/python:{ROOT}/client/python/src",
            "NODE_PATH": "/usr/share/nodejs"}
        for name in ("MEMLINK_HOST", "MEMCACHED_PORT_FILENAME"):
            self.environment.pop(name, None)

    def close(self):
        """Ends what the examples have left running, daemons too."""
        def all_ended():
            left = processes_with(f"MEMLINK_DOCS_READER={self.home}")
            for process in left:
                with contextlib.suppress(ProcessLookupError):
                    os.kill(process, signal.SIGKILL)
            return not left
        wait_for(all_ended, "the examples' processes to end")

    def call(self, *command):
        # A file, as a pipe would stay open for as long as a server that the example started.
        output = self.home / "output"
        output.unlink(missing_ok=True)
        with open(output, "wb") as file:
            status = subprocess.run(command, stdin=subprocess.DEVNULL, stdout=file, stderr=file,
                                    cwd=self.folder, env=self.environment,
                                    timeout=2 * TIMEOUT).returncode
        return status, output.read_text(errors="replace")

    def run(self, language, code):
        """The exit status, and what was printed."""
        source = self.home / f"example.{language}"
        source.write_text(code)
        if language in INTERPRETERS:
            return self.call(*INTERPRETERS[language], source)
        program = self.home / "example"
        status, output = self.call(
            "g++", "-std=c++20", "-Wall", "-Wextra", "-Werror", f"-I{ROOT}/client/cpp/include",
            source, "-o", program, f"-L{BUILD}/.libs", f"-Wl,-rpath,{BUILD}/.libs",
            "-lmemlink-client")
        return self.call(program) if status == 0 else (status, output)


def follow(name, text, home, new_server):
    assert len(EXAMPLE.findall(text)) == text.splitlines().count(MARK), (
        f"{name}: a mark is not directly before a block in {LANGUAGES}")
    ports = collections.defaultdict(free_port)
    if not any(re.search(r"^\s*memlinkd .*\b11211\b", code, re.M)
               for _, code, _ in EXAMPLE.findall(text)):
        ports["11211"] = new_server().start().ports[0]
    with contextlib.closing(Reader(home, ports["11211"])) as reader:
        text = PORT.sub(lambda port: str(ports[port[0]]), text)
        for example in EXAMPLE.finditer(text):
            language, code, shown = example.groups()
            if language == "cpp" and SANITIZED:
                return  # The library then links only to a sanitized program.
            place = "%s line %d" % (name, text.count("\n", 0, example.start()) + 1)
            status, output = reader.run(language, code)
            assert status == 0, f"{place} failed:\n{output}"
            assert shown is None or output == shown, f"{place} prints something else"


@pytest.mark.memlinkd
@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_a_pages_examples_work_as_shown(page, tmp_path, new_server):
    follow(page.name, page.read_text(), tmp_path, new_server)


@pytest.mark.parametrize("text, complaint", [
    (f"{MARK}\n```sh\necho 1\n```\n\n```\n2\n```\n", "line 1 prints something else"),
    (f"\n{MARK}\n```sh\nfalse | cat\ntrue\n```\n", "line 2 failed"),
    (f"{MARK}\n\n```sh\ntrue\n```\n", "not directly before"),
])
def test_a_wrong_example_is_noticed(text, complaint, tmp_path, new_server):
    with pytest.raises(AssertionError, match=complaint):
        follow("page", text, tmp_path, new_server)


def test_every_link_in_the_manual_leads_somewhere():
    def anchors(page):
        headings = re.findall(r"^#+ (.*)", page.read_text(), re.M)
        return {re.sub(r"[^\w -]", "", heading).lower().replace(" ", "-") for heading in headings}
    broken = []
    for page in MANUAL:
        prose = re.sub(r"^```.*?^```", "", page.read_text(), flags=re.M | re.S)
        for path, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", prose):
            target = page.parent / path if path else page
            if not target.exists() or anchor and anchor not in anchors(target):
                broken.append((page.name, path, anchor))
    assert broken == []


def test_the_chart_shows_the_performance_pages_figures():
    drawn = subprocess.check_output(
        [sys.executable, ROOT / "bench/chart.py", ROOT / "docs/performance.md"], text=True)
    assert drawn == (ROOT / "docs/performance.svg").read_text()
