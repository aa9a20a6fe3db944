"""Repeated wrong passwords are slowed down across connections, and lock nobody out."""

import socket
import time
import urllib.error

import pytest

from access import PASSWORD, USER, log_in, password_file
from harness import TIMEOUT, frame
from metrics import METRICS, basic, page_of
from resp import RespClient

pytestmark = [pytest.mark.memlinkd, pytest.mark.threaded]
# The longest delay is a second. A coarse clock may end it a little early.
LEAST_DELAY = 0.9


@pytest.fixture
def server(new_server, tmp_path):
    return new_server(flags=["-Y", password_file(tmp_path), *METRICS,
                             "-o", "slow_command_ms=500"]).start()


def by_text(server, password):
    return log_in(server.connect(), USER, password) == "STORED"


def by_sasl(server, password):
    message = f"\0{USER}\0{password}".encode()
    return server.connect().binary(0x21, b"PLAIN", value=message)["status"] == 0


def by_resp(server, password):
    return RespClient(server.connect())("AUTH", USER, password) == "OK"


def by_http(server, password):
    try:
        return bool(page_of(server, basic(f"{USER}:{password}")))
    except urllib.error.HTTPError as error:
        assert error.code == 401
        return False


def guess_at_once(server, count=16):
    clients = [server.connect() for _ in range(count)]
    for client in clients:
        client.send(frame("set auth 0 0 #", f"{USER} wrong"))
    return clients


def use_up_free_attempts(server):
    assert {client.line() for client in guess_at_once(server)} == {
        "CLIENT_ERROR authentication failure"}


def timed(attempt, *words):
    start = time.monotonic()
    return attempt(*words), time.monotonic() - start >= LEAST_DELAY


@pytest.mark.parametrize("attempt", [by_text, by_sasl, by_resp, by_http])
def test_failures_by_one_route_make_right_and_wrong_passwords_wait(server, attempt):
    for _ in range(11):
        assert not attempt(server, "wrong")
    guess_at_once(server, 2)[1].line()
    assert timed(attempt, server, "wrong") == (False, True)
    assert timed(attempt, server, PASSWORD) == (True, True)


def test_a_connection_that_has_logged_in_guesses_no_faster(server):
    redis, binary = RespClient(server.connect()), server.connect()
    right = f"\0{USER}\0{PASSWORD}".encode()
    assert redis("AUTH", USER, PASSWORD) == "OK"
    assert binary.binary(0x21, b"PLAIN", value=right)["status"] == 0
    use_up_free_attempts(server)
    assert timed(lambda: redis("AUTH", USER, "wrong").code) == ("WRONGPASS", True)
    assert timed(lambda: binary.binary(0x21, b"PLAIN", value=right)["status"]) == (0, True)
    assert redis("PING") == "PONG" and "slow command" not in server.log()


def test_a_client_at_another_address_does_not_wait(server):
    use_up_free_attempts(server)
    delays = []
    # Two addresses may share a row of the table, by a chance of 1 in 1,024.
    for host in ("127.0.0.2", "127.0.0.3", "127.0.0.4"):
        with socket.create_connection(("127.0.0.1", server.ports[0]), TIMEOUT, (host, 0)) as other:
            other.sendall(frame("set auth 0 0 #", f"{USER} {PASSWORD}"))
            delays.append(timed(other.recv, 100))
    assert (b"STORED\r\n", False) in delays


def test_clients_may_hang_up_and_the_server_may_stop_during_the_wait(server):
    use_up_free_attempts(server)
    for client in guess_at_once(server)[::2]:
        client.close()
    assert by_text(server, PASSWORD)
    guess_at_once(server)
    server.stop()
