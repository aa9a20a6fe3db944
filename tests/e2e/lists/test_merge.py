"""`merge`, held against the model: on one server, on a slave, and over shards."""

import random
import struct

import pytest

from harness import TIMEOUT, format_rows, parse_rows, repeating
from model import ModelList, merged
from python_client import address, connect, memlink
from replicas import await_equal, slave_of
from steering import Steered

KINDS = ["0 0 sorted", "3 2 sorted", "4 s3:2 order=-1", "0 t:s2:1 order=2,-1 max=30",
         "255 s63 order=1"]


def new_lists(rng, kind, count):
    """They draw on the same few values, so that many elements tie."""
    lists = [ModelList(f"list{number}", kind, 40, rng) for number in range(count)]
    for model in lists:
        model.values = lists[0].values
    return lists


def parse_page(body):
    """The next cursor, and the rows with their lists' places."""
    assert isinstance(body, bytes), body
    cursor, body = body.split(b"\r\n", 1)
    rows = []
    while body:
        place, size, _ = body.split(b" ", 2)
        end = body.index(b"\r\n", len(place) + len(size) + 2 + int(size)) + 2
        rows.append((int(place), *parse_rows(body[len(place) + 1:end])))
        body = body[end:]
    return cursor.decode(), rows


def merge(client, keys, text="*", count=100, cursor="0", options=()):
    return parse_page(client.ask(" ".join(["merge #", text, str(count), cursor, *options]),
                                 "\n".join(keys)))


def merge_in_binary(client, keys, text, count, cursor, options):
    pattern = " ".join([text, cursor] + ["unique"] * ("unique" in options)).encode()
    flags = sum(dict(tagged=1, all=2, desc=4).get(word, 0) for word in options)
    return parse_page(client.binary(
        0xC0 + 29, extras=struct.pack(">HHIQ", flags, len(pattern), count, 0),
        value=pattern + "\n".join(keys).encode())["value"])


def merge_with_library(client, keys, text, count, cursor, options):
    select = next((word for word in options if word in ("all", "tagged")), "visible")
    page = client.merge(keys, text, count, cursor, select=select, desc="desc" in options,
                        unique="unique" in options)
    return page.cursor, [
        (place, (row.value, (":".join(map(str, row.mask)) or "*") + " del" * row.tagged))
        for place, row in page.rows]


def check_random_merge(rng, lists, *ways):
    """Each page comes by any of `ways`, so they must agree in their cursors too."""
    chosen = rng.choices([*lists, None], k=rng.randint(0, 8))
    keys = [model.key if model else "missing" for model in chosen]
    text = rng.choice(["*", lists[0].filter()])
    options = [word for word in (rng.choice(["all", "tagged"]), "desc", "unique")
               if rng.random() < 0.4]
    count, cursor, rows = rng.choice([1, 3, 20, 10000]), "0", []
    while True:
        cursor, page = rng.choice(ways)(keys, text, count, cursor, options)
        rows += page
        if cursor == "0":
            break
        assert len(page) == count
    assert rows == merged(chosen, text, options), (keys, text, options)
    return len(rows)


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("block_data_count", [2, 512])
def test_a_master_and_its_slave_merge_as_the_model_does(new_node, block_data_count, kind):
    master = new_node("master", f"block_data_count={block_data_count}")
    slave = new_node("slave", slave_of(master))
    rng = random.Random(block_data_count)
    lists = new_lists(rng, kind, 6)
    for model in lists:
        master.client.do(f"create {model.key} {kind}")
    rows, binary = 0, master.connect()
    for _ in range(6):
        for model in rng.choices(lists, k=150):
            model.play(master.client)
        await_equal(master, slave)
        for _ in range(15):
            rows += check_random_merge(rng, lists, lambda *words: merge(master.client, *words),
                                       lambda *words: merge_in_binary(binary, *words),
                                       lambda *words: merge(slave.client, *words))
    assert rows > 500


@pytest.mark.parametrize("kind", KINDS)
def test_the_python_client_merges_shards_as_one_server_would(new_server, kind):
    whole, *shards = [new_server(name=name).start() for name in "wabc"]
    rng = random.Random(1)
    lists = new_lists(rng, kind, 9)
    single = whole.connect()
    with connect([address(shard) for shard in shards]) as ring:
        by_address = {address(shard): shard.connect() for shard in shards}
        for model in lists:
            single.do(f"create {model.key} {kind}")
        for model in rng.choices(lists, k=700):
            model.play(single)
        for model in lists:
            by_address[ring.master_of(model.key)].do(
                f"minsert {model.key} # -1 create={kind.replace(' ', '/')}",
                format_rows(model.rows()))
        assert sum(check_random_merge(rng, lists, lambda *words: merge(single, *words),
                                      lambda *words: merge_with_library(ring, *words))
                   for _ in range(60)) > 500


@pytest.mark.memlinkd
def test_a_clusters_client_merges_while_the_lists_move(new_server):
    cluster = Steered(new_server)
    a, b = cluster.shards
    keys = [f"{number}:posts" for number in range(30)]
    with memlink.Client.cluster([a.master.name], timeout=TIMEOUT, retry_time=TIMEOUT) as client:
        for number in range(300):
            client.insert(keys[number % 30], number, create="0/0/sorted")
        assert a.master.client.ask("merge # * 1 0", "\n".join(keys)).startswith("400 MOVED")

        def read():
            first = client.merge(keys, count=170)
            second = client.merge(keys, count=170, cursor=first.cursor)
            assert [(place, int(row.value)) for place, row in first.rows + second.rows] == [
                (number % 30, number) for number in range(300)]
        with repeating(read):
            for source, target in [(a, b), (b, a)] * 2:
                cluster.begin_move(source, target, range(100, 400)).finish()
                cluster.await_sweep(source)
        read()


def test_an_untouched_element_appears_once_whatever_changes_between_pages(client):
    rng = random.Random(1)
    keys = [f"list{number}" for number in range(5)]
    for number in range(1000):
        client.do(f"insert {keys[number % 5]} # {rng.randrange(8)} 0 create=0/s9/order=-1", number)
    seen, touched, cursor = [], set(), "0"
    while True:
        cursor, rows = merge(client, keys, count=7, cursor=cursor)
        seen += [int(value) for _, (value, _) in rows]
        if cursor == "0":
            break
        # The page's last element is the one that the cursor names.
        for number in seen[-1], rng.randrange(1000):
            key = keys[number % 5]
            touched.add(number)
            line = rng.choice([f"del {key} #", f"adjust {key} # 3", f"tag {key} # del"])
            client.ask(line, number)
        if len(seen) == 70:
            for key in keys:
                client.do(f"alter {key} maskformat=s20:4")
    assert sorted(n for n in seen if n not in touched) == sorted(set(range(1000)) - touched)


@pytest.mark.threaded
def test_merges_and_renames_that_lock_in_any_order_do_not_deadlock(server, client):
    keys = ["a", "b", "c", "d"]
    client.do("insert a # * 0 create=0/0/sorted", 7)

    def reading(reader, order):
        def read():
            assert [row for _, row in merge(reader, order)[1]] in ([(b"7", "*")], [])
        return read
    with repeating(reading(server.connect(), keys), reading(server.connect(), keys[::-1])):
        for step in range(500):
            client.do(f"create {keys[(step + 1) % 4]} 0 0 sorted")
            client.do(f"rename {keys[step % 4]} {keys[(step + 1) % 4]} replace")


def test_what_cannot_be_merged_is_refused_with_the_cause(server, client):
    for key, kind in dict(a="0 t:4 order=-1", wider="0 t:4:2 order=-1", up="0 t:4 order=1",
                          text="8 t:4 order=-1", other="0 t:5 order=-1", plain="0 t:4",
                          ids="0 0 sorted").items():
        client.do(f"insert {key} # * 0 create={kind.replace(' ', '/')}", 1)
    assert merge(client, ["a", "wider"]) == ("0", [(0, (b"1", "0:0")), (1, (b"1", "0:0:0"))])
    assert merge(client, ["missing"] * 1000) == merge(client, []) == ("0", [])
    assert merge(client, ["a"], count=0) == ("0", [])
    cursor, _ = merge(client, ["a", "a"], count=1)
    for keys, words, cause in [
        ("a up", "* 5 0", "order=-1 and order=1"), ("a text", "* 5 0", "integers and bytes"),
        ("a other", "* 5 0", "4 and 5 as field 2"), ("plain", "* 5 0", "'plain'"),
        ("a ids", "* 5 0", "order=-1 and sorted"), ("a wider", "::1 5 0", "filter"),
        ("a", "* 5 junk", "cursor is 'junk'"), ("ids", f"* 5 {cursor}", "another kind of list"),
        ("a", "* 10001 0", "count"), ("a " * 1001, "* 5 0", "1000"), ("a \x01", "* 5 0", "key"),
    ]:
        reply = client.ask(f"merge # {words}", keys.replace(" ", "\n"))
        assert reply.startswith("300 ") and cause in reply, (keys, reply)
    assert client.get("@list|merge|*|5|0|unique|a|wider").popitem()[1][0] == (
        b"600 14\r\n0\r\n0 1 1 0:0\r\n")
    with connect(server) as library:
        assert library.merge([]) == library.merge(["a"], count=0) == ("0", [])
