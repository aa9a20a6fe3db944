"""Values of over 255 bytes: the limits, paging, merging, and a bucket's move."""

import signal

import pytest

from command_line import Tool
from harness import format_rows, parse_rows
from python_client import connect, memlink, values
from steering import Steered

LONGEST = 32768


def test_a_reply_over_32_mib_is_refused_and_changes_nothing(server, client):
    assert "32768" in client.ask("create k 32769 0")
    client.do(f"create k {LONGEST} t:8 queue")
    assert client.ask("insert k # * -1", "x" * (LONGEST + 1)).startswith("300 TOO_LARGE")
    jobs = [(b"%d" % number).ljust(LONGEST, b"\n") for number in range(1100)]
    for first in range(0, len(jobs), 25):
        client.do("minsert k # -1", format_rows((job, "1") for job in jobs[first:first + 25]))
    before = client.pairs("digest")
    for line, data in [("range k * 0 1100", None), ("pop k tail 10000", None),
                       ("claim k 1024 1h", None), ("next k # * 2000", jobs[0])]:
        assert client.ask(line, data).startswith("300 TOO_LARGE the reply would be over 32 MiB")
    assert client.pairs("digest") == before
    assert int(client.pairs("stat k")["all_mem"]) < 1.15 * LONGEST * len(jobs)
    pages = connect(server).pages("k", size=5000)
    assert [value for page in pages for value in values(page)] == jobs
    client.do("dump")
    assert server.restart(signal.SIGKILL).pairs("digest")["digest"] == before["digest"]


def merge_page(client, cursor, options):
    cursor, rows = client.ask(f"merge # * 1 {cursor} {options}", "a\nb").split(b"\r\n", 1)
    assert len(cursor) < 600
    return cursor.decode(), [(int(rows[:1]), value) for value, _ in parse_rows(rows[2:])]


# They are alike in more bytes than a cursor holds.
ALIKE = [b"x" * 255, *(b"x" * 9000 + end for end in (b"", b"a", b"b", b"c")), b"y" * 300]


@pytest.mark.parametrize("options", ["", "desc", "unique"])
def test_a_merges_cursor_stays_short_and_skips_nothing(client, options):
    lists = [ALIKE[:3] + ALIKE[4:], ALIKE[2:4]]
    for key, members in zip("ab", lists):
        client.do(f"minsert {key} # 0 create=9001/0/sorted", format_rows((v, "*") for v in members))
    expected = sorted(((place, value) for place in (0, 1) for value in lists[place]),
                      key=lambda row: row[1], reverse=options == "desc")
    if options == "unique":
        expected.remove((1, ALIKE[2]))
    for removed in None, (1, ALIKE[3]):
        cursor, shown = merge_page(client, "0", options)
        while cursor != "0":
            if shown[-1] == removed:
                client.do("del b #", removed[1])
            cursor, rows = merge_page(client, cursor, options)
            shown += rows
        assert (list(dict.fromkeys(shown)) if removed else shown) == expected


def test_long_values_move_and_merge_across_shards(new_server):
    cluster = Steered(new_server)
    source, target = cluster.shards
    keys = [source.key(), target.key()]
    client = memlink.Client.cluster(source.master.name)
    for place, key in enumerate(keys):
        client.minsert(key, [(value, "*") for value in ALIKE[place::2]], create="9001/0/sorted")
    tool, shown, cursor = Tool(source.master), [], "0"
    while cursor != "0" or not shown:
        page = client.merge(keys, count=1, cursor=cursor)
        assert tool.json("merge", *keys, "count=1", f"cursor={cursor}")["cursor"] == page.cursor
        cursor = page.cursor
        shown += [row.value for _, row in page.rows]
    assert shown == ALIKE
    cluster.begin_move(source, target, source.buckets).finish()
    assert [value for value, _ in target.master.client.everything(keys[0])] == ALIKE[::2]
