"""The example program, and the README's first session."""

import re
import subprocess
import sys

from harness import ENGINE, EXTENSION, MEMLINKD, OTHER_HOST, ROOT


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
