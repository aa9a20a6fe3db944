"""Reading the namespace file: at the start, on SIGHUP and by `config set`."""

import os
import signal

import pytest

from access import PASSWORD, log_in, password_file
from harness import wait_for
from namespaces import namespace_file, usage

PLAIN = """\
admins = ops

[forum:]
list_memory_max = 2g
cache_size = 256m
writers = forum
readers = search, zoë

[café#]
cache_size = 1m
"""
USERS = ["ops", "forum", "search", "zoë", "other"]


def quotas(client):
    return {prefix: (figures["list_memory_max"], figures["cache_size"])
            for prefix, figures in usage(client).items()}


@pytest.fixture
def guarded(new_server, tmp_path):
    logins = "".join(f"{user}:{PASSWORD}\n" for user in USERS).encode()
    server = new_server(f"namespace_file={namespace_file(tmp_path, PLAIN)}",
                        flags=["-Y", password_file(tmp_path, logins)]).start()
    clients = {user: server.connect() for user in USERS}
    assert {log_in(client, user) for user, client in clients.items()} == {"STORED"}
    return clients


def check_plain_is_in_force(clients):
    assert quotas(clients["ops"]) == {"café#": ("none", 2**20), "forum:": (2**31, 2**28)}
    allowed = {user: sum("DENIED" not in client.ask(line)
                         for line in ("count forum:x *", "rmkey forum:x", "clean"))
               for user, client in clients.items()}
    assert allowed == {"ops": 3, "forum": 2, "search": 1, "zoë": 1, "other": 0}


@pytest.mark.memlinkd
def test_it_means_the_same_however_an_editor_saved_it(guarded, tmp_path):
    for text in ["\ufeff" + PLAIN, PLAIN.replace("\n", "\r\n"), PLAIN.replace("\n", "\r"),
                 PLAIN.rstrip(), PLAIN.replace(" ", ""), PLAIN.replace(" ", "\t"),
                 PLAIN.replace(" ", "\u00a0"), PLAIN.replace("\n", " \u200b\n  "),
                 PLAIN.replace("\n", "  # a note, [x] = 'y\n"), "# Über\n\n" + PLAIN,
                 PLAIN.replace("[forum:]", '[ "forum:" ]'), PLAIN.replace("zoë", "zoë,"),
                 PLAIN.replace("search, zoë", "'search, zoë'"), PLAIN.replace("2g", "2 GiB"),
                 PLAIN.replace("writers", "Writers"), PLAIN + "list_memory_max = none",
                 PLAIN + "list_memory_max = 0", b"# caf\xe9\n" + PLAIN.encode()]:
        guarded["ops"].do("config set namespace_file none")
        guarded["ops"].do(f"config set namespace_file {namespace_file(tmp_path, text)}")
        check_plain_is_in_force(guarded)


@pytest.mark.memlinkd
def test_a_bad_file_changes_nothing_and_its_message_has_the_line_and_the_cause(guarded, tmp_path):
    def replaced(old, new):
        assert old in PLAIN
        return PLAIN.replace(old, new)
    for text, cause in [
            (PLAIN.encode("utf-16"), "UTF-16"), (PLAIN.encode("latin-1"), "line 7: '\\xeb' is not"),
            (b"[caf\xe9]", "line 1: the prefix cannot be used: it is not UTF-8"),
            (replaced("zoë", "zoe\u0308"), "line 7: user 'zoe\\xcc\\x88': it has an accent"),
            (replaced("forum:", "for\u200bum:"), "line 3: the prefix cannot be used: it has a co"),
            (replaced("= forum", "= \u201cforum\u201d"), "line 6: the value has curly quotes"),
            (replaced("[forum:]", "[\u201cforum:\u201d]"), "line 3: the value has curly quotes"),
            (replaced("search,", "search"), "has a space; write plain names, with commas"),
            (replaced("search, ", "search;"), "line 7: user 'search;zo"),
            (replaced("search, ", "search\uff0c"), "with commas between"),
            (replaced("search, zoë", '"search", "zoë"'), "write plain names"),
            (replaced("search, zoë", "[search]"), "write plain names"),
            (replaced("search, zoë", "*"), "write plain names"),
            (replaced("= forum", "="), "line 6: writers names no user"),
            (replaced("writers =", "writer ="), "line 6: unknown setting 'writer'; the nearest is"),
            (replaced("writers =", "writers:"), "line 6: expected name=value"),
            (replaced("readers", "writers"), "line 7: writers is set twice"),
            (replaced("2g", "1,5g"), "line 4: list_memory_max is '1,5g', but must be none, or"),
            (replaced("[forum:]", "[forum:"), "line 3: a section's line must end with ]"),
            (replaced("[forum:]", "[forum:*]"), "line 3: a section has a plain prefix"),
            (replaced("[forum:]", "[[forum:]]"), "line 3: a section has a plain prefix"),
            (replaced("[forum:]", "[]"), "it is empty"), (replaced("forum:", "a b"), "has a space"),
            (replaced("forum:", "f" * 251), "up to 250 bytes"),
            (replaced("[forum:]\n", ""), "line 3: list_memory_max must come after a line"),
            (replaced("café#", "forum:"), "line 9: there is a section for 'forum:' already"),
            (PLAIN + "admins = other", "line 11: admins must come before the first section"),
            ("; a note\n" + PLAIN, "line 1: expected [prefix] or admins = users; a comment starts"),
            ("".join(f"[{n}]\n" for n in range(1001)), "line 1001: the file may have 1,000"),
            (PLAIN + "readers = " + ",".join(map(str, range(9997))), "line 11: the file may name"),
            ("#" * 2**20 + "\n", "over 1 MiB")]:
        (bad := tmp_path / "bad").write_bytes(text if isinstance(text, bytes) else text.encode())
        reply = guarded["ops"].ask(f"config set namespace_file {bad}")
        assert reply.startswith("300 BAD_ARGUMENT") and cause in reply, (text[:200], reply)
        check_plain_is_in_force(guarded)
    assert guarded["ops"].pairs("config get")["namespace_file"] == str(tmp_path / "namespaces")


def test_a_client_learns_nothing_of_another_file_and_cannot_make_the_server_wait(client, tmp_path):
    for text in [f"admin:{PASSWORD}", f"{PASSWORD}=", f"key = '{PASSWORD}", f'["{PASSWORD}", 1',
                 PASSWORD.encode() + b"\xff" + PASSWORD.encode()]:
        reply = client.ask(f"config set namespace_file {namespace_file(tmp_path, text)}")
        assert "line 1" in reply and PASSWORD not in reply
    os.mkfifo(tmp_path / "pipe")
    for name, cause in [("pipe", "not a regular file"), ("", "directory"), ("x", "No such file")]:
        assert cause in client.ask(f"config set namespace_file {tmp_path}/{name}")
    assert "namespaces" not in client.stats() and usage(client) == {}


def test_users_need_a_host_with_logins(new_server, client, tmp_path):
    for text in ("admins = ops", "[a]\nreaders = ops"):
        path = namespace_file(tmp_path, text)
        for message in (new_server(f"namespace_file={path}", "other").refusal(),
                        client.ask(f"config set namespace_file {path}")):
            assert "names users, but this host has no logins" in message
    path.write_text("[a]\nx")
    assert "line 2" in new_server(f"namespace_file={path}", "other").refusal()


@pytest.mark.threaded
def test_sighup_reads_it_again_and_keeps_the_old_one_if_it_is_bad(new_server):
    server = new_server("namespace_file=namespaces")
    namespace_file(server.folder, "[a]\n[b]\n")
    client = server.start().connect()
    client.do("create a1 8 0")
    namespace_file(server.folder, "[a]\ncache_size = 1m\n[a1]\n")
    server.process.send_signal(signal.SIGHUP)
    expected = {"a": ("none", 2**20), "a1": ("none", "none")}
    wait_for(lambda: quotas(client) == expected)
    figures = usage(client)
    assert (figures["a"]["requests"], figures["a"]["lists"], figures["a1"]["lists"]) == (1, 0, 1)
    namespace_file(server.folder, "[a]\ncache_size = lots\n")
    server.process.send_signal(signal.SIGHUP)
    wait_for(lambda: "keeping the old namespaces" in server.log())
    assert "line 2: cache_size is 'lots'" in server.log() and quotas(client) == expected


def test_a_full_file_may_be_replaced_by_another_any_number_of_times(client, tmp_path):
    for turn in range(4):
        client.do(f"create {turn}-999: 8 0")
        text = "".join(f"[{turn}-{number}:]\n" for number in range(1000))
        client.do(f"config set namespace_file {namespace_file(tmp_path, text)}")
        figures = usage(client)
        assert {prefix for prefix in figures if figures[prefix]["lists"]} == {f"{turn}-999:"}
        assert not any(one["requests"] for one in figures.values())
        client.do(f"count {turn}-999: *")
