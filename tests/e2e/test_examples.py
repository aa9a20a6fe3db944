"""The example program, and the sessions that the README and the docs show."""

import re
import shlex
import subprocess
import sys

import pytest

from harness import ENGINE, EXTENSION, MEMLINKD, OTHER_HOST, ROOT, free_port, wait_for


def test_debians_package_index_reads_back_as_the_file_has_it():
    result = subprocess.run(
        [sys.executable, ROOT / "examples/debian_packages.py", OTHER_HOST or MEMLINKD,
         "-E", ENGINE, "-X", EXTENSION, "-u", "root", "-t", "8"],
        capture_output=True, text=True, timeout=300)
    assert result.returncode == 0, result.stderr
    assert int(re.search(r"loaded (\d+) packages", result.stdout)[1]) > 10_000
    assert re.search(r"restarted the server: \d+ pages agree", result.stdout)


def test_the_readmes_first_list_gives_the_replies_it_shows(server):
    readme = (ROOT / "README.md").read_text()
    command, replies = re.search(r"```sh\n(nc .*?)```.*?```\n(.*?)```", readme, re.DOTALL).groups()
    result = subprocess.run(["sh", "-c", command.replace("11211", str(server.ports[0]))],
                            capture_output=True, text=True, timeout=60)
    assert result.stdout == replies


@pytest.mark.memlinkd
def test_the_replication_pages_pair_and_failover_work_as_shown(new_server):
    page = (ROOT / "docs/replication.md").read_text().split("To **switch over**")[0]
    for port in ("11211", "11212", "11003", "11004"):
        page = page.replace(port, str(free_port()))
    servers = []
    for block in re.findall(r"```\w+\n(.*?)```", page, re.S):
        if "role master" in block:
            servers[0].kill()
        steps = re.findall(r"^(?:\$ |(?=memlinkd))(.*)\n((?:[^$m].*\n)*)", block, re.M)
        for command, shown in steps:
            if command.startswith("memlinkd"):
                servers.append(new_server(modules=[
                    "-E", ENGINE, "-X", EXTENSION, *shlex.split(command)[1:-1]]).start())
                continue
            wait_for(lambda: subprocess.check_output(command, shell=True, text=True) == shown,
                     command)
    assert len(servers) == 3
