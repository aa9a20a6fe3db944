"""How memlinkd finds, limits and admits requests in Redis's wire protocol."""

import pytest

from access import PASSWORD, USER, password_file
from harness import SANITIZED, frame, wait_for
from resp import RespClient, array

pytestmark = pytest.mark.memlinkd


def test_a_request_may_come_in_any_pieces(server, client):
    redis, echo = RespClient(server.connect()), array("ECHO", "a\r\n$1\r\nb")
    for cut in range(1, len(echo)):
        redis.send(array("PING") + echo[:cut])
        assert redis.reply() == "PONG"
        redis.send(echo[cut:])
        assert redis.reply() == b"a\r\n$1\r\nb"
    redis.send(b"\r\n*0\r\n\n")
    assert redis("ML.MINSERT", "b", 0, 100_000, *["v", "*"] * 100_000, "create=1/0") == 100_000


@pytest.mark.parametrize("junk", [
    b"PING\r\n", b"*-1\r\n", b"*\r\n", b"*1\n", b"*1\r\n:1\r\n", b"*1\r\n$-1\r\n",
    b"*1\r\n$1\r\nab\r\n", b"*" + b"9" * 19, b"*1\r\n$" + b"9" * 19])
def test_broken_framing_is_named_and_nothing_after_it_runs(server, client, junk):
    redis = RespClient(server.connect())
    redis.send(array("PING") + junk + array("ML.CREATE", "b", 4, 0))
    assert redis.reply() == "PONG" and redis.reply().startswith("ERR Protocol error")
    assert redis.is_closed() and client.keys() == []


def test_a_request_that_is_too_large_is_refused_at_once_and_skipped(server, client):
    redis, before = RespClient(server.connect()), server.memory("VmHWM")
    inner = array("ML.CREATE", "b", 4, 0)
    for request in [array("ML.INSERT", "b", inner * 1_000_000, "*", 0), array(*["ab"] * 400_000)]:
        redis.send(request[:50])
        assert redis.reply() == "TOO_LARGE the request is over 2 MiB"
        redis.send(request[50:])
        assert redis("PING") == "PONG"
    assert client.keys() == [] and (SANITIZED or server.memory("VmHWM") - before < 8 << 20)


def test_half_sent_requests_count_toward_the_limit_on_buffers(new_server):
    server = new_server(flags=["-t", "1", "-o", "read_buf_mem_limit=2"]).start()
    watcher, request = server.connect(), array("ECHO", "v" * 900_000)
    stalled = [RespClient(server.connect()) for _ in range(3)]
    for count, redis in enumerate(stalled, 1):
        redis.send(request[:-9])
        wait_for(lambda: int(watcher.stats()["bytes_read"]) > count * 900_000)
    assert stalled[0].reply().code == "NO_MEMORY" and stalled[0].is_closed()
    stalled[2].send(request[-9:])
    assert stalled[2].reply() == b"v" * 900_000


def test_the_flag_chooses_any_set_of_protocols(new_server):
    server = new_server(flags=["-B", "resp, binary"]).start()
    assert RespClient(server.connect())("PING") == "PONG"
    assert server.connect().binary(0x0a)["status"] == 0
    text = server.connect()
    text.send(frame("version"))
    assert text.is_closed()


class TestLogin:
    @pytest.fixture
    def server(self, new_server, tmp_path):
        users = password_file(tmp_path, f"{USER}:{PASSWORD}\ndefault:alone\n".encode())
        return new_server(flags=["-Y", users, "-vv", "-o", "slow_command_ms=0.000001"]).start()

    @pytest.mark.parametrize("login", [
        f"AUTH {USER} {PASSWORD}", "auth alone", f"HELLO 2 AUTH {USER} {PASSWORD} SETNAME a",
        f"HELLO 2 SETNAME auth AUTH {USER} {PASSWORD}"])
    def test_nothing_runs_before_it(self, server, login):
        redis = RespClient(server.connect())
        for line in ["ML.CREATE a 4 0", "PING", "HELLO 3", "INFO", "COMMAND", "AUTH",
                     f"HELLO 3 SETNAME AUTH {USER} {PASSWORD}", "AUTH " + "x" * 3000]:
            assert redis.ask(line).code == "NOAUTH", line[:40]
        for line in [f"AUTH {PASSWORD}", f"AUTH {USER} alone", f"HELLO 3 AUTH {USER} alone"]:
            assert redis.ask(line).code == "WRONGPASS"
        redis.send(array(*login.split()) + array("ML.LISTS", 0, 9))
        assert redis.reply()[:2] in ("OK", [b"server", b"memlink"]) and redis.reply() == [b"0", []]
        assert redis.ask(f"AUTH {USER} alone").code == "WRONGPASS" and redis("PING") == "PONG"
        text = server.connect()
        text.ask("set a 0 0 #", "default alone")
        assert [text.stats()[name] for name in ("auth_cmds", "auth_errors")] == ["6", "4"]
        assert PASSWORD not in server.log() and "alone" not in server.log()

    def test_guesses_are_few(self, server):
        redis = RespClient(server.connect())
        redis.send(array("AUTH", "guess") * 5 + array("AUTH", "alone"))
        assert [redis.reply().code for _ in range(5)] == ["WRONGPASS"] * 5 and redis.is_closed()
