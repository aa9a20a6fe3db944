"""`memlink` with one command, and with a script."""

import base64
import json
import os
import socket
import types

import pytest

from access import PASSWORD, USER, make_certificate, password_file
from command_line import Tool
from python_client import Scripted


@pytest.fixture
def memlink(server):
    return Tool(server)


def test_the_first_example_needs_no_byte_counts(memlink, client):
    assert memlink("create", "board:7", "12", "4:1") == "OK\n"
    memlink("insert", "board:7", "thread-42", "3:1")
    memlink("insert", "board:7", "汉字", "12:", "-1")
    memlink("tag", "board:7", "thread-42")
    assert client.everything("board:7") == [(b"thread-42", "3:1 del"), ("汉字".encode(), "12:0")]
    assert memlink("range", "board:7", "all") == (
        "#  VALUE      MASK  TAG\n"
        "0  thread-42  3:1   del\n"
        "1  汉字       12:0\n")


def test_every_command_gives_its_result_as_json(memlink):
    def rows(*pairs):
        return [dict(value=value, mask=[mask], tagged=False) for value, mask in pairs]

    def has(**members):
        return lambda result: result.items() >= members.items()
    ok = {"ok": True}
    steps = [
        ("create l 8 4 UNIQUE max=9 drop=head", ok), ("create n 0 sorted", ok), ("create d", ok),
        ("stat l", has(valuelen=8, maskformat="4", unique=1, max=9, drop="head")),
        ("stat d", has(valuelen=255, maskformat="0")), ("stat", has(lists=3)),
        ("minsert l -1 a 1 b 2 c 3 d 4 e 5", 5), ("update l c", ok), ("mask l a 7", ok),
        ("tag l b", ok), ("range l !4 1 2", rows(("a", 7), ("e", 5))), ("count l tagged", 1),
        ("find l a", rows(("a", 7))),
        ("tag l b reverse", ok), ("next l b * 1 desc", rows(("a", 7))), ("rank l d 2-4", 2),
        ("pop l tail 2", rows(("e", 5), ("d", 4))), ("pop l", rows(("c", 3))), ("del l a", ok),
        ("digest l", has(elements=1)), ("delmask l 2", 1), ("range l", []),
        ("insert n 18446744073709551615", ok),
        ("range n", [dict(value="18446744073709551615", mask=[], tagged=False)]),
        ("expire l 4000000000", ok), ("stat l", has(expires=4000000000)), ("rmkey l", ok),
        ("rmkey d", ok), ("lists", ["n"]), ("lists x", []), ("clean", ok),
        ("add i 5", ok), ("replace i 6 0 9", ok), ("incr i 4", 10), ("touch i 99", ok),
        ("get i", dict(value="10", flags=9)), ("decr i", 9), ("delete i", ok), ("set i ''", ok),
        ("ping", ok), ("dump", ok), ("stats persist", has(disk_error="none")), ("role master", ok),
        ("role", has(role="master")), ("config set dump_interval 5", ok),
        ("config get dump_interval", {"dump_interval": "5"})]
    lines = memlink("--json", data="\n".join(line for line, _ in steps).encode()).splitlines()
    for (line, expected), result in zip(steps, map(json.loads, lines), strict=True):
        assert expected(result) if callable(expected) else result == expected, (line, result)


def test_arguments_stay_data(memlink, client):
    client.do("create all 255 0")
    values = [b"[a,b]", b"ping", b"desc", b"a b\r\nrmkey all", b"\\x41", b"\xff", b"-5", b"-"]
    for value in values:
        memlink("insert", "all", value)
    memlink("insert", "all", "--", "--json")
    memlink("--escapes", "insert", "all", r"\x00\n\\")
    assert [row[0] for row in client.everything("all")][::-1] == [*values, b"--json", b"\0\n\\"]
    assert memlink.json("rank", "all", "desc", "desc") == 2


def test_shown_values_are_harmless_and_can_be_typed_back(server, memlink, client):
    values = [b"\x1b[2J\x07", "\u009b\u202eé".encode(), b" a ", b"\\x41", bytes(range(128, 255))]
    for key in "ab":
        client.do(f"create {key} 255 0")
    for value in values:
        client.do("insert a # * -1", value)
    shown = [line.split()[1] for line in memlink("range", "a").splitlines()[1:]]
    assert shown[:4] == [r"\x1b[2J\x07", r"\xc2\x9b\xe2\x80\xaeé", r"\x20a\x20", r"\x5cx41"]
    memlink(data="".join(f"insert b {value} * -1\n" for value in shown).encode())
    assert client.everything("b") == client.everything("a")
    assert Tool(server, LC_ALL="C")("range", "a").isascii()
    assert [value.encode() if isinstance(value, str) else base64.b64decode(value["base64"])
            for value in (row["value"] for row in memlink.json("range", "a"))] == values
    for words in (["\x1b"], ["--\x1b"], ["count", "\x1b"], ["--host", "\x1b", "ping"]):
        assert r"\x1b" in memlink.fails(1, *words)


def test_a_page_that_is_cut_by_default_says_so(memlink, client):
    client.do("create l 12 4")
    client.fill("l", 101)
    result = memlink.run("range", "l")
    assert (len(result.stdout.splitlines()), b"more rows" in result.stderr) == (101, True)
    assert len(memlink("range", "l", "*", "1").splitlines()) == 101


def test_a_wrong_request_names_its_cause_and_changes_nothing(memlink, client):
    client.do("create l 8 4")
    before = client.pairs("digest")
    for words, cause in [
            ("insrt l v", "no command 'insrt'"), ("insert l", "VALUE is missing; usage: insert"),
            ("insert l v 1 0 x", "'x' is not expected"), ("insert l v 1 0x1", "POS is '0x1'"),
            ("insert l v 99", "4 bits hold 0-15"), ("insert none v", "NO_LIST"),
            ("insert l -v", "put -- first"), ("range l all tagged", "only once"),
            ("create m 4294967304", "VALUELEN is"), ("create m max=0", "from 1 to"),
            ("minsert l 0 a 1 b", "needs a MASK"), ("config", "config get [NAME], or"),
            ("get none", "NO_ITEM"), ("ping --port 70000", "1 to 65535"),
            ("ping --timeout", "needs a value"), ("ping --user u", "needs --password-file"),
            ("ping --dry-run", "no option"), ("top --interval 0", "--interval is"),
            ("ping --tls-ca=", "needs a value"), ("clean ", "the key ''")]:
        assert cause in memlink.fails(1, *words.split(" ")), words
    assert client.pairs("digest") == before
    assert json.loads(memlink.fails(1, "count", "none", "--json")).items() >= dict(
        ok=False, exit=1, code="NO_LIST").items()


def test_a_size_may_have_a_space(memlink, client):
    assert memlink("config", "set", "binlog_keep", "1.5 GiB") == "OK\n"
    for value in ("8 g\r\nflush_all", "8 noreply", "8 g g", "1,5 g"):
        memlink.fails(1, "config", "set", "binlog_keep", value)
    assert client.pairs("config get binlog_keep") == {"binlog_keep": str(3 << 29)}


def test_exit_statuses_tell_failures_apart():
    with socket.socket() as unheard:
        unheard.bind(("127.0.0.1", 0))
        memlink = Tool(types.SimpleNamespace(ports=[unheard.getsockname()[1]]))
        for words in (["rmkey", "l"], ["top"], ["export"]):
            assert "Connection refused" in memlink.fails(2, *words)
        memlink.fails(1, "rmkey", "a b")
        assert "Exit status" in memlink("--help")
        assert "--mask-column" in memlink("import", "--help")
        assert memlink("range", "-h") == memlink("help", "range")
    for reply, status in [(b"400 BUSY later\r\n", 4), (b"500 UNCONFIRMED so\r\n", 5),
                          (Scripted.HANG_UP, 5)]:
        with Scripted(b"300 DENIED cluster is off\r\n", reply) as server:
            Tool(server).fails(status, "rmkey", "l")
            assert server.lines == ["cluster", "rmkey l"]
    with Scripted() as server:
        assert "within 50 ms" in Tool(server).fails(2, "--timeout", "0.05", "count", "l")


def test_options_overrule_the_environment(server):
    port = str(server.ports[0])
    with Scripted() as other:
        memlink = Tool(other, MEMLINK_HOST=f"127.0.0.1:{other.ports[0]}")
        for words in (["--port", port], ["-p" + port], ["--host=127.0.0.1:" + port]):
            assert memlink.json("role", *words)["role"] == "master"
        assert "different ports" in memlink.fails(
            1, "--host", f"127.0.0.1:{other.ports[0]}", "--port", port, "ping")


def test_output_that_cannot_be_written_is_a_failure_and_never_a_command(memlink, client):
    with open("/dev/full", "wb") as full:
        assert "No space left" in memlink.fails(1, "ping", stdout=full)
    client.ask("set i 0 0 #", "flush_all")
    assert "cannot write" in memlink.fails(1, "get", "i", preexec_fn=lambda: os.close(1))


def test_a_script_stops_at_its_first_failure(memlink, client):
    script = ('\ufeffcreate l\r\n\r\n  # it\'s a comment\r\ninsert l "a \\"b\\""\n'
              "insert l '--x\\n'\ninsert l #1\ninsert none v\ninsert l late")
    assert "NO_LIST: line 7" in memlink.fails(1, data=script.encode())
    assert client.values("range l * 0 9") == ["#1", "--x\\n", 'a "b"']
    for script, cause in [(b"insert l 'v", "not closed"), (b"insert l \\q", "no escape"),
                          ("ping".encode("utf-16"), "UTF-16"), (b"import -", "needs a file"),
                          (b"x" * (6 << 20), "over 5 MiB"), (b"ping --port 1", "no option")]:
        assert cause in memlink.fails(1, data=script)
    assert memlink(data=b"ping\nquit\nrmkey l\n") == "OK\n"


def test_import_and_export_take_their_options(memlink):
    table = b"value;a;b\nv;1;0\n"
    assert json.loads(memlink("import", "-", "--key", "[k,l]", "--mask-column", "b", "--json",
                              "--mask-column=a", "--maskformat", "1:1", data=table)) == dict(
        dry_run=False, lists=1, elements=1, skipped=0)
    memlink("import", "--key-prefix", "-", "-", data=memlink("export", "[k").encode())
    assert memlink.json("range", "--", "-[k,l]") == [dict(value="v", mask=[0, 1], tagged=False)]


@pytest.mark.memlinkd
def test_the_line_in_use_gets_a_warning_if_it_looks_quoted(new_server, tmp_path):
    file = password_file(tmp_path, 'a:hush\u00a0\nb:"hush"\n'.encode())
    memlink = Tool(new_server(flags=["-Y", file]).start())
    assert memlink("--password-file", file, "ping") == "OK\n"
    result = memlink.run("--password-file", file, "--user", "b", "ping")
    assert (result.returncode, result.stdout, result.stderr.decode()) == (
        0, b"OK\n", f"memlink: warning: {file} line 2: the password looks quoted, but the quotes "
                    "count as part of it\n")
    memlink.json("--password-file", file, "--user", "b", "ping")
    unheard = memlink.run("--password-file", file, "--user", "b", "ping",
                          preexec_fn=lambda: os.close(2))
    assert (unheard.returncode, unheard.stdout) == (0, b"OK\n")


@pytest.mark.memlinkd
def test_a_password_file_and_certificates_admit(new_server, tmp_path):
    (cert, key), (own, own_key) = [make_certificate(tmp_path, name) for name in "sc"]
    memlink = Tool(new_server(flags=[
        "-Y", password_file(tmp_path), "-Z", "-o",
        f"ssl_chain_cert={cert},ssl_key={key},ssl_ca_cert={own},ssl_verify_mode=2"]).start())
    tls = ["--tls-ca", cert, "--tls-cert", own, "--tls-key", own_key]
    mine = tmp_path / "mine"
    login = ["--password-file", mine, "ping"]
    for text in (f"{USER}:{PASSWORD}", f"\ufeff# mine\r\n\r\n {USER} : {PASSWORD} \r\n",
                 f"# mine\r{USER}:{PASSWORD}\rother:x\n"):
        mine.write_bytes(text.encode())
        assert memlink(*tls, *login) == "OK\n"
    assert "needs TLS" in memlink.fails(2, *login)
    assert "not trusted" in memlink.fails(3, "--tls", *login)
    assert "certificate required" in memlink.fails(3, *tls[:2], *login)
    assert "wants a user" in memlink.fails(3, *tls, "ping")
    assert "is refused" in memlink.fails(3, *tls, "--user", "other", *login)
    for content, cause in [(PASSWORD.encode(), "line 1: there is no colon"), (b"", "has no line"),
                           (f"{USER}:{PASSWORD}".encode("utf-16"), "UTF-16")]:
        mine.write_bytes(content)
        said = memlink.fails(1, *tls, *login)
        assert cause in said and PASSWORD not in said


def test_a_mistake_gets_a_hint(memlink, client):
    client.do("create home:1 4 0")
    client.ask("set item 0 0 #", "v")
    for words, hint in [
            ("rnage home:1", "the nearest is range KEY"), ("LPUSH k v", "nearest is insert KEY"),
            ("keys", "the nearest is lists [PREFIX]"), ("help zadd", "the nearest is put KEY"),
            ("ML.DEL k v", "the nearest is del KEY"), ("improt f", "the nearest is import"),
            ("confg", "the nearest is config get"), ("xyzzy", "help lists them"),
            ("get home:1", "a list has that key; try range"), ("delete home:1", "try rmkey"),
            ("touch home:1 5", "try expire"), ("rmkey item", "an item has that key"),
            ("insert none v", "create it first")]:
        assert hint in memlink.fails(1, *words.split()), words
    for command, ending in [("rmkey", "no list 'none'\n"), ("get", "no item 'none'\n")]:
        assert memlink.fails(1, command, "none").endswith(ending)
    for command in ("lists", "export"):
        assert "not a pattern, so try 'home:'" in memlink.fails(0, command, "home:*")
    assert "leave it out" in memlink.fails(0, "lists", "*")
    assert memlink("lists", "none") == "" and memlink.json("lists", "home:*") == []
    client.do("create a*b 4 0")
    assert memlink("lists", "a*") == "a*b\n"
