"""The Python client's commands, pipelines and checks of its arguments, on a real server."""

import concurrent.futures
import os
import pickle
import random

import pytest

from harness import parse_rows
from model import EVERYTHING, KINDS, ModelList
from python_client import Scripted, connect, memlink, values

pytestmark = pytest.mark.costly


@pytest.fixture
def py(server):
    with connect(server) as client:
        yield client


def rows_of(body):
    return [memlink.Row(value, tuple(int(f) for f in mask.split()[0].split(":") if f != "*"),
                        mask.endswith(" del")) for value, mask in parse_rows(body)]


def call(target, line, data):
    """Makes the call that stands for one of the model's requests."""
    name, key, *words = (word for word in line.split() if word != "#")
    options = {"select": next((w for w in words if w in ("tagged", "all")), "visible")}
    ordered = {**options, "desc": "desc" in words}
    named = dict(word.split("=", 1) for word in words if "=" in word)
    create, only_if = {"create": named.get("create")}, {"only_if": named.get("if")}

    def fields():
        return [int(slot) if slot else None for slot in words[0].split(":") if slot != "*"]
    return {
        "insert": lambda: target.insert(key, data, fields(), int(words[1]), **create),
        "put": lambda: target.put(key, data, fields(), int(words[1]), **create),
        "adjust": lambda: target.adjust(key, data, words[0], **only_if),
        "alter": lambda: target.alter(key, **{
            name: text if name in ("drop", "maskformat") else int(text)
            for name, text in named.items()}),
        "rename": lambda: target.rename(key, words[0], replace="replace" in words),
        "minsert": lambda: target.minsert(key, rows_of(data), int(words[0]), **create,
                                          skip="skip" in words),
        "del": lambda: target.remove(key, data, **only_if),
        "update": lambda: target.update(key, data, int(words[0]), **only_if),
        "mask": lambda: target.mask(key, data, fields(), **only_if),
        "tag": lambda: target.tag(key, data, words[0] == "del", **only_if),
        "pop": lambda: target.pop(key, words[0], int(words[1])),
        "delmask": lambda: target.delmask(key, words[0]),
        "range": lambda: target.range(key, words[0], int(words[1]), int(words[2]), **ordered),
        "count": lambda: target.count(key, words[0], **options),
        "find": lambda: target.find(key, data),
        "rank": lambda: target.rank(key, data, words[0], **ordered),
        "next": lambda: target.next(key, data, words[0], int(words[1]), **ordered),
    }[name]()


def outcome(get):
    try:
        result = get()
    except memlink.ReplyError as error:
        return type(error)
    return [result] if isinstance(result, memlink.Row) else result


def meaning(reply):
    if isinstance(reply, bytes):
        return rows_of(reply)
    known = {"200": None, "300 EXISTS": memlink.Exists, "300 NO_VALUE": memlink.NoValue,
             "300 BAD_ARGUMENT": memlink.BadArgument, "300 FULL": memlink.Full,
             "300 NO_MATCH": memlink.NoMatch, "300 OUT_OF_RANGE": memlink.OutOfRange}
    return known[reply] if reply in known else int(reply[4:])


@pytest.mark.parametrize("seed", range(int(os.environ.get("MEMLINK_TEST_SEEDS", 1))))
def test_single_and_pipelined_calls_agree_with_the_model(py, seed):
    rng = random.Random(seed)
    lists = [ModelList(f"list{i}", kind, count, rng, EVERYTHING)
             for i, (kind, count) in enumerate(KINDS)]
    for model in lists:
        py.create(model.key, model.valuelen, model.fields, unique=model.unique, sorted=model.sorted,
                  order=model.order, max=model.max or None, drop=model.drop, queue=model.queue,
                  attempts=model.attempts or None)
    for _ in range(30):
        for line, data, reply in [rng.choice(lists).step() for _ in range(30)]:
            assert outcome(lambda: call(py, line, data)) == meaning(reply), line
        steps = [rng.choice(lists).step() for _ in range(70)]
        with py.pipeline(raise_errors=False) as batch:
            results = [call(batch, line, data) for line, data, _ in steps]
        for result, (line, _, reply) in zip(results, steps):
            assert outcome(lambda: result.value) == meaning(reply), line
    for model in lists:
        expected = [(e.value, tuple(e.fields), e.tagged) for e in model.elements]
        assert list(py.rows(model.key, select="all")) == expected
        assert sum(py.pages(model.key, size=7, select="all", desc=True), []) == expected[::-1]


def test_items(py):
    data = b"\r\nEND\r\n" + bytes(range(256))
    assert (py.get("a"), py.gets("a"), py.replace("a", 1), py.cas("a", 1, 1)) == (
        None, None, False, False)
    assert (py.delete("a"), py.touch("a", 5), py.incr("a")) == (False, False, None)
    assert py.add("a", data, flags=2**32 - 1) and not py.add("a", "other")
    item = py.gets("a")
    assert (item.value, item.flags) == (data, 2**32 - 1)
    assert py.cas("a", 2**64 - 2, item.cas) and not py.cas("a", 0, item.cas)
    assert (py.incr("a"), py.decr("a", 2**64 - 6), py.decr("a", 9)) == (2**64 - 1, 5, 0)
    assert py.replace("a", "") and py.get("a") == b""
    with pytest.raises(memlink.BadArgument, match="non-numeric"):
        py.incr("a")
    with pytest.raises(memlink.TooLarge):
        py.set("big", bytes(2 << 20))
    assert py.touch("a", -1) and py.get("a") is None
    py.set("noreply", "é")
    assert py.get(b"noreply") == "é".encode() and py.delete("noreply")


def test_get_many_gives_the_keys_as_they_were_asked_for(py):
    keys = [f"{number:é>120}" for number in range(500)]
    with py.pipeline() as batch:
        for key in keys[::2]:
            batch.set(key, key)
    assert py.get_many(keys + keys) == {key: key.encode() for key in keys[::2]}
    assert py.get_many([keys[0].encode()]) == {keys[0].encode(): keys[0].encode()}
    assert py.get_many([]) == {}


def test_commands_for_the_server_and_for_whole_lists(py):
    keys = [b"a:%d" % number for number in range(2500)]
    with py.pipeline() as batch:
        for key in keys + ["noreply"]:
            batch.create(key, 4)
    assert sorted(py.lists("a:")) == sorted(keys) and len(list(py.lists())) == 2501
    py.ping(), py.dump(), py.clean(), py.clean("noreply")
    assert py.stats("persist")["dumps"] == "1" and py.stats()["lists"] == "2501"
    py.expire("a:0", 2**32 - 1)
    assert py.stat("a:0")["expires"] == str(2**32 - 1)
    before = py.digest()["digest"]
    py.rmkey("noreply")
    assert py.digest()["digest"] != before and py.stat()["lists"] == "2500"
    py.config_set("block_clean_cond", 0.25)
    assert py.config_get("block_clean_cond") == {"block_clean_cond": "0.25"}
    for refused in (lambda: py.config_set("log_level", "noreply"), lambda: py.stats("nothing")):
        pytest.raises(memlink.BadArgument, refused)
    error = pickle.loads(pickle.dumps(pytest.raises(memlink.NoList, py.count, "noreply").value))
    assert (type(error), error.status, error.code) == (memlink.NoList, 300, "NO_LIST")
    py.config_set("list_memory_max", "1 KiB")
    assert py.config_get("list_memory_max") == {"list_memory_max": "1024"}
    assert pytest.raises(memlink.TryAgain, py.create, "b", 4).value.code == "NO_MEMORY"


def test_what_would_break_the_framing_is_refused_before_anything_is_sent():
    with Scripted() as server, connect(server) as py:
        takes_a_word = [
            py.rmkey, py.get, py.stat, py.config_get, py.role_slave, py.pages, py.master_of,
            lambda word: py.get_many(["good", word]), lambda word: py.set(word, "v"),
            lambda word: py.config_set("timeout", word), lambda word: py.insert(word, "v")]
        for method in takes_a_word:
            for word in ["", "a b", "a\r\nrmkey b", "a\n", "a\0", "\x7f", "é" * 126, "\ud800"]:
                pytest.raises(memlink.BadArgument, method, word)
        takes_a_pattern = [
            lambda text: py.delmask("k", text), lambda text: py.insert("k", "v", text),
            lambda text: py.minsert("k", [("v", text)]), lambda text: py.create("k", 1, text)]
        for method in takes_a_pattern:
            for text in ["1 noreply", "noreply", "1\n", "1 del", "١", ["1:2"], [""], [2**64]]:
                pytest.raises(memlink.BadArgument, method, text)
            pytest.raises(memlink.TooLarge, method, "1:" * 5000)
        for wrong in [
                lambda: py.delmask("k", ""), lambda: py.pop("k", "head 1 noreply"),
                lambda: py.range("k", select="all desc"), lambda: py.range("k", count=10001),
                lambda: py.insert("k", "v", pos=-2), lambda: py.set("k", "v", flags=2**32),
                lambda: py.incr("k", -1), lambda: py.stats("reset"), lambda: py.stats("a\nb"),
                lambda: list(py.lists("a b")), lambda: py.insert("k", bytes(2**20 + 1)),
                lambda: py.minsert("k", iter(lambda: (bytes(255), "*"), None))]:
            pytest.raises(ValueError, wrong)
        for wrong in [
                lambda: py.get(7), lambda: py.set("k", None), lambda: py.set("k", 1.5),
                lambda: py.update("k", "v", "0 noreply"), lambda: py.minsert("k", ["ab"]),
                lambda: py.delmask("k", b"1"), lambda: py.tag("k", "v", "reverse"),
                lambda: py.get_many("key")]:
            pytest.raises(TypeError, wrong)
        assert server.link is None


def test_a_pipeline_far_larger_than_the_buffers_in_both_directions_finishes(py):
    with py.pipeline() as batch:
        results = []
        for number in range(64):
            batch.set("big", bytes([number]) * 500_000)
            results.append(batch.get("big"))
    assert all(result.value == bytes([n]) * 500_000 for n, result in enumerate(results))


def test_a_pipeline_runs_all_its_commands_and_then_raises_the_first_error(py):
    with pytest.raises(memlink.NoList), py.pipeline() as batch:
        batch.insert("list", "early")
        batch.create("list", 8)
        again = batch.create("list", 8)
        batch.insert("list", "late")
        pytest.raises(RuntimeError, lambda: again.value)
    assert isinstance(again.error, memlink.Exists)
    with pytest.raises(KeyError), batch:
        batch.rmkey("list")
        raise KeyError
    batch.execute()
    assert values(py.range("list")) == [b"late"]


def own_replies(py, name):
    for number in range(200):
        py.set(name, f"{name} {number}")
        assert py.get(name) == f"{name} {number}".encode()


def test_threads_share_a_client(py):
    with concurrent.futures.ThreadPoolExecutor(6) as pool:
        list(pool.map(lambda name: own_replies(py, name), "abcdef"))


def test_a_forked_child_neither_uses_nor_ends_its_parents_connection(py):
    before = int(py.stats()["total_connections"])
    if (child := os.fork()) == 0:
        try:
            own_replies(py, "child")
            os._exit(0)
        finally:
            os._exit(1)
    own_replies(py, "parent")
    assert os.waitpid(child, 0)[1] == 0
    assert int(py.stats()["total_connections"]) == before + 1
