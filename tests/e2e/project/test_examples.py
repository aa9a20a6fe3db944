"""The example programs, and the sessions that the README and the docs show."""

import hashlib
import re
import runpy
import shlex
import signal
import subprocess
import sys

import pytest

from command_line import Tool
from faults import STEPPED_CLOCK, step_clock
from harness import ENGINE, EXTENSION, MEMLINKD, OTHER_HOST, ROOT, free_port, repeating, wait_for
from python_client import ENVIRONMENT, address, connect

pytestmark = pytest.mark.costly


def test_debians_package_index_reads_back_as_the_file_has_it():
    result = subprocess.run(
        [sys.executable, ROOT / "examples/debian_packages.py", OTHER_HOST or MEMLINKD,
         "-E", ENGINE, "-X", EXTENSION, "-u", "root", "-t", "8"],
        capture_output=True, text=True, timeout=300)
    assert result.returncode == 0, result.stderr
    assert int(re.search(r"loaded (\d+) packages", result.stdout)[1]) > 10_000
    assert re.search(r"restarted the server: \d+ pages agree", result.stdout)


@pytest.mark.parametrize("example, least", [("examples/forum.py", 9), ("examples/timeline.py", 5)])
def test_an_examples_session_goes_as_the_docs_show(new_server, example, least):
    server = new_server("kv_mode=durable").start()
    page = (ROOT / "docs/recipes.md").read_text()
    steps = re.findall(rf"^\$ {example} (.*)\n((?:[^$`].*\n)*)", page, re.M)
    assert len(steps) >= least
    for arguments, shown in steps:
        assert subprocess.check_output(
            [sys.executable, ROOT / example, "--server", address(server), *shlex.split(arguments)],
            env=ENVIRONMENT, text=True) == shown, arguments


def test_the_forum_pages_moderates_and_survives_a_crash(new_server, server):
    example = runpy.run_path(str(ROOT / "examples/forum.py"))
    Forum, ForumError = example["Forum"], example["ForumError"]
    with pytest.raises(ForumError, match="kv_mode=durable"):
        Forum(connect(server))
    server = new_server("kv_mode=durable", "durable").start()
    forum = Forum(connect(server))
    forum.add_board("b")
    ids = [forum.start_thread("b", "user", f"é\r\n{n}", "news" if n % 2 else "general")
           for n in range(45)]

    def page(**options):
        return [thread.opening.id for thread in forum.threads("b", **options)]
    forum.set_sticky(ids[0], True)
    first = page()
    assert first == [ids[0], *ids[:24:-1]]
    spam, good = (forum.reply(ids[1], "user", text) for text in ("spam", "good"))
    forum.set_hidden(spam, True)
    forum.set_hidden(first[-1], True)
    assert page(after=first[-1]) == ids[24:4:-1]
    for refused in (lambda: forum.read(first[-1]), lambda: forum.reply(first[-1], "user", "hi")):
        pytest.raises(ForumError, refused)

    server.restart(signal.SIGKILL)
    forum = Forum(connect(server))
    assert forum.boards() == ["b"] and forum.threads("b")[1].replies == 1
    assert [(p.id, p.text) for p in forum.read(ids[1])] == [(ids[1], "é\r\n1"), (good, "good")]
    assert [thread.opening.id for thread in forum.hidden_threads("b")] == [first[-1]]
    forum.set_hidden(first[-1], False)
    assert page(category="news") == [ids[1], *ids[43:5:-2]]


def test_the_forum_ranks_by_votes_and_gains_a_field_while_it_is_used(new_server):
    example = runpy.run_path(str(ROOT / "examples/forum.py"))
    client = connect(new_server("kv_mode=durable").start())
    forum = example["Forum"](client)
    forum.add_board("b")
    ids = [forum.start_thread("b", "user", str(n)) for n in range(5)]
    votes, replies = [], []
    with repeating(*[lambda: votes.append(forum.vote(ids[1]))] * 3,
                   lambda: replies.append(forum.reply(ids[2], "user", "hi"))):
        assert client.stat("forum:board:b")["maskformat"] == "1:4"
        forum.set_locked(ids[0], True)
        assert client.stat("forum:board:b")["maskformat"] == "1:4:1"
        forum.vote(ids[4], up=False)
    assert sorted(votes) == list(range(1, len(votes) + 1))
    pytest.raises(example["ForumError"], forum.reply, ids[0], "user", "late")
    forum.set_hidden(ids[3], True)
    first, *middle, last = [(t.opening.id, t.votes, t.replies, t.locked)
                            for t in forum.hot_threads("b")]
    assert (first, last) == ((ids[1], len(votes), 0, False), (ids[4], -1, 0, False))
    assert sorted(middle) == [(ids[0], 0, 0, True), (ids[2], 0, len(replies), False)]


def test_a_timeline_has_each_post_once_whether_copied_or_merged_until_it_is_old(new_server):
    server = new_server("kv_mode=durable", wrapper=STEPPED_CLOCK).start()
    client = connect(server)
    timelines = runpy.run_path(str(ROOT / "examples/timeline.py"))["Timelines"](client, 1)
    posts = []

    def write(count):
        for author in ("star", "friend", "stranger") * count:
            step_clock(server, len(posts))
            posts.append(f"{author}: {len(posts)}")
            timelines.post(*posts[-1].split(": "))

    def whole(user, cursor="0"):
        page, cursor = timelines.home(user, cursor)
        return page + (whole(user, cursor) if cursor != "0" else [])
    write(3)
    for author in "star", "friend", "friend":
        timelines.follow("reader", author)
    write(10)
    timelines.follow("fan", "star")
    write(10)
    assert client.count("timeline:home:reader") == 13 + 23
    assert whole("reader") == [post for post in posts[::-1] if not post.startswith("stranger")]
    assert whole("stranger") == []
    step_clock(server, 31 * 86400)
    for key in "timeline:home:reader", "timeline:posts:star":
        wait_for(lambda: client.count(key) == 0, "the old posts to go")


def test_the_checksum_workers_do_their_jobs_and_a_dead_job_is_revived(server, tmp_path):
    example = [sys.executable, ROOT / "examples/checksums.py", "--server", address(server)]
    there, missing, tool = tmp_path / "there é", tmp_path / "missing", Tool(server)

    def run(*words):
        return subprocess.check_output([*example, *words], env=ENVIRONMENT, text=True).strip()
    there.write_bytes(b"text")
    run("add", there, "--urgent"), run("add", missing, "--delay", "10ms")
    assert run("show", there) == "not known yet"
    with subprocess.Popen([*example, "work"], env=ENVIRONMENT, stderr=subprocess.PIPE) as worker:
        try:
            wait_for(lambda: tool.json("dead", "{checksums}:usual"), "a dead job", pause=0.1)
            missing.write_bytes(b"text")
            assert tool("revive", "{checksums}:usual") == "1\n"
            wait_for(lambda: tool.json("stat")["count"] == 0, "the jobs", pause=0.1)
        finally:
            worker.terminate()
        assert worker.stderr.read().count(b"has failed") == 3
    assert worker.returncode == 0
    assert run("show", there) == run("show", missing) == hashlib.sha256(b"text").hexdigest()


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
