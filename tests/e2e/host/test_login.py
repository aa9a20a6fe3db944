"""memlinkd's password file, and logging in by the text protocol and by SASL."""

import re
import signal
import struct
import subprocess

import pytest

from access import PASSWORD, USER, log_in, password_file
from harness import ROOT, TIMEOUT, frame, free_port, wait_for

pytestmark = pytest.mark.memlinkd
UNAUTHENTICATED = "CLIENT_ERROR unauthenticated"
FAILURE = "CLIENT_ERROR authentication failure"
LIST_MECHANISMS, AUTHENTICATE, STEP, DENIED = 0x20, 0x21, 0x22, 0x20


@pytest.fixture
def server(new_server, tmp_path):
    return new_server(flags=["-Y", password_file(tmp_path), "-vv"]).start()


@pytest.fixture
def owner(server):
    client = server.connect()
    assert log_in(client) == "STORED"
    assert client.ask("set k 0 0 #", "41") == "STORED"
    client.do("create b 4 0")
    return client


def sasl(client, message, mechanism=b"PLAIN", opcode=AUTHENTICATE):
    reply = client.binary(opcode, mechanism, value=message.encode(), opaque=7)
    assert (reply["opcode"], reply["opaque"]) == (opcode, 7)
    return reply["status"], reply["value"]


def state(client):
    stats, persist = client.stats(), client.stats("persist")
    # The rest of these move with the sync that comes each second.
    return (client.pairs("config get"), client.stats("settings"),
            [persist[name] for name in ("history", "log_version", "log_line", "dumps")],
            [stats[name] for name in ("cmd_get", "cmd_set", "cmd_flush", "bytes", "lists")])


def test_text_logins_get_memcacheds_replies(new_server, server, tmp_path):
    requests = [b"get k\r\n", b"version\r\n", b"quit\r\n", b"set a 0 0\r\n", b"set a 0 0 x\r\n",
                frame("set a 0 0 #", USER), b"set a 0 0 3\r\na bcd",
                frame("set a 0 0 #", f"{USER} wrong"), frame("set a 0 0 #", f"other {PASSWORD}"),
                frame("set a x y # noreply", f"{USER}  {PASSWORD}"), b"get a\r\n"]
    memcached = new_server(name="memcached", host="memcached",
                           modules=["-Y", tmp_path / "passwords"]).start()
    seen = []
    for client in (memcached.connect(), server.connect()):
        seen.append([client.send(request) or client.line() for request in requests])
        stats = client.stats()
        seen[-1] += [stats["auth_cmds"], stats["auth_errors"],
                     client.stats("settings")["auth_enabled_ascii"]]
    assert seen[0] == seen[1] and seen[1][-5:-1] == ["STORED", "END", "3", "2"]


def test_before_logging_in_no_text_command_reaches_data_or_settings(server, owner):
    before, stranger = state(owner), server.connect()
    for line in ["get k", "gets k", "gat 1 k", "touch k -1", "incr k 1", "delete k", "flush_all",
                 "mg k v", "md k", "ma k", "me k", "mn", "ms k 1", "add n 0 0 1", "append k 0 0 1",
                 "get @list|range|b|*|0|9", "range b * 0 9", "rmkey b", "lists 0 9", "dump", "stat",
                 "ping", "role", "config get", "config set binlog_sync never", "stats", "",
                 "stats settings", "stats reset", "stats cachedump 1 0", "verbosity 0", "SET k",
                 "lru_crawler metadump all", "cache_memlimit 9", "refresh_certs", "\x80"]:
        assert stranger.ask(line) == UNAUTHENTICATED, line
    assert stranger.ask("set k 0 0 #", "new value") == FAILURE
    assert stranger.ask("set @list|rmkey|b 0 0 #", "x y") == FAILURE
    assert stranger.ask("set k 0 0 #", "get k\r\n" * 20_000) == UNAUTHENTICATED
    assert state(owner) == before
    stranger.send(frame("set k 0 0 #", f"{USER} {PASSWORD}") + frame("count b *"))
    assert [stranger.line(), stranger.line()] == ["STORED", "200 0"]
    assert stranger.get("k") == {"k": (b"41", 0)}


def test_before_logging_in_no_opcode_reaches_data_or_settings(server, owner):
    before = state(owner)
    for opcode in set(range(256)) - {0x0b, LIST_MECHANISMS, AUTHENTICATE, STEP}:
        stranger = server.connect()
        reply = stranger.binary(opcode, b"k" if opcode % 2 == 0 else b"")
        assert (reply["status"], reply["value"]) == (DENIED, b"Auth failure.")
        assert stranger.is_closed()
        stranger.close()
    stranger = server.connect()
    stranger.send(struct.pack(">BBHBBHIIQ", 0x80, AUTHENTICATE, 5, 0, 0, 0, 2**32 - 1, 0, 0))
    assert stranger.packet()["status"] == DENIED and stranger.is_closed()
    assert state(owner) == before


def test_sasl_plain_takes_the_same_file(server, owner):
    right, refusal = f"\0{USER}\0{PASSWORD}", (DENIED, b"Auth failure.")
    for attempt in [(right + "x",), (right[:-1],), (right + "\0",), ("root" + right,), ("",),
                    (f"\0{USER}{PASSWORD[0]}\0{PASSWORD[1:]}",), (right, b"CRAM-MD5"),
                    (right, b"PLAIN", STEP)]:
        client = server.connect()
        assert sasl(client, *attempt) == refusal
        assert client.binary(0, b"k")["status"] == DENIED
    client = server.connect()
    assert client.binary(0x0b)["value"] == b"1.6.45"
    assert sasl(client, "", b"", LIST_MECHANISMS) == (0, b"PLAIN")
    for message in (right, USER + right):
        assert sasl(client, message) == (0, b"Authenticated")
        assert client.binary(0, b"k")["value"] == b"41"
    assert sasl(client, right + "x") == refusal and client.is_closed()
    assert (owner.stats()["auth_cmds"], owner.stats()["auth_errors"]) == ("12", "9")
    assert owner.stats("settings")["auth_enabled_sasl"] == "yes"


def test_without_a_password_file_sasl_is_an_unknown_command(new_server):
    assert new_server().start().connect().binary(LIST_MECHANISMS)["status"] == 0x81


@pytest.mark.parametrize("password, seen", [(PASSWORD, "41"), ("wrong", "")])
def test_libmemcached_and_php_log_in(server, owner, password, seen):
    def run(*command):
        return subprocess.run(command, capture_output=True, text=True, timeout=TIMEOUT).stdout
    port = str(server.ports[0])
    assert run("memccat", f"--servers=127.0.0.1:{port}", "--binary", f"--username={USER}",
               f"--password={password}", "k").strip() == seen
    assert run("php", ROOT / "tests/e2e/clients/login.php", port, USER, password) == (
        f'"{seen}"' if seen else "false")


def test_a_stranger_gets_few_tries_and_little_room(server):
    guesser, talker, endless = (server.connect() for _ in range(3))
    guesser.send(frame("set a 0 0 #", "a b") * 5 + frame("set a 0 0 #", f"{USER} {PASSWORD}"))
    assert guesser.input.read() == f"{FAILURE}\r\n".encode() * 5
    talker.send(b"\n" * 50_000)
    assert talker.input.read() == f"{UNAUTHENTICATED}\r\n".encode() * 100
    endless.send(b"get " + b"k " * 2000)
    assert endless.line() == UNAUTHENTICATED and endless.is_closed()


def test_a_stranger_is_closed_in_time_however_busy(new_server, tmp_path):
    server = new_server(flags=["-Y", password_file(tmp_path), "-o", "login_timeout=1"]).start()
    owner, silent, busy = (server.connect() for _ in range(3))
    log_in(owner)
    busy.send(b"set k 0 0 1000000000\r\n")
    with pytest.raises(ConnectionError):
        wait_for(lambda: busy.send(b"x"))
    assert silent.is_closed() and owner.stats()["login_kicks"] == "2"


def test_passwords_show_in_no_log_and_no_statistic(server, owner):
    stranger = server.connect()
    stranger.ask(f"{USER} {PASSWORD}")
    log_in(stranger, PASSWORD, USER)
    sasl(server.connect(), f"\0{PASSWORD}\0{PASSWORD}")
    sasl(server.connect(), f"\0{USER}\0{PASSWORD}")
    shown = server.log() + str([owner.stats(group) for group in ("", "settings", "conns")])
    assert shown.count("a login from 127.0.0.1:") == 2 and PASSWORD not in shown


@pytest.mark.parametrize("content", [
    "a:b\nforum:pé: #w", "\ufeffforum:pé: #w\r\na:b\r\n", "a:b\rforum:pé: #w\r",
    "# staff\n\n \t\n  forum : pé: #w \t\u00a0\r\n\ufeffa:b\n\n",
    "a:old\na:b\r\r\nforum:pé: #w\n"])
def test_the_file_means_the_same_however_it_was_saved(new_server, tmp_path, content):
    server = new_server(flags=["-Y", password_file(tmp_path, content.encode())]).start()
    assert log_in(server.connect(), "forum", "pé: #w") == "STORED"
    assert log_in(server.connect(), "a", "b") == "STORED"
    assert log_in(server.connect(), "forum", "pé:") == FAILURE
    assert "every user can read" not in server.log()


@pytest.mark.parametrize("content, cause", [
    (b"a:b\r\nhush\r\n", "line 2: there is no colon"), (b":hush", "line 1: there is no user"),
    (b"a:b\n\nhush: \n", "line 3: there is no password"), (b"a b:hush", "name has a space"),
    ("a:hushé".encode("cp1252"), "line 1: it is not UTF-8"), (b"# a:b\n", "has no line of"),
    ("a:hush\u00a0x".encode(), "special space"), ("a:x\u200bhush".encode(), "invisible"),
    (b"a:hush\x1a", "control character"), ("a:hushe\u0301".encode(), "NFC"),
    (b'a:b\r\n"c:hush,d"\r\n', "line 2: it is in quotes"), ("a:hush".encode("utf-16"), "UTF-16"),
    (b"a:" + b"hush" * 64, "255 bytes"), (b"a:b\n" * 1001, "line 1001: the file may have 1,000"),
], ids=lambda value: value if isinstance(value, str) else "")
def test_a_bad_file_is_refused_by_line_and_cause(new_server, tmp_path, content, cause):
    said = new_server(flags=["-Y", password_file(tmp_path, content)]).refusal()
    assert cause in said and "hush" not in said


def test_quotes_and_comments_get_a_warning_and_stay_part_of_the_password(new_server, tmp_path):
    quoted, comment = "the password looks quoted", "the password seems to end in a comment"
    cases = [("a", password, warnings) for passwords, warnings in [
        (['"hush"', "'hush'", "`hush`", "\u201chush\u201d", "\u201ehush\u201c", '"hush";'],
         [quoted]),
        (["hush # old", "hush #old", "hush# old", "hush ; old", "hush // old", "# hush"],
         [comment]),
        (['"hush" # old'], [quoted, comment]),
        (["hush", "hu#sh", "#hush", "hush#", "hu;sh//", '"hush', "hush's", 'hu"s"h', "hu sh"], []),
    ] for password in passwords] + [("'a", "hush'", ["the user or the whole line looks quoted"])]
    content = "".join(f"{user}:{password}\n" for user, password, _ in cases).encode()
    server = new_server(flags=["-Y", password_file(tmp_path, content)]).start()
    for number, (user, password, expected) in enumerate(cases, 1):
        assert log_in(server.connect(), user, password) == "STORED"
        assert re.findall(rf"warning: .* line {number}: (.*? (?:quoted|comment))",
                          server.log()) == expected, password

    password_file(tmp_path, b"\n" * 99 + b"a:hush # new")
    server.process.send_signal(signal.SIGHUP)
    wait_for(lambda: "read the passwords again" in server.log())
    assert f"line 100: {comment}" in server.log() and "hush" not in server.log()


def test_the_sync_port_is_no_way_around_the_login(new_server, tmp_path):
    flags, secret = ["-Y", password_file(tmp_path)], tmp_path / "secret"
    secret.write_text("0123456789abcdef" * 4)
    settings = f"sync_port={free_port()}"
    assert "needs sync_secret_file" in new_server(settings, flags=flags).refusal()
    server = new_server(f"{settings};sync_secret_file={secret}", flags=flags).start()
    assert log_in(server.connect()) == "STORED"


@pytest.mark.threaded
def test_sighup_reads_the_file_again_unless_it_is_bad(server, owner, tmp_path):
    password_file(tmp_path, b"broken")
    server.process.send_signal(signal.SIGHUP)
    wait_for(lambda: "keeping the old passwords" in server.log())
    assert log_in(server.connect()) == "STORED"
    password_file(tmp_path, b"new:word").chmod(0o644)
    server.process.send_signal(signal.SIGHUP)
    wait_for(lambda: "read the passwords again" in server.log())
    client = server.connect()
    assert (log_in(client), log_in(client, "new", "word")) == (FAILURE, "STORED")
    assert owner.ask("ping") == "200" and "every user can read" in server.log()
