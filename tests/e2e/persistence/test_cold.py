"""Lists and durable items in a real cold store, on either host."""

import concurrent.futures
import contextlib
import itertools
import random
import shutil
import signal
import struct

import pytest

from cold import chill, figure
from command_line import Tool
from faults import FAULTY_SYNC, SmallFileSystem
from harness import ENGINE, SANITIZED, format_rows, frame, repeating, wait_for
from metrics import METRICS, scrape
from namespaces import holdings, namespace_file
from replicas import await_equal, slave_of
from steering import keys_in
from transfers import digest, export

LISTS = "cold_dir=cold;list_memory_max=1m"
# A page holds 15 items.
ITEMS = "cold_dir=cold;kv_mode=durable;cache_size=1m;chunk_size=64k"


def rows_of(key, count=100):
    """Each takes 100 bytes, and does not compress."""
    draw = random.Random(key)
    return [(draw.randbytes(100), "1") for _ in range(count)]


def add(client, key, count=100):
    return client.ask(f"minsert {key} # -1 create=100/4", format_rows(rows_of(key, count)))


def fill(client, count, prefix="l"):
    keys = [f"{prefix}{number}" for number in range(count)]
    for key in keys:
        assert add(client, key) == "200 100"
    return keys


def spoil(server, damage="cut"):
    """Damages the cold store's files, once they hold more than its cache."""
    client = server.connect()
    wait_for(lambda: figure(client, "cold_file_bytes") > 3 << 20)
    for path in (server.folder / "cold").glob("*/*.sst"):
        # A compaction may have removed it.
        with contextlib.suppress(FileNotFoundError), open(path, "r+b") as file:
            size = path.stat().st_size
            file.truncate(10) if damage == "cut" else file.write(b"\xaa" * (size // 2))


def test_it_takes_only_a_folder_that_is_empty_or_its_own(new_server, tmp_path):
    first = new_server(LISTS, "first").start()
    fill(first.connect(), 300)
    folder = first.folder / "cold"
    second = new_server(f"cold_dir={folder}", "second")
    assert "is in use by another server" in second.refusal()
    assert first.connect().everything("l0") == rows_of("l0")
    assert all(path.stat().st_mode & 0o77 == 0 for path in folder.iterdir())
    first.kill()
    second.start().stop()
    assert [path.name for path in folder.iterdir()] == ["lock"]

    (tmp_path / "photos").mkdir(), (tmp_path / "photos/cat.jpg").touch()
    for path, cause in [(tmp_path / "photos", "holds 'cat.jpg'"), ("data", "the same folder"),
                        (first.data, "name a folder that is empty"),
                        (tmp_path / "photos/cat.jpg", "Not a directory")]:
        assert cause in new_server(f"cold_dir={path}", "third").refusal()
    assert [path.name for path in (tmp_path / "photos").iterdir()] == ["cat.jpg"]
    first.settings = ""
    assert first.start().connect().everything("l0") == rows_of("l0")


def test_without_the_setting_rocksdb_is_neither_loaded_nor_needed(new_server, tmp_path):
    server = new_server()
    server.engine = shutil.copy(ENGINE, tmp_path)
    assert "cold_bytes" not in server.start().connect().stats()
    with open(f"/proc/{server.process.pid}/maps") as maps:
        assert "librocksdb" not in maps.read()
    server.stop()
    server.settings = LISTS
    assert "cold_dir needs memlink_cold.so" in server.refusal()


def test_the_cold_store_is_never_synced(new_server):
    server = new_server(f"{LISTS};binlog_sync=never", wrapper=FAULTY_SYNC).start()
    client = server.connect()
    (server.folder / "fail").touch()
    fill(client, 400)
    wait_for(lambda: figure(client, "cold_file_bytes") > 1 << 20)
    assert client.stats()["cold_error"] == "none"
    server.kill()


@pytest.mark.costly
def test_memory_stays_bounded_through_a_fill_a_dump_a_kill_and_a_slaves_load(new_node):
    limit = 8 << 20
    settings = f"cold_dir=cold;list_memory_max={limit};binlog_keep=0"
    master = new_node("master", settings, flags=["-t", "2"])
    most = master.memory() + limit + (20 << 20)
    rows = format_rows([(b"%1000d" % number, "*") for number in range(100)])
    for number in range(800):
        master.client.do(f"minsert l{number} # -1 create=1000/0", rows)
        if number == 400:
            master.client.do("dump")
    peaks = [master.memory("VmHWM")]
    master.restart(signal.SIGKILL).do("dump")
    slave = new_node("slave", f"{settings};{slave_of(master)}", flags=["-t", "2"])
    await_equal(master, slave)
    assert digest(slave.client)[1:] == (800, 80_000)
    peaks += [master.memory("VmHWM"), slave.memory("VmHWM")]
    assert SANITIZED or max(peaks) < most


def test_many_clients_share_one_load(new_server):
    server = new_server("cold_dir=cold;list_memory_max=8m").start()
    clients = [server.connect() for _ in range(20)]
    clients[0].do("create long 12 4"), clients[0].fill("long", 100_000), chill(clients[0])
    for number, client in enumerate(clients):
        client.send(frame("count long *") if number % 2 else frame("mask long # 1", "v%011d" % 9))
    assert [client.reply() for client in clients] == ["200", "200 100000"] * 10
    assert figure(clients[0], "cold_loads") == 1


def test_a_queue_stays_in_memory_while_a_client_waits(new_server):
    server = new_server(LISTS).start()
    client, worker = server.connect(), server.connect()
    client.do("insert jobs # now+1h 0 create=8/t:8/queue", "later"), chill(client)
    worker.send(frame("claim jobs 1 30m wait=60000"))
    wait_for(lambda: client.pairs("stat jobs")["waiting"] == "1")
    chill(client)
    assert figure(client, "cold_lists") == 0
    client.do("insert jobs # now 0", "soon")
    assert b"soon" in worker.reply()
    chill(client)
    queues = client.stats("queues")
    assert (figure(client, "cold_lists"), queues["queue_0_not_due"]) == (1, "2")


def test_an_export_and_a_digest_leave_the_hot_lists_in_memory(new_server):
    server = new_server(LISTS).start()
    client = server.connect()
    client.do("create long 12 4"), client.fill("long", 15_000)
    keys = fill(client, 300)
    assert digest(client)[1:] == (301, 45_000) and figure(client, "cold_loads") == 0
    assert export(server).count(b"\n") > 45_000
    loads = figure(client, "cold_loads")
    for key in keys[-40:]:
        assert client.do(f"count {key} *") == 100
    assert figure(client, "cold_loads") == loads


def test_quotas_count_cold_lists_and_items(new_server, tmp_path):
    rules = namespace_file(tmp_path, "[a:]\nlist_memory_max = 2m\ncache_size = 2m\n")
    server = new_server(f"{ITEMS};{LISTS};namespace_file={rules}").start()
    client = server.connect()
    lists = next(number for number in range(999) if add(client, f"a:{number}") != "200 100")
    items = next(number for number in range(999)
                 if client.ask(f"set a:{number} 0 0 #", "x") != "STORED")
    assert 180 < lists < 210 and 25 < items < 33
    assert figure(client, "cold_lists") > 80 and figure(client, "cold_items") > 10
    before = holdings(client)
    client = server.restart()
    assert holdings(client) == before
    assert client.do("rmprefix a: lists") == lists and client.do("rmprefix a: items") == items
    assert figure(client, "cold_bytes") == figure(client, "cold_loads") == 0


def test_every_command_on_a_cold_item_answers_as_on_a_hot_one(new_node):
    plain = new_node("plain", "kv_mode=durable;use_cas=false")
    master = new_node("master", f"{ITEMS};use_cas=false;sync_replicas=1")
    slave = new_node("slave", f"{ITEMS};{slave_of(master)}")
    slave.await_link(), wait_for(lambda: master.client.ask("set first 0 0 #", "1") == "STORED")
    forms = ["set {} 5 0 #", "add {} 0 0 #", "append {} 0 0 #", "prepend {} 0 0 #", "incr {} 3",
             "delete {}", "touch {} 900", "mg {} v f s", "mg {} v N900", "ms {} # MA", "ma {} v",
             "md {} I", "md {} x", "get", "gat 900", "binary get", "binary gat"]
    draw = random.Random(1)

    def run(client, form, keys, data):
        if form in ("get", "gat 900"):
            return client.get(*keys, command=form)
        if form.startswith("binary"):
            opcode, extras = (0, b"") if form == "binary get" else (0x1d, struct.pack(">I", 900))
            return client.binary(opcode, keys[0].encode(), extras)
        return client.meta(form.format(keys[0]), data if "#" in form else None)
    clients = [(node.client, node.connect()) for node in (plain, master)]
    for step in range(1500):
        form = forms[0] if step < 200 else draw.choice(forms)
        keys, data = [f"k{number}" for number in draw.sample(range(100), 4)], draw.randrange(99)
        expected, found = (run(pair[form.startswith("binary")], form, keys, data)
                           for pair in clients)
        assert found == expected, (form, keys)
    assert figure(master.client, "cold_loads") > 700 and figure(master.client, "evictions") == 0
    assert figure(master.client, "curr_items") == figure(plain.client, "curr_items") + 1
    await_equal(master, slave)
    before = digest(master.client)
    assert digest(master.restart(signal.SIGKILL)) == before
    master.client.do("dump")
    assert digest(master.restart(signal.SIGKILL)) == before
    wait_for(lambda: master.client.ask("flush_all") == "OK")
    for node in (master, slave):
        wait_for(lambda: figure(node.client, "cold_bytes") == 0)


def test_items_of_all_sizes_stay_whole_under_writers_readers_and_dumps(new_server):
    server = new_server("cold_dir=cold;kv_mode=durable;cache_size=8m").start()

    def work(name):
        client, draw, values = server.connect(), random.Random(name), {}
        for _ in range(400):
            key = f"{name}{draw.randrange(150)}"
            assert client.get(key) == ({key: (values[key], 0)} if key in values else {})
            values[key] = draw.randbytes(draw.choice([0, 10, 30_000, 90_000, 600_000]))
            assert client.ask(f"set {key} 0 0 #", values[key]) == "STORED"
        return values
    dumper = server.connect()
    with repeating(lambda: dumper.do("dump")), concurrent.futures.ThreadPoolExecutor() as pool:
        written = list(pool.map(work, "ab"))
    client = server.restart(signal.SIGKILL)
    assert figure(client, "hot_bytes") < 12 << 20
    for values in written:
        assert all(client.get(key)[key][0] == value for key, value in values.items())


@pytest.mark.parametrize("cause", ["cold_size_max", "No space left"])
def test_when_it_is_full_writes_are_refused_and_reads_go_on(new_server, mount_tmpfs, cause):
    server = new_server(f"{ITEMS};{LISTS}")
    if cause == "cold_size_max":
        server.settings += ";cold_size_max=3m"
    else:
        disk = SmallFileSystem(mount_tmpfs(server, "cold"), "cold")
    client = server.start().connect()
    items = {f"item{number}": (b"%d" % number, 0) for number in range(60)}
    for key, (value, _) in items.items():
        assert client.ask(f"set {key} 0 0 #", value) == "STORED"
    keys = fill(client, 120)
    if cause != "cold_size_max":
        disk.fill()
    while (reply := add(client, f"l{len(keys)}")) == "200 100":
        keys.append(f"l{len(keys)}")
    assert reply.startswith("400 NO_MEMORY") and cause in reply
    assert cause in client.stats()["cold_error"] and cause in Tool(server)("top", "--count", "1",
                                                                           "--interval", "0.1")
    replies = [client.ask(f"ms big{number} #", bytes(50_000)) for number in range(40)]
    assert replies[-1].startswith("SERVER_ERROR 400 NO_MEMORY") and cause in replies[-1]
    assert all(client.everything(key) == rows_of(key) for key in keys)
    assert client.get(*items) == items
    assert figure(client, "list_memory") < 1.1 * 2**20
    client.do("dump")
    disk.free() if cause != "cold_size_max" else client.do("config set cold_size_max none")
    # A list that fits in memory goes in before the server has tried the disk again.
    writes, numbers = figure(client, "cold_writes"), itertools.count()
    wait_for(lambda: add(client, f"after{next(numbers)}") == "200 100"
             and figure(client, "cold_writes") > writes)
    fill(client, 50, "more")
    before = digest(client)
    assert digest(server.restart(signal.SIGKILL)) == before


def test_its_files_do_not_keep_what_has_been_rewritten(new_server):
    client = new_server(f"{LISTS};cold_size_max=4m").start().connect()
    keys, draw = fill(client, 400), random.Random(1)
    for step in range(3000):
        key = draw.choice(keys)
        client.do(f"mask {key} # {2 + step % 14}", rows_of(key, 1)[0][0])
    assert figure(client, "cold_writes") > 2000
    wait_for(lambda: figure(client, "cold_file_bytes") < 8 << 20)


@pytest.mark.parametrize("damage", ["flipped", "cut"])
def test_damaged_data_is_not_served_or_dumped_and_a_restart_recovers(new_server, damage):
    server = new_server(f"{ITEMS};{LISTS};binlog_keep=0").start()
    client = server.connect()
    values = {f"item{number}": random.Random(number).randbytes(30_000) for number in range(200)}
    for key, value in values.items():
        assert client.ask(f"set {key} 0 0 #", value) == "STORED"
    keys = fill(client, 600)
    before = digest(client)
    spoil(server, damage)
    replies = {key: client.ask(f"range {key} * 0 100") for key in keys}
    lost = [key for key in keys if replies[key] != format_rows(rows_of(key))]
    assert len(lost) > 100
    assert all(replies[key].startswith("400 DISK cold_dir cannot be read") for key in lost)
    assert add(client, lost[0]).startswith("400 ") and client.keys() == sorted(keys)
    replies = {key: client.meta(f"mg {key} v") for key in values}
    lost = [key for key in values if replies[key] != ("VA 30000", values[key])]
    assert all(replies[key].startswith("SERVER_ERROR 400 DISK") for key in lost)
    assert client.ask(f"append {lost[0]} 0 0 #", "x").startswith("SERVER_ERROR")
    for command in ("dump", "digest"):
        assert client.ask(command).startswith("400 DISK cold_dir cannot be read")
    assert figure(client, "cold_read_errors") > 100 and "a restart rebuilds it" in server.log()
    assert digest(server.restart(signal.SIGKILL)) == before


def test_a_slave_with_damaged_data_says_so_and_catches_up_after_a_restart(new_node):
    master = new_node("master")
    slave = new_node("slave", f"{LISTS};{slave_of(master)}")
    keys = fill(master.client, 600)
    await_equal(master, slave), spoil(slave)
    for key in keys:
        master.client.rows(f"pop {key} head 1")
    slave.await_error("cold_dir cannot be read")
    assert slave.client.ask("role master").startswith("400 DISK")
    for key in keys:
        reply = slave.client.ask(f"count {key} *")
        assert reply in ("200 99", "200 100") or reply.startswith("400 DISK")
    slave.restart(signal.SIGKILL)
    await_equal(master, slave)
    assert slave.kept_aside() == []


@pytest.mark.memlinkd
def test_top_and_the_metrics_show_it(new_server):
    server = new_server(f"{LISTS};cold_size_max=1g", flags=METRICS).start()
    client = server.connect()
    fill(client, 3), chill(client), client.do("count l0 *")
    seen = scrape(server)
    assert (seen['cold_keys{kind="lists"}'], seen["cold_loads_total"]) == (2, 1)
    assert 0 < seen["cold_load_seconds_total"] < 100 and seen["cold_limit_bytes"] == 1 << 30
    assert 10_000 < seen["hot_bytes"] < 15_000 and 30_000 < seen["cold_bytes"] < 31_000
    tool, once = Tool(server), ("top", "--count", "1", "--interval", "0.1")
    assert "2 lists and 0 items in " in tool(*once)
    report = tool.json(*once)
    assert (report["cold_lists"], report["per_second"]["cold_loads"]) == (2, 0)


@pytest.mark.costly
def test_cold_buckets_move_without_a_load_and_survive_a_failover(new_cluster):
    cluster = new_cluster(settings=f"{ITEMS};list_memory_max=64k").start(a=2)
    old, slave = cluster.members("a")
    keys = keys_in(range(512), 60) + keys_in(range(512, 1024), 60)
    for key in keys:
        assert add(old.client, key) == "200 100"
        assert old.client.ask(f"set {key} 0 0 #", key) == "STORED"
    cluster("add-shard", "b")
    other = cluster.add("b")
    cluster.settle(), cluster("rebalance", "--batch", 512)
    wait_for(lambda: figure(old.client, "lists") == figure(old.client, "curr_items") == 60)
    assert figure(old.client, "cold_loads") == 0 and figure(other.client, "cold_lists") > 50
    await_equal(old, slave)
    old.agent.stop(), old.kill()
    assert cluster.await_successor(old) is slave
    for node, own in [(slave, keys[:60]), (other, keys[60:])]:
        for key in own:
            assert node.client.everything(key) == rows_of(key)
            assert node.client.get(key) == {key: (key.encode(), 0)}


@pytest.mark.costly
def test_buckets_with_damaged_data_stay_until_a_restart(new_cluster):
    cluster = new_cluster(settings=LISTS).start(a=1)
    (source,) = cluster.members("a")
    keys = keys_in(range(512, 1024), 600)
    for key in keys:
        assert add(source.client, key) == "200 100"
    spoil(source), cluster("add-shard", "b")
    target = cluster.add("b")
    cluster.settle()
    assert "cold_dir cannot be read" in cluster.run("rebalance", "--batch", 512).stderr
    assert source.client.keys() == sorted(keys)
    source.restart(), cluster.settle(), cluster("rebalance", "--batch", 512)
    assert all(target.client.everything(key) == rows_of(key) for key in keys)
