"""The quotas of namespaces, and their figures, on either host."""

import itertools
import random
import signal

import pytest

from checker import contents
from command_line import Tool
from harness import frame, repeating, wait_for
from namespaces import holdings, namespace_file, usage
from replicas import await_equal, slave_of
from steering import Steered, keys_in

DURABLE = "kv_mode=durable"
ROWS = "".join(f"12 v{number:011} 1\n" for number in range(1000))


@pytest.fixture
def setting(tmp_path):
    return lambda text: f"namespace_file={namespace_file(tmp_path, text)}"


@pytest.fixture
def change(tmp_path):
    return lambda client, text: client.do(
        f"config set namespace_file {namespace_file(tmp_path, text)}")


def store(client, keys, size):
    """Gives the replies."""
    keys, replies = iter(keys), []
    while batch := list(itertools.islice(keys, 200)):
        client.send(b"".join(frame(f"set {key} 0 0 #", bytes(size)) for key in batch))
        replies += [client.line() for _ in batch]
    return replies


def numbered(prefix, count):
    return [f"{prefix}{number}" for number in range(count)]


def fill_until_refused(client, key):
    while (reply := client.ask(f"minsert {key} # -1 create=12/4", ROWS)).startswith("200"):
        pass
    return reply


def test_lists_at_their_quota_are_refused_by_name_and_others_go_on(new_server, setting):
    text = "[a:]\nlist_memory_max = 200k\n[a:b:]\nlist_memory_max = 1m\n"
    client = new_server(setting(text)).start().connect()
    client.do("insert a:capped # 1 0 create=12/4/max=1", "first")
    refusal = fill_until_refused(client, "a:list")
    assert refusal.startswith("400 NO_MEMORY the lists of namespace 'a:' take")
    assert "list_memory_max is 204800" in refusal
    for number in itertools.count():
        if client.ask(f"create a:{number} 12 4") != "200":
            break
    assert 204_800 - 100 < usage(client)["a:"]["list_memory"] < 204_800 + 1000
    client.do("minsert a:b:list # -1 create=12/4", ROWS)
    client.do("minsert outside # -1 create=12/4", ROWS)
    before = client.ask("digest")
    for line, data in [("insert a:list # 1 0", "x"), ("put a:list # 1 0", "x"),
                       ("insert a:new # 1 0 create=8/4", "x"), ("rename outside a:new", None),
                       ("rename a:b:list a:0 replace", None),
                       ("alter a:list maskformat=4:40", None)]:
        assert "NO_MEMORY the lists of namespace 'a:'" in client.ask(line, data), line
    assert client.ask("digest") == before and usage(client)["a:"]["no_memory"] == 8
    client.do("put a:capped # 2 0", "first")
    client.do("rename a:list a:moved")
    client.do("alter a:moved max=10000")
    client.do("rename a:moved a:b:moved")
    client.do("rename outside a:new")


def test_a_value_index_is_never_why_a_quota_refuses(new_server, setting):
    client = new_server(setting("[a]\nlist_memory_max = 1m\n")).start().connect()
    client.do("create a 12 4")
    client.fill("a", 60_000)
    before = holdings(client)
    client.do("rank a # *", "v00000059999")
    assert int(client.stats("lists")["index_memory"]) > 200_000 and holdings(client) == before
    client.do("insert a # 1 0", "x")


@pytest.mark.parametrize("mode", ["cache", "durable"])
def test_the_figures_follow_random_commands_and_new_files(new_server, setting, change, mode):
    client = new_server(f"kv_mode={mode};{setting('[a]')}").start().connect()
    rng, items = random.Random(1), {}

    def word(longest):
        return "".join(rng.choices("abc", k=rng.randint(1, longest)))
    prefixes = ["a"]
    for _ in range(25):
        for _ in range(60):
            key, size = word(4), rng.choice([1, 400])
            line, data = rng.choice([
                (f"minsert {key} # -1 create=12/4", ROWS[:18 * rng.choice([1, 900])]),
                (f"pop {key} head 500", None), (f"rename {key} {word(4)} replace", None),
                (f"rmkey {key}", None), (f"alter {key} maskformat=4:20", None),
                (f"set {key} 0 0 #", bytes(size)), (f"delete {key}", None)])
            reply = client.ask(line, data)
            if reply == "STORED":
                items[key] = {1: 96, 400: 480}[size]
            elif reply == "DELETED":
                del items[key]
        client.do("clean")
        expected = {prefix: [0, 0, 0, 0] for prefix in prefixes}
        lists = {key: int(client.pairs(f"stat {key}")["all_mem"]) for key in client.keys()}
        for place, sizes in [(0, lists), (2, items)]:
            for key, size in sizes.items():
                if owner := max(filter(key.startswith, prefixes), key=len, default=None):
                    expected[owner][place] += 1
                    expected[owner][place + 1] += size
        assert holdings(client) == expected
        prefixes = list({word(3) for _ in range(rng.randrange(8))})
        change(client, "".join(f"[{prefix}]\n" for prefix in prefixes))


@pytest.mark.threaded
def test_a_recount_beside_writes_dumps_and_evictions_loses_track_of_nothing(
        new_server, setting, change):
    server = new_server(f"cache_size=3m;{setting('[a]')}").start()
    client, rng = server.connect(), random.Random(1)
    lists, items, dumper = server.connect(), server.connect(), server.connect()

    def write_lists():
        keys = [rng.choice("ab") + str(rng.randrange(3000)) for _ in range(100)]
        lists.send(b"".join(frame(f"insert {key} # 1 0 create=12/4", "v") for key in keys)
                   + frame(f"rename {keys[0]} {keys[1]} replace") + frame(f"rmkey {keys[2]}"))
        assert [lists.reply() for _ in range(102)][0] == "200"

    def write_items():
        store(items, [rng.choice("ab") + str(rng.randrange(9000)) for _ in range(200)], 600)
    with repeating(write_lists, write_items, lambda: dumper.do("dump")):
        for _ in range(30):
            change(client, "[a]\ncache_size = 1m\n[b]\n" + "".join(
                f"[{letter}{rng.randrange(30)}]\n" for letter in "ab"))
    change(client, "[a]\n[b]\n")
    client.do("clean")
    totals, stats = list(map(sum, zip(*holdings(client).values()))), client.stats()
    assert totals == [int(stats["lists"]), int(client.pairs("stat")["all_mem"]),
                      int(stats["curr_items"]), int(stats["curr_items"]) * 752]


@pytest.mark.threaded
def test_while_one_namespace_floods_another_keeps_its_hits_and_its_writes(new_server, setting):
    def hit_rate(text, floods):
        server = new_server(f"cache_size=12m;list_memory_max=4m;{setting(text)}",
                            f"server{next(names)}").start()
        client, flooder, rng = server.connect(), server.connect(), random.Random(1)
        weights = list(itertools.accumulate(rank**-0.8 for rank in range(1, 20_001)))
        flood, hits, writes = (f"flood:{number}" for number in itertools.count()), [], set()
        for number in range(120):
            ranks = rng.choices(range(20_000), cum_weights=weights, k=500)
            keys = [f"calm:{rank}" for rank in ranks]
            found = {}
            for first in range(0, 500, 100):
                found.update(client.get(*keys[first:first + 100]))
            hits.append(sum(key in found for key in keys) / 500)
            assert set(store(client, sorted(set(keys) - set(found)), 300)) == {"STORED"}
            if floods:
                # Each is read twice, so that it is not taken for part of a scan.
                batch = list(itertools.islice(flood, 100))
                store(flooder, batch, [300, 9000, 20_000][number % 3])
                flooder.get(*batch), flooder.get(*batch)
                fill_until_refused(flooder, f"flood:{number}")
            writes.add(client.ask("minsert calm:list # -1 create=12/4", ROWS[:1800])[:3])
        return 100 * sum(hits[60:]) / 60, writes
    names = itertools.count()
    quotas = "[flood:]\ncache_size = 2m\nlist_memory_max = 1m\n[calm:]\ncache_size = 4m\n"
    alone, _ = hit_rate(quotas, floods=False)
    flooded, writes = hit_rate(quotas, floods=True)
    unguarded, unguarded_writes = hit_rate("[flood:]\n[calm:]\n", floods=True)
    print(f"hits alone {alone:.1f}%, flooded {flooded:.1f}%, without quotas {unguarded:.1f}%")
    assert abs(alone - flooded) < 2 and writes == {"200"}
    assert unguarded < alone - 2 and "400" in unguarded_writes


def test_beyond_its_cache_size_a_namespace_evicts_only_its_own(new_server, setting, change):
    client = new_server(setting("[a:]\ncache_size = 1m\n[b:]\n")).start().connect()
    store(client, numbered("b:", 500) + numbered("outside", 500), 100)
    for size in (100, 5000, 600_000, 10):
        assert set(store(client, numbered(f"a:{size}-", 3 * 2**20 // (size + 90)), size)) == {
            "STORED"}
        wait_for(lambda: usage(client)["a:"]["item_memory"] <= 2**20)
    figures = usage(client)
    assert figures["a:"]["item_memory"] > 2**19 and figures["a:"]["evictions"] > 0
    assert int(client.stats()["curr_items"]) - figures["a:"]["items"] == 1000
    change(client, "[a:]\ncache_size = 10k\n[b:]\n")
    wait_for(lambda: usage(client)["a:"]["item_memory"] <= 10_240)
    assert store(client, ["a:big"], 10) == ["STORED"]
    assert store(client, ["a:big"], 20_000)[0].startswith("SERVER_ERROR")
    assert client.get("a:big") == {} and usage(client)["a:"]["items"] > 10
    assert usage(client)["b:"]["items"] == 500


@pytest.mark.parametrize("mode", [DURABLE, "eviction=off"])
def test_items_that_may_not_be_evicted_are_refused(new_server, setting, mode):
    client = new_server(f"{mode};" + setting("[a:]\ncache_size = 19200\n")).start().connect()
    replies = store(client, numbered("a:", 101), 100)
    assert replies[:100] == ["STORED"] * 100 and replies[100].startswith("SERVER_ERROR")
    assert "NO_MEMORY the items of namespace 'a:' take 19200" in client.ask("ms a:new #", "v")
    assert client.ask("append a:1 0 0 #", bytes(100)).startswith("SERVER_ERROR")
    assert store(client, ["a:0", "outside"], 110) == ["STORED"] * 2
    assert len(client.get(*numbered("a:", 100))) == 100
    assert usage(client)["a:"]["no_memory"] == 3
    assert client.ask("flush_all") == "OK"
    assert set(store(client, numbered("a:new", 100), 100)) == {"STORED"}


@pytest.mark.threaded
def test_slaves_and_a_restart_take_everything_whatever_the_quota(new_node, setting):
    small = f"{DURABLE};" + setting("[a:]\ncache_size = 1k\nlist_memory_max = 1k\n")
    master = new_node("master", DURABLE)
    follower = new_node("follower", f"{small};{slave_of(master)}")
    for key in ("a:dumped", "a:logged"):
        master.client.do("dump")
        master.client.do(f"minsert {key} # -1 create=12/4", ROWS)
        store(master.client, numbered(key, 50), 100)
    latecomer = new_node("latecomer", f"{small};{slave_of(master)}")
    await_equal(master, follower, latecomer)
    digest = master.client.pairs("digest")["digest"]
    master.settings += ";" + small
    master.restart(signal.SIGKILL)
    assert master.client.pairs("digest")["digest"] == digest
    for node in (master, follower, latecomer):
        lists, list_bytes, items, item_bytes = holdings(node.client)["a:"]
        assert (lists, items, item_bytes) == (2, 100, 19_200) and list_bytes > 26_000
    assert "NO_MEMORY" in master.client.ask("insert a:logged # 1 0", "x")
    assert master.client.do("rmprefix a: lists") == 2
    assert master.client.do("rmprefix a: items") == 100
    for node in (master, follower, latecomer):
        wait_for(lambda: holdings(node.client)["a:"] == [0, 0, 0, 0])


def test_a_warm_cache_is_counted_and_shrinks_to_a_new_quota(new_server, setting):
    server = new_server("kv_mode=warm;" + setting("[a:]\n")).start()
    store(server.connect(), numbered("a:", 1000) + numbered("b:", 1000), 100)
    setting("[a:]\ncache_size = 19200\n[b:]\n")
    client = server.restart()
    wait_for(lambda: holdings(client) == {"a:": [0, 0, 100, 19_200], "b:": [0, 0, 1000, 192_000]})


@pytest.mark.memlinkd
def test_a_move_is_not_refused_and_its_keys_count_on_their_new_shard(new_server, setting):
    cluster = Steered(new_server, settings=f"{DURABLE};" + setting("[k]\ncache_size = 19200\n"))
    source, target = cluster.shards
    for shard in cluster.shards:
        assert set(store(shard.master.client, keys_in(shard.buckets, 100), 100)) == {"STORED"}
        shard.master.client.do(f"create {shard.key()} 8 0")
    cluster.begin_move(source, target, sorted(source.buckets)).finish()
    wait_for(lambda: holdings(source.master.client)["k"] == [0, 0, 0, 0])
    assert holdings(target.master.client)["k"][::2] == [2, 200]


def test_top_shows_each_of_1000_namespaces_the_largest_first(new_server, setting):
    server = new_server(setting("".join(f"[n{number}:]\ncache_size = 1m\n"
                                        for number in range(1000)))).start()
    store(server.connect(), numbered("n7:", 10), 100)
    words = ["top", "--count", "1", "--interval", "0.01"]
    shown = Tool(server).json(*words)["namespaces"]
    assert len(shown) == 1000 and shown[0] == dict(
        prefix="n7:", lists=0, list_memory=0, list_memory_max=None, items=10, item_memory=1920,
        cache_size=2**20, per_second=dict.fromkeys(
            ["requests", "hits", "misses", "evictions", "denied", "no_memory"], 0))
    assert "n7: has 0 lists in 0 B, 10 items in 1.9 KiB of 1.0 MiB" in Tool(server)(*words)


@pytest.mark.memlinkd
@pytest.mark.parametrize("prefix, key", [("a:", "a:1"), ("{a}:", "{a}:1"), ("a{", "a{b}"),
                                         ("a{}", "a{}b")])
def test_an_import_builds_a_list_aside_in_that_lists_namespace(new_server, setting, prefix, key):
    cluster = Steered(new_server, settings=setting(f"[{prefix}]\n"))
    Tool(cluster.shards[0].master).run("import", "-", "--if-exists", "replace",
                                       data=f"key,value\n{key},x\n".encode()).check_returncode()
    [owner] = [shard.master for shard in cluster.shards if shard.master.client.keys() == [key]]
    assert f"{prefix}memlink-import:".encode() in b"".join(contents(owner.data).values())
