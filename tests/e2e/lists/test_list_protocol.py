"""The list commands' framing, errors and limits."""

import time

import pytest

from harness import format_rows, frame, wait_for
from resp import RespClient


def test_the_protocols_example_gives_these_very_bytes(client):
    client.send(b"create board:7 12 4:1\r\ninsert board:7 9 3:0 0\r\nthread-41\r\n"
                b"insert board:7 9 3:1 0\r\nthread-42\r\nrange board:7 3: 0 20\r\nping\r\n")
    expected = b"200\r\n200\r\n200\r\n600 34\r\n9 thread-42 3:1\r\n9 thread-41 3:0\r\n200\r\n"
    assert client.input.read(len(expected)) == expected


REFUSED = [
    ("create b 4 0", None, "EXISTS", "'b'"),
    ("create n", None, "BAD_ARGUMENT", "usage: create key valuelen"),
    ("create n 32769 0", None, "BAD_ARGUMENT", "valuelen"),
    ("create n 4 64", None, "BAD_ARGUMENT", "width of field 1"),
    ("create n 4 4:0", None, "BAD_ARGUMENT", "width of field 2"),
    ("create n 4 4:", None, "BAD_ARGUMENT", "width of field 2"),
    ("create n 4 32:32", None, "BAD_ARGUMENT", "64 bits"),
    ("create n 4 " + ":".join("1" * 16), None, "BAD_ARGUMENT", "15 fields"),
    ("create n 4 0 max=0", None, "BAD_ARGUMENT", "max"),
    ("create n 4 0 drop=middle", None, "BAD_ARGUMENT", "'middle'"),
    ("create n 4 0 uniq", None, "BAD_ARGUMENT", "'uniq'"),
    ("create " + "k" * 251 + " 4 0", None, "BAD_ARGUMENT", "251 bytes"),
    ("create a\x1b[2Jb 4 0", None, "BAD_ARGUMENT", "a\\x1b[2Jb"),
    ("create a\x7f 4 0", None, "BAD_ARGUMENT", "control byte"),
    ("insert b # 1:9:0 0", "x", "BAD_ARGUMENT", "mask field 2 is 9, but 3 bits hold 0-7"),
    ("insert b # 1:2:1:0 0", "x", "BAD_ARGUMENT", "4 slots"),
    ("insert b # 1-2:: 0", "x", "BAD_ARGUMENT", "'1-2'"),
    ("insert b # * -2", "x", "BAD_ARGUMENT", "pos"),
    ("insert b # * 1x", "x", "BAD_ARGUMENT", "pos"),
    ("insert b # * +1", "x", "BAD_ARGUMENT", "pos"),
    ("insert b # * 18446744073709551616", "x", "BAD_ARGUMENT", "pos"),
    ("insert b # *", "x", "BAD_ARGUMENT", "too few"),
    ("insert b # * 0 0", "x", "BAD_ARGUMENT", "unexpected"),
    ("insert b # * 0" + " x" * 20, "x", "BAD_ARGUMENT", "unexpected"),
    ("insert b # * 0", "", "BAD_ARGUMENT", "at least 1 byte"),
    ("insert b # * 0", "x" * 13, "TOO_LARGE", "valuelen is 12"),
    ("insert b # * 0", "x" * 2**20, "TOO_LARGE", "valuelen is 12"),
    ("insert b x * 0", None, "BAD_ARGUMENT", "bytes"),
    ("insert b -1 * 0", None, "BAD_ARGUMENT", "bytes"),
    ("insert i # * 0", "18446744073709551616", "BAD_ARGUMENT", "integers"),
    ("insert i # * 0", "-1", "BAD_ARGUMENT", "integers"),
    ("insert i # * 0", "1\r\n", "BAD_ARGUMENT", "1\\x0d\\x0a"),
    ("insert i # 0 0", "1", "BAD_ARGUMENT", "no fields"),
    ("insert i # * 0", "007", "EXISTS", "value 7"),
    ("update i # 0", "7", "BAD_ARGUMENT", "sorted"),
    ("del b #", "\0\r\n", "NO_VALUE", "\\x00"),
    ("tag b # hide", "one", "BAD_ARGUMENT", "'hide'"),
    ("range b * 0 10001", None, "BAD_ARGUMENT", "10000"),
    ("range b * -1 1", None, "BAD_ARGUMENT", "from"),
    ("range b * 0 1 tagged all", None, "BAD_ARGUMENT", "'all'"),
    ("range b * 0 1 noreply", None, "BAD_ARGUMENT", "'noreply'"),
    ("range b 16:: 0 1", None, "BAD_ARGUMENT", "filter field 1 is 16"),
    ("range b 5-2:: 0 1", None, "BAD_ARGUMENT", "5-2"),
    ("range b 1,:: 0 1", None, "BAD_ARGUMENT", "filter field 1"),
    ("range b !:: 0 1", None, "BAD_ARGUMENT", "filter field 1"),
    ("range b 1-2-3:: 0 1", None, "BAD_ARGUMENT", "filter field 1"),
    ("count b * desc", None, "BAD_ARGUMENT", "'desc'"),
    ("delmask b :::", None, "BAD_ARGUMENT", "4 slots"),
    ("pop b middle 1", None, "BAD_ARGUMENT", "'middle'"),
    ("pop b head 10001", None, "BAD_ARGUMENT", "count"),
    ("minsert b # 0", "1 a *\r\n1 b 1:8:0\r\n", "BAD_ARGUMENT", "row 2: mask field 2"),
    ("minsert b # 0", "1 a *\r\n9 b *\r\n", "BAD_ARGUMENT", "row 2"),
    ("minsert b # 0", "1 a *\r\nb *\r\n", "BAD_ARGUMENT", "row 2"),
    ("minsert b # 0", "1 a \r\n", "BAD_ARGUMENT", "row 1"),
    ("minsert b # 0", "13 aaaaaaaaaaaaa *\r\n", "TOO_LARGE", "row 1"),
    ("minsert i # 0", "1 1 *\r\n1 2 *\r\n1 1 *\r\n", "EXISTS", "value 1"),
    ("expire b soon", None, "BAD_ARGUMENT", "exptime"),
    ("expire b 4294967296", None, "BAD_ARGUMENT", "exptime"),
    ("lists x 1", None, "BAD_ARGUMENT", "cursor"),
    ("ping me", None, "BAD_ARGUMENT", "usage: ping"),
    ("config", None, "BAD_ARGUMENT", "too few"),
    ("config set log_level", None, "BAD_ARGUMENT", "too few"),
] + [(line, "x" if "#" in line else None, "NO_LIST", "'n'") for line in [
    "clean n", "stat n", "del n #", "insert n # * 0", "update n # 0", "mask n # *", "tag n # del",
    "range n * 0 1", "rmkey n", "count n *", "pop n head 1", "delmask n *", "rank n # *",
    "next n # * 1", "minsert n # 0", "expire n 1", "put n # * 0", "adjust n # *", "alter n max=1",
    "rename n m"]]


def test_each_bad_request_gets_its_code_and_cause_and_changes_nothing(client):
    client.do("create b 12 4:3:1")
    client.do("create i 0 0 sorted")
    client.do("insert b # 1:2:1 0", "one")
    client.do("insert i # * 0", "7")
    line_before = client.stats("persist")["log_line"]
    for line, data, code, cause in REFUSED:
        reply = client.ask(line, data)
        assert reply.startswith(f"300 {code} ") and cause in reply, (line, reply)
        assert reply.isascii() and reply.isprintable()
    assert client.everything("b") == [(b"one", "1:2:1")]
    assert client.everything("i") == [(b"7", "*")]
    assert client.pairs("stat")["lists"] == "2"
    assert client.stats("persist")["log_line"] == line_before


def test_the_limits_themselves_are_allowed(client):
    key = "é" * 125
    client.do(f"create {key} 255 32:31")
    client.do(f"insert {key} # 4294967295:2147483647 18446744073709551615", "v" * 255)
    assert client.rows(f"range {key} 4294967295:!0 0 10000") == [
        (b"v" * 255, "4294967295:2147483647")]
    assert client.ask(f"range {key} * 18446744073709551615 1") == b""
    client.do("create i 0 " + ":".join("1" * 15))
    rows = b"20 18446744073709551615 *\r\n" * 38835 + b"1 0 *\r\n" * 2 + b"11 10000000000 *\n"
    assert len(rows) == 2**20
    assert client.do("minsert i # 0", rows) == 38838
    assert client.values("pop i head 10000") == ["18446744073709551615"] * 10000


def test_words_match_in_any_case_with_extra_spaces_and_a_bare_newline(client):
    client.send(b"  CREATE  Key 4 1  Unique MAX=2 Drop=HEAD \nInSert Key 1 1 0   NOREPLY\na\r\n"
                b"TAG Key 1 DEL\na\r\n  Dump  \n Clean   Key \nRANGE Key * 0 5 DESC All\n")
    assert [client.reply() for _ in range(5)] == ["200"] * 4 + [b"1 a 1 del\r\n"]
    assert client.ask("stat key").startswith("300 NO_LIST")


def test_data_is_never_run_as_a_command(client):
    client.do("create b 4 0")
    for line in ["insert nolist # * 0", "insert b # 9:9 x", "insert b #", f"del {'k' * 300} #"]:
        assert client.ask(line, "\r\nrmkey b\r\n").startswith("300")
    assert client.do("count b *") == 0


def test_data_without_its_line_end_is_refused(client):
    client.do("create b 4 0")
    client.send(b"insert b 2 * 0\r\nabcd")
    assert client.reply().startswith("300 BAD_ARGUMENT the 2 bytes of data are not followed")
    assert client.do("count b *") == 0


@pytest.mark.parametrize("size", [2**20 + 1, 2**63])
def test_oversized_data_is_refused_at_once_and_none_of_it_runs(server, client, size):
    client.do("create b 4 0")
    client.send(b"ping\r\nminsert b %d 0\r\nrmkey b\r\n" % size)
    assert client.reply() == "200"
    assert client.reply().startswith("300 TOO_LARGE")
    assert client.is_closed()
    assert server.connect().do("count b *") == 0


def test_a_request_may_arrive_a_byte_at_a_time(server, client):
    other = server.connect()
    for byte in b"create b 4 0\r\ninsert b 3 * 0\r\n\r\n\0\r\nrange b * 0 1\r\n":
        client.send(bytes([byte]))
        other.do("ping")
    assert [client.reply() for _ in range(3)] == ["200", "200", b"3 \r\n\0 *\r\n"]


def test_a_connection_dropped_inside_a_request_leaves_nothing_for_the_next(server, client):
    client.do("create b 8 0")
    for _ in range(20):
        dropped = server.connect()
        dropped.send(b"insert b 8 * 0\r\nhalf")
        dropped.close()
        assert server.connect().do("count b *") == 0


def test_noreply_writes_are_silent_and_their_failures_are_counted(client):
    client.send(frame("create b 4 0 noreply") + frame("insert b # * 0 noreply", "a")
                + frame("insert b # * 0 noreply", "too long") + frame("insert b # * noreply", "c")
                + frame("rmkey none noreply") + frame("pop b tail 0 noreply"))
    assert client.values("range b * 0 9") == ["a"]
    assert client.stats()["list_noreply_failures"] == "3"
    assert client.ask("stats reset") == "RESET"
    assert client.stats()["list_noreply_failures"] == "0"
    client.do("create noreply 4 0")
    client.do("rmkey noreply")


def test_lists_and_items_do_not_touch_each_other(client):
    client.do("create same 4 0")
    client.do("insert same # * 0", "list")
    assert client.get("same") == {}
    assert client.ask("delete same") == "NOT_FOUND"
    assert client.ask("set same 0 0 #", "item") == "STORED"
    assert client.ask("flush_all") == "OK"
    assert client.values("range same * 0 9") == ["list"]


def test_stat_describes_a_list_and_sums_all(client):
    client.do("create a 12 4:1 unique max=9")
    client.do("create b 0 0")
    client.do("minsert a # 0", format_rows([("x", "1:0"), ("y", "2:1 del"), ("z", "*")]))
    client.do("insert b # * 0", 5)
    a, b, total = client.pairs("stat a"), client.pairs("stat b"), client.pairs("stat")
    assert [a[name] for name in "count visible tagged all_block valuelen maskformat unique max"
            .split()] == ["3", "2", "1", "1", "12", "4:1", "1", "9"]
    assert int(a["all_data"]) >= 3 and 0 < int(a["used_mem"]) <= int(a["all_mem"])
    assert (b["valuelen"], b["maskformat"], total.pop("lists")) == ("0", "0", "2")
    assert len(total) == 7
    assert all(int(total[name]) == int(a[name]) + int(b[name]) for name in total)
    assert client.do("delmask a *") == 3
    assert client.pairs("stat a")["count"] == "0"


def test_lists_pages_through_the_keys_with_a_prefix(client):
    assert client.ask("lists 0 10") == b"0\r\n"
    keys = [f"{kind}:{i}" for kind in ("board", "feed") for i in range(150)]
    for key in keys:
        client.do(f"create {key} 4 0")
    for prefix in ("", "feed:", "none"):
        cursor, seen = "0", []
        while True:
            cursor, *found = client.ask(f"lists {cursor} 7 {prefix}").decode().split()
            assert len(found) <= 7
            seen += found
            if cursor == "0":
                break
        assert sorted(seen) == sorted(key for key in keys if key.startswith(prefix))


def test_a_lifetime_holds_across_a_dump_and_restarts(server, client):
    for key in ("soon", "dated", "saved", "past"):
        client.do(f"create {key} 4 0")
    date = int(time.time()) + 5000
    client.do(f"expire dated {date}")
    client.do("dump")
    for line in ("expire soon 1", "expire saved 1000", "expire saved 0", "expire past -1"):
        client.do(line)
    assert client.ask("count past *").startswith("300 NO_LIST")
    client = server.restart()
    wait_for(lambda: client.pairs("stat")["lists"] == "2")
    assert client.pairs("stat dated")["expires"] == str(date)
    assert client.pairs("stat saved")["expires"] == "0"


def test_stats_count_list_reads_and_writes_until_a_reset(client):
    def counts():
        return [client.stats()[name] for name in ("list_reads", "list_writes")]
    for line in ("create b 8 0", "rmkey absent", "count b *", "range b * 0 1", "stat b", "ping"):
        client.ask(line)
    assert counts() == ["3", "2"]
    assert client.ask("stats reset") == "RESET" and counts() == ["0", "0"]


def test_where_resp_is_off_its_values_never_run_as_commands(new_server):
    server = new_server(flags=["-B", "ascii"]).start()
    client, redis = server.connect(), RespClient(server.connect())
    client.do("create b 4 0")
    assert "does not take Redis's protocol" in redis("ML.INSERT", "b", "rmkey b", "*", 0)
    assert redis.is_closed() and client.keys() == ["b"]
