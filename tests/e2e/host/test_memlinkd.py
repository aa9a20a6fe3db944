"""memlinkd's own flags, limits and life cycle."""

import os
import pathlib
import pwd
import re
import signal
import socket
import stat
import struct
import subprocess
import tempfile

import pytest

import test_items
from harness import (BUILD, ENGINE, EXTENSION, MEMLINKD, SANITIZED, TIMEOUT, Client, frame,
                     wait_for)

pytestmark = pytest.mark.memlinkd


def run(folder, *flags, program=MEMLINKD):
    return subprocess.run([program, *flags], cwd=folder, capture_output=True, text=True,
                          timeout=TIMEOUT, env={**os.environ, "MEMCACHED_PORT_FILENAME": "ports"})


@pytest.fixture
def daemon():
    """Starts memlinkd with -d. On leaving, stops it and checks that it tidies up."""
    pid_files = []

    def start(folder, *flags, **options):
        result = run(folder, "-d", "-P", "pid", *flags, **options)
        assert result.returncode == 0, result.stderr
        pid_files.append(pathlib.Path(folder) / "pid")
        return result.stderr
    yield start
    for pid_file in pid_files:
        os.kill(int(pid_file.read_text()), signal.SIGTERM)
        wait_for(lambda: not pid_file.exists())


def test_help_and_version(tmp_path):
    assert re.fullmatch(r"memlinkd \d+\.\d+\.\d+\n", run(tmp_path, "-V").stdout)
    text = run(tmp_path, "-h").stdout
    assert all(f"  -{flag}" in text for flag in "plsaudPtcbRBmMIfnvhVUEeXLCFkroYZ")


@pytest.mark.parametrize("flags, cause", [
    ("-S", "option '-S' is not supported"),
    ("--disable-dumping", "option '--disable-dumping' is not supported"),
    ("-o modern,ext_path=/x:1G", "option -o 'ext_path' is not supported"),
    ("-Z", "needs -o ssl_chain_cert"), ("-o ssl_key=k", "-o ssl_key needs -Z"),
    ("-Z -o ssl_chain_cert=c,ssl_verify_mode=2", "needs -o ssl_ca_cert"),
    ("-Z -o ssl_min_version=0", "tlsv1.2 or tlsv1.3"), ("-Z -s socket", "cannot go with -s"),
    ("-l notls:127.0.0.1:-1", "needs -Z"), ("-Y absent", "absent: No such file"),
    ("-o idle_timeout=-1", "-o idle_timeout is '-1'"), ("-o read_buf_mem_limit", "a number"),
    ("-o metrics_listen=localhost", "a port, host:port"), ("-o slow_command_ms=1s", "from 0 to"),
    ("-o metrics_listen=notls:-1", "needs -Z"),
    ("-X -v", "it does not disable dumping here"),
    ("-e /dev/shm/file", "in place of a memory file, use -e kv_mode=warm"),
    ("-t 0", "-t is '0'"), ("-p 70000", "-p is '70000'"), ("-U 11211", "UDP"), ("-m x", "-m is"),
    ("-B text", "ascii, binary or resp"), ("-I 1", "-I is"), ("-a 9", "octal"), ("-f 1", "-f is"),
    ("-m 1.5", "a fraction needs a unit"), ("-m 512k", "from 1m to"), ("-I 1,5m", "a comma is"),
    ("-m 8 GiB", "write a size without a space"), ("-o read_buf_mem_limit=1,5g", "a comma is"),
    ("-o read_buf_mem_limit=1k", "must be 0, or a number of MiB"),
    ("-A", "'-A' is not supported"), ("-p", "needs a value"), ("extra", "'extra'"),
    ("-p 0", "nothing to listen on"), ("-l 127.0.0.1:x", "host:port"),
    ("-p -1 -E ./absent.so", "absent.so"), ("-p -1 -X ./absent.so", "absent.so"),
    (f"-p -1 -E {EXTENSION}", "create_instance"), ("-p -1 -P no/pid", "cannot write no/pid"),
    ("-p -1 -d -e cache_sise=1m", "the nearest is cache_size"),
])
def test_a_start_that_fails_says_why_and_exits_non_zero(tmp_path, flags, cause):
    result = run(tmp_path, *flags.split())
    assert result.returncode > 0 and cause in result.stderr


def test_a_port_in_use_stops_the_start_before_any_data_is_made(tmp_path, server):
    result = run(tmp_path, "-p", str(server.ports[0]))
    assert result.returncode == 1 and "Address already in use" in result.stderr
    assert not (tmp_path / "memlink-data").exists()


def test_installed_it_finds_its_modules_and_listens_on_loopback(tmp_path, daemon):
    subprocess.run(["make", "-s", "-C", BUILD, "install", f"DESTDIR={tmp_path}", "prefix=/opt"],
                   check=True, capture_output=True)
    assert sorted(os.listdir(tmp_path / "opt/lib/memlink")) == [
        "memlink_cold.so", "memlink_engine.so", "memlink_protocol.so"]
    said = daemon(tmp_path, "-p", "-1", "-m", "8", "-e", "data_dir=here",
                  program=tmp_path / "opt/bin/memlinkd")
    (port,) = re.findall(r"listening on 127\.0\.0\.1:(\d+)", said)
    client = Client(("127.0.0.1", int(port)))
    client.do("create b 4 0")
    client.do("dump")
    assert (tmp_path / "here" / "dump.dat").exists()
    stats = client.stats()
    assert stats["limit_maxbytes"] == str(8 << 20)
    assert str(tmp_path / "opt/lib") in pathlib.Path(f"/proc/{stats['pid']}/maps").read_text()
    assert re.fullmatch(r"VERSION 1\.\d+\.\d+", client.ask("version"))


@pytest.mark.parametrize("module, symbol", [(ENGINE, "create_instance"),
                                            (EXTENSION, "memcached_extensions_initialize")])
def test_a_module_exports_its_entry_point_alone(module, symbol):
    listing = subprocess.check_output(["nm", "-D", "--defined-only", "-j", module], text=True)
    assert listing.split() == [symbol]


def test_it_listens_on_several_addresses(new_server):
    server = new_server(flags=["-l", "127.0.0.2,127.0.0.3:-1"]).start()
    for i, port in enumerate(server.ports):
        assert Client((f"127.0.0.{i + 1}", port)).ask("ping") == "200"
    assert len(server.ports) == 3


def test_a_unix_socket_has_its_mode_and_replaces_only_a_dead_socket(new_server):
    server = new_server(flags=["-s", "socket", "-a", "660"]).start()
    path = server.folder / "socket"
    assert server.ports == [] and stat.S_IMODE(path.stat().st_mode) == 0o660
    assert "Address already in use" in run(server.folder, "-s", "socket").stderr
    server.kill()
    server.start()
    assert Client(str(path)).ask("ping") == "200"
    server.stop()
    path.write_text("the server's own socket has gone, and this is no socket")
    assert "Address already in use" in server.refusal() and path.exists()


@pytest.mark.skipif(os.geteuid() != 0, reason="only root can become another user")
def test_root_becomes_the_named_user_before_making_files(new_server):
    with tempfile.TemporaryDirectory() as folder:
        os.chmod(folder, 0o777)
        server = new_server(name=folder, flags=["-u", "nobody"]).start()
        assert (server.data / "bin.log.1").stat().st_uid == pwd.getpwnam("nobody").pw_uid
        server.kill()
    assert "no such user" in new_server(flags=["-u", "nosuchuser"]).refusal()


def test_connections_past_the_limit_are_told_and_closed(new_server):
    server = new_server(flags=["-c", "2"]).start()
    first, second, third = (server.connect() for _ in range(3))
    assert third.line() == "ERROR Too many open connections" and third.is_closed()
    second.close()
    wait_for(lambda: first.stats()["curr_connections"] == "1")
    assert server.connect().ask("ping") == "200"
    assert first.stats()["rejected_connections"] == "1"


def test_one_protocol_can_be_required(new_server):
    text = new_server(name="binary", flags=["-B", "binary"]).start().connect()
    text.send(frame("version"))
    assert text.is_closed()
    binary = new_server(name="text", flags=["-B", "ascii"]).start().connect()
    binary.send_packet(0x0a)
    assert binary.ask("") == "ERROR"


def test_a_long_pipeline_yields_to_others_and_is_counted(new_server):
    client = new_server(flags=["-R", "5"]).start().connect()
    client.send(frame("set k 0 0 # noreply", "v") + frame("get k absent") * 100)
    assert [client.line() for _ in range(300)] == ["VALUE k 0 1", "v", "END"] * 100
    stats = client.stats()
    assert int(stats["conn_yields"]) >= 10
    assert [stats[name] for name in ("cmd_set", "cmd_get", "get_hits", "get_misses")] == [
        "1", "200", "100", "100"]
    client.ask("stats reset")
    assert client.stats()["cmd_get"] == "0"


@pytest.mark.threaded
@pytest.mark.parametrize("request_bytes", [b"get big\r\n" * 400, b"get" + b" big" * 400 + b"\r\n"],
                         ids=["pipelined", "one line"])
def test_a_client_that_does_not_read_is_held_back_and_loses_nothing(new_server, request_bytes):
    server = new_server(flags=["-t", "1"]).start()
    slow, other = server.connect(), server.connect()
    other.ask("set big 0 0 #", "v" * 500_000)
    before = server.memory()
    slow.send(request_bytes)
    slow.socket.shutdown(socket.SHUT_WR)
    for _ in range(500):
        other.do("ping")
    assert 0 < int(other.stats()["get_hits"]) < 100
    assert SANITIZED or server.memory() - before < 8 << 20
    assert sum(len(line) == 500_002 for line in slow.input) == 400


@pytest.mark.threaded
@pytest.mark.parametrize("check", [
    test_items.test_the_storage_commands_have_memcacheds_meaning,
    test_items.test_incr_wraps_and_decr_stops_at_zero,
    test_items.test_too_large_a_value_is_refused_and_takes_the_old_one_with_it,
    test_items.test_the_binary_storage_commands,
    test_items.test_binary_arithmetic_quiet_commands_and_flush,
])
def test_an_engine_may_defer_any_key_value_command(new_server, check):
    server = new_server(modules=["-E", BUILD / "tests/.libs/hesitant_engine.so"],
                        wrapper=["env", f"WRAPPED_ENGINE={ENGINE}"]).start()
    check(server.connect())


def test_bad_text_gets_an_error_and_its_data_is_skipped(client):
    for request, reply in [
        (b"nonsense\r\n", "ERROR"), (b"\r\n", "ERROR"), (b"get\r\n", "ERROR"),
        (b"ms k 6 ?\r\nping\r\n\r\n", "CLIENT_ERROR invalid flag"),
        (b"get " + b"k" * 251 + b"\r\n", "CLIENT_ERROR bad command line format"),
        (b"set k x 0 6\r\nping\r\n\r\n", "CLIENT_ERROR bad command line format"),
        (b"set k 0 0 -1\r\n", "CLIENT_ERROR bad command line format"),
        (b"set k 0 0 1\r\nabc", "CLIENT_ERROR bad data chunk"),
        (b"incr k x\r\n", "CLIENT_ERROR invalid numeric delta argument"),
        (b"rmkey a\0b\r\n", "300 BAD_ARGUMENT key 'a\\x00b' has a space or a control byte"),
    ]:
        client.send(request)
        assert client.line() == reply
    assert client.get(*(f"key{i}" for i in range(50_000))) == {}
    client.send(b"x" * 100_000)
    assert client.line() == "CLIENT_ERROR line is too long" and client.is_closed()


def test_bad_packets_are_refused_without_being_buffered(server):
    for key_size, body_size, status in [(0, 2**32 - 1, 3), (10, 5, 0x81), (251, 251, 4)]:
        client = server.connect()
        client.send(struct.pack(">BBHBBHIIQ", 0x80, 0x7f, key_size, 0, 0, 0, body_size, 0, 0))
        assert client.packet()["status"] == status


def test_verbose_logging_escapes_what_clients_send(new_server):
    server = new_server(flags=["-vv"]).start()
    assert server.connect().ask("\x1b[2J%n") == "ERROR"
    assert "'\\x1b[2J%n'" in server.log() and "\x1b" not in server.log()


@pytest.mark.threaded
def test_sigterm_answers_deferred_requests_and_stops_cleanly(server, client):
    client.do("create b 12 4")
    client.fill("b", 200_000)
    idle, watcher = server.connect(), server.connect()
    idle.send(b"set k 0 0 100\r\nhalf")
    slow_before = watcher.stats("lists")["slow_commands"]
    client.send(frame("del b #", "v00000199999"))
    wait_for(lambda: watcher.stats("lists")["slow_commands"] != slow_before)
    server.stop()
    assert client.reply() == "200" and idle.is_closed()
    assert server.start().connect().do("count b *") == 199_999
    assert "torn" not in server.log()


def test_an_extension_of_another_build_refuses_to_call_the_engine(new_server, tmp_path):
    other = tmp_path / "other.so"
    other.write_bytes(pathlib.Path(EXTENSION).read_bytes().replace(b" (build ", b" (built "))
    client = new_server(modules=["-E", ENGINE, "-X", other]).start().connect()
    assert client.ask("set k 0 0 #", "v") == "STORED"
    assert client.ask("ping").startswith("500 INTERNAL this command needs memlink_engine.so")
    assert client.ask("insert b # * 0", "flush_all").startswith("500") and client.is_closed()
