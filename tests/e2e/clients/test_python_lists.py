"""The Python client's handle for a list with named fields."""

import datetime
import time

import pytest

from python_client import connect, memlink, values

BOARD = memlink.Format(12, {"sticky": 1, "votes": "s20", "posted": 30}, order=["-sticky", "-votes"])


@pytest.fixture
def library(server):
    with connect(server) as client:
        yield client


def test_a_missing_list_reads_as_empty_and_is_not_made(library):
    board = memlink.List(library, "board", BOARD)
    assert board.range() == board.next("a") == board.pop() == list(board.entries()) == []
    assert board.count() == board.remove_all({"sticky": 1}) == 0
    board.alter()
    for method in board.find, board.rank, board.remove, board.tag, board.move:
        pytest.raises(memlink.NoValue, method, "a")
    for method in board.set, board.adjust:
        pytest.raises(memlink.NoValue, method, "a", {"votes": 1})
    assert list(library.lists()) == []


def test_fields_go_by_name(library):
    board = memlink.List(library, "board", BOARD)
    board.insert("a", {"posted": 7})
    assert board.put("b", {"votes": -2}) and not board.put("b", {"posted": 9})
    assert board.insert_many([("a", {}), ("c", {"sticky": True}), ("d", {"votes": 5}, True)]) == 2
    assert board.adjust("a", {"votes": 3}) == (b"a", {"sticky": 0, "votes": 3, "posted": 7}, False)
    assert values(board.range()) == [b"c", b"a", b"b"] and board.find("d").tagged
    assert values(board.range({"votes": (None, 0)}, desc=True)) == [b"b", b"c"]
    assert values(board.next("c", {"votes": "!3"}, select="all")) == [b"d", b"b"]
    assert (board.rank("b"), board.count({"posted": (7, 9)})) == (2, 2)
    pytest.raises(memlink.NoMatch, board.remove, "a", only_if={"votes": 2})
    pytest.raises(memlink.OutOfRange, board.adjust, "c", {"sticky": 1})
    board.set("b", {"sticky": 1}, only_if={"votes": -2})
    assert board.remove_all({"sticky": 0}) == 2 and values(board.entries()) == [b"c", b"b"]


def test_old_and_new_code_share_a_list_while_it_gains_a_field(library):
    old = memlink.List(library, "k", memlink.Format(8, {"kind": 2}, max=2, drop="none"))
    new = memlink.List(library, "k", memlink.Format(9, {"kind": 2, "likes": 20}))
    old.insert("a", {"kind": 1})
    new.insert("b", {"kind": 2})
    pytest.raises(memlink.Full, new.insert, "c")
    assert new.find("a").fields == {"kind": 1, "likes": 0}
    new.alter()
    new.adjust("a", {"likes": 4})
    old.insert("c", {"kind": 3})
    old.move("a")
    assert [entry.fields for entry in old.range()] == [{"kind": 1}, {"kind": 3}, {"kind": 2}]
    assert new.find("a").fields == {"kind": 1, "likes": 4}


def test_times_may_be_pythons_own(library):
    feed = memlink.List(library, "feed", memlink.Format(
        0, {"at": "t"}, order="-at", max_age=datetime.timedelta(days=20000)))
    moment = datetime.datetime(2030, 1, 1, tzinfo=datetime.timezone.utc)
    feed.insert(1, {"at": moment})
    feed.insert(2, {"at": "now-1h"})
    later = feed.adjust(1, {"at": datetime.timedelta(seconds=-1.5)})
    assert later.fields["at"] == moment.timestamp() * 1000 - 1500
    assert abs(feed.find(2).fields["at"] / 1000 + 3600 - time.time()) < 600
    assert values(feed.range({"at": (moment - datetime.timedelta(seconds=2), moment)})) == [b"1"]


def test_a_wrong_field_is_refused_before_anything_is_sent(library):
    board = memlink.List(library, "board", BOARD)
    with pytest.raises(memlink.BadArgument, match="no field 'vote', only .'sticky'"):
        board.insert("a", {"vote": 1})
    for text in "1:1", "1 0\r\nrmkey other":
        pytest.raises(memlink.BadArgument, board.insert, "a", {"sticky": text})
    pytest.raises(TypeError, board.insert, "a", {"votes": datetime.timedelta(1)})
    pytest.raises(memlink.BadArgument, memlink.Format, 8, {"a": 1}, order="b")
    assert library.stats()["list_writes"] == "0"
