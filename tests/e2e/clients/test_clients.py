"""Debian's memcached clients, operations tools and proxy, unmodified."""

import contextlib
import json
import re
import subprocess

import memcache
import pylibmc
import pytest
from django.core.cache.backends.memcached import PyLibMCCache, PyMemcacheCache
from pymemcache.client.base import Client as Pymemcache

from harness import OTHER_HOST, ROOT, Client, free_port, wait_for

PAGE = "600 15\r\n9 thread-42 3\r\n"
TOOL = "/usr/share/memcached/scripts/memcached-tool"


def run(*command, **options):
    return subprocess.run(list(map(str, command)), check=True, capture_output=True, timeout=120,
                          **options).stdout.decode()


def address_of(server):
    return f"127.0.0.1:{server.ports[0]}"


@contextlib.contextmanager
def running(*command):
    with subprocess.Popen(list(map(str, command)), stderr=subprocess.DEVNULL) as process:
        try:
            yield
        finally:
            process.kill()


def test_pymemcache(server):
    with contextlib.closing(Pymemcache(("127.0.0.1", server.ports[0]))) as client:
        assert client.set_many({"a": "1", "b": "two"}) == []
        assert client.incr("a", 41) == 42 and client.touch("b", 100, noreply=False)
        token = client.gets("b")[1]
        assert [client.cas("b", "new", token) for _ in range(2)] == [True, False]
        assert client.set("@list|create|b|12|4", "", noreply=False)
        assert not client.set("@list|create|b|12|4", "", noreply=False)
        client.set("@list|insert|b|3|0", "thread-42")
        assert client.get_many(["a", "@list|range|b|3|0|20", "absent", "b"]) == {
            "a": b"42", "b": b"new", "@list|range|b|3|0|20": PAGE.encode()}
        assert client.stats()[b"curr_items"] == 2


@pytest.mark.parametrize("connect", [
    memcache.Client, pylibmc.Client, lambda servers: pylibmc.Client(servers, binary=True)
], ids=["python-memcached", "pylibmc", "pylibmc-binary"])
def test_other_python_clients(server, connect):
    client = connect([address_of(server)])
    assert client.set("profile", {"posts": 3})
    assert [bool(client.set("@list|create|b|12|4", "")) for _ in range(2)] == [True, False]
    assert client.set("@list|insert|b|3|0", "thread-42")
    assert client.get_multi(["profile", "@list|range|b|3|0|20", "absent"]) == {
        "profile": {"posts": 3}, "@list|range|b|3|0|20": PAGE.encode()}
    client.disconnect_all()


@pytest.mark.parametrize("backend", [PyMemcacheCache, PyLibMCCache])
def test_django_reaches_lists_only_with_its_own_key_function(server, client, backend):
    """The manual's example runs too, as a test of its page."""
    cache = backend(address_of(server), {})
    lists = backend(address_of(server), {"KEY_FUNCTION": lambda key, prefix, version: key})
    cache.set("@list|create|b|12|4", "")
    assert client.keys() == [] and cache.get("@list|range|b|3|0|20") is None

    lists.set("@list|create|b|12|4", "")
    assert lists.set_many({"@list|insert|b|3|0": "thread-42", "@list|insert|absent|3|0": "x"}) == [
        "@list|insert|absent|3|0"]
    cache.set("profile", {"posts": 3})
    assert (cache.get("profile"), lists.get("@list|range|b|3|0|20")) == (
        {"posts": 3}, PAGE.encode())

    lists.set("@list|insert|b|3|0", b"bytes", timeout=0)
    lists.set("@list|insert|b|3|0", 7)
    lists.clear()
    assert cache.get("profile") is None and client.values("range b 3 0 9") == [
        "7", "bytes", "thread-42"]
    assert client.pairs("stat b").get("expires", "0") == "0"
    cache.close(), lists.close()


@pytest.mark.parametrize("protocol", ["text", "binary"])
def test_php_memcached(server, protocol):
    seen = json.loads(run("php", ROOT / "tests/e2e/clients/forum.php", server.ports[0], protocol))
    assert seen.pop("version") == "1.6.45" or OTHER_HOST
    assert seen == dict(items={"profile": {"posts": 4}, "visits": 42}, long=11000, touched=True,
                        swaps=[True, False], writes=[True, True, False], page=PAGE)


def test_dalli(server):
    """Dragonfly 4348."""
    seen = json.loads(run("ruby", ROOT / "tests/e2e/clients/forum.rb", server.ports[0]))
    assert seen.pop("version") == "1.6.45" or OTHER_HOST
    assert seen == dict(items={"profile": {"posts": 4}, "quiet": "yes"}, visits=42, touched="yes",
                        page=PAGE, again=False)


@pytest.mark.parametrize("protocol", [[], ["--binary"]])
def test_libmemcacheds_tools_store_and_read(server, client, tmp_path, protocol):
    options = [f"--servers={address_of(server)}", *protocol]
    for name, content in [("note", "text"), ("@list|create|b|12|4", "-"),
                          ("@list|insert|b|3|0", "thread-42")]:
        (tmp_path / name).write_text(content)
        run("memccp", *options, name, cwd=tmp_path)
    assert run("memccat", *options, "note", "@list|range|b|3|0|20") == f"text\n{PAGE}\n"
    run("memctouch", *options, "--expire=1000", "note")
    assert 900 < int(client.ask("mg note t")[4:]) <= 1000
    run("memcrm", *options, "note")
    assert client.get("note") == {}


def test_memccapable(new_server):
    def passed(server):
        result = subprocess.run(["memccapable", "-h", "127.0.0.1", "-p", str(server.ports[0]),
                                 "-t", "20"], capture_output=True, text=True, timeout=600)
        return set(re.findall(r"(?m)^(.*?) +\[pass\]", result.stdout))
    ours = passed(new_server().start())
    if OTHER_HOST:
        # With its own engine and more workers, that host overruns its counters.
        assert ours >= passed(new_server(name="own", modules=["-t", "1"]).start()) != set()
    else:
        assert len(ours) == 54


@pytest.fixture
def stocked(server, client):
    """Three items, two hits and a miss."""
    for line, data in [("set a 7 0 #", "one"), ("set b%c 0 2000000000 #", "two"),
                       ("set large 0 0 #", "v" * 1000)]:
        client.ask(line, data)
    client.get("a", "a", "absent")
    return address_of(server)


@pytest.mark.memlinkd
def test_memcached_tool(new_server, stocked):
    rows = [line.split() for line in run(TOOL, stocked, "display").splitlines()[1:]]
    assert [(row[0], row[1], row[3], row[4], row[5]) for row in rows] == [
        ("1", "96B", "1", "2", "no"), ("12", "1.2K", "1", "1", "no")]
    stats = dict(line.split() for line in run(TOOL, stocked, "stats").splitlines()[1:])
    assert (stats["curr_items"], stats["get_hits"], stats["get_misses"]) == ("3", "2", "1")
    settings = dict(line.split() for line in run(TOOL, stocked, "settings").splitlines()[1:])
    assert (settings["maxbytes"], settings["growth_factor"]) == ("67108864", "1.25")
    dump = run(TOOL, stocked, "dump")
    assert "add a 7 0 3\r\none\r\n" in dump and "add b%c 0 2000000000 3\r\ntwo\r\n" in dump
    copy = new_server(name="copy").start().connect()
    copy.send(dump.encode())
    assert [copy.line() for _ in range(3)] == ["STORED"] * 3


@pytest.mark.memlinkd
def test_memcstat_and_memcdump(stocked):
    for protocol in ([], ["--binary"]):
        shown = run("memcstat", f"--servers={stocked}", *protocol)
        stats = dict(re.findall(r"(\w+): (\S+)", shown))
        assert (stats["curr_items"], stats["cmd_get"], stats["version"]) == ("3", "3", "1.6.45")
    assert sorted(run("memcdump", f"--servers={stocked}").split()) == ["a", "b%c", "large"]


@pytest.mark.memlinkd
def test_collectd(server, stocked, tmp_path):
    (tmp_path / "collectd.conf").write_text(f"""
        Hostname "test"
        BaseDir "{tmp_path}"
        Interval 0.2
        LoadPlugin csv
        LoadPlugin memcached
        <Plugin csv>
          DataDir "{tmp_path}"
        </Plugin>
        <Plugin memcached>
          <Instance "memlink">
            Address "127.0.0.1"
            Port "{server.ports[0]}"
          </Instance>
        </Plugin>
    """)
    expected = {"memcached_items-current": [3], "memcached_ops-hits": [2],
                "memcached_ops-misses": [1], "memcached_command-set": [3], "ps_count": [None, 8],
                "memcached_ops-evictions": [0], "df-cache": [1192, (64 << 20) - 1192]}

    def reported(name):
        lines = [line for path in tmp_path.glob(f"*/memcached-memlink/{name}-2*")
                 for line in path.read_text().splitlines()[1:]]
        return lines and [None if v == "nan" else float(v) for v in lines[0].split(",")[1:]]
    with running("/usr/sbin/collectd", "-f", "-C", tmp_path / "collectd.conf"):
        wait_for(lambda: all(map(reported, expected)), "collectd")
    assert {name: reported(name) for name in expected} == expected


def test_twemproxy_spreads_items_and_lists_over_three_servers(new_server, tmp_path):
    servers = [new_server(name=f"server{i}").start() for i in range(3)]
    port = free_port()
    configuration = (ROOT / "examples/nutcracker.yml").read_text().replace(":22121", f":{port}")
    for number, server in enumerate(servers, 11211):
        configuration = configuration.replace(f":{number}:", f":{server.ports[0]}:")
    (tmp_path / "nutcracker.yml").write_text(configuration)

    def connect():
        with contextlib.suppress(ConnectionRefusedError):
            return Client(("127.0.0.1", port))
    with running("/usr/sbin/nutcracker", "-c", tmp_path / "nutcracker.yml", "-a", "127.0.0.1",
                 "-s", free_port()), contextlib.closing(wait_for(connect)) as proxy:
        names = [f"{i * 7919}:board" for i in range(60)]
        for name in names:
            for key, data in [(name, name), (f"@list|create|{{{name}}}|20|4", ""),
                              (f"@list|insert|{{{name}}}|3|0", name)]:
                assert proxy.ask(f"set {key} 0 0 #", data) == "STORED"
        found = proxy.get(*names, *(f"@list|range|{{{name}}}|3|0|9" for name in names))
        for name in names:
            assert found[name] == (name.encode(), 0)
            assert found[f"@list|range|{{{name}}}|3|0|9"][0].endswith(f" {name} 3\r\n".encode())
    held = [server.connect().stats() for server in servers]
    assert all(stats["lists"] == stats["curr_items"] != "0" for stats in held)
    assert sum(int(stats["lists"]) for stats in held) == 60
