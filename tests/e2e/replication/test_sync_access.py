"""Who may use the sync port, and which client ports may write."""

import contextlib
import hashlib
import socket
import struct
import subprocess

import pytest

from harness import OTHER_HOST, TIMEOUT, Client, free_port, wait_for
from replicas import Node, await_equal, slave_of
from sync_wire import SECRET, Peer, varint


@pytest.fixture
def secret(tmp_path):
    """Makes a secret's file, and gives the setting."""
    def make(content=SECRET.encode() + b"\n"):
        path = tmp_path / hashlib.sha256(content).hexdigest()
        path.write_bytes(content)
        path.chmod(0o600)
        return f"sync_secret_file={path}"
    return make


@pytest.fixture
def master(new_node, secret):
    master = new_node("master", secret())
    master.client.do("create confidential 8 0")
    return master


def test_the_sync_port_is_off_by_default_and_needs_a_secret_beyond_loopback(new_server, secret):
    assert "slaves can connect" not in new_server().start().log()
    for settings, cause in [("sync_host=*", "is not loopback, so it needs sync_secret_file"),
                            ("sync_host=0.0.0.0", "is not loopback"),
                            ("sync_secret_file=absent", "cannot read sync_secret_file absent"),
                            (secret(b" \r\n"), "is empty"),
                            (secret(SECRET.encode("utf-16")), "save it as UTF-8"),
                            ("sync_tls=on", "needs sync_tls_cert_file"),
                            ("sync_tls=on;sync_tls_cert_file=absent", "absent: No such file")]:
        assert cause in new_server(settings, "refused", Node).refusal()


@pytest.mark.parametrize("form, warning", [
    ('"{}"\n', "looks quoted"), ("{} # staging", "in a comment"), ("#staging\n{}", "in a comment")])
def test_quotes_and_comments_in_a_secret_get_a_warning(new_server, secret, form, warning):
    log = new_server(secret(form.format(SECRET).encode())).start().log()
    assert warning in log and SECRET not in log


def test_a_sync_port_that_is_in_use_stops_the_start(new_server, master):
    assert "Address already in use" in new_server(f"sync_port={master.sync_port}").refusal()


def test_the_secret_neither_travels_nor_shows(new_node, new_relay, master, secret):
    relay = new_relay(master)
    as_notepad_saves_it = secret(b"\xef\xbb\xbf" + SECRET.encode() + b"\r\n")
    slave = new_node("slave", f"{slave_of(relay)};{as_notepad_saves_it}")
    await_equal(master, slave)
    assert b"confidential" in relay.to_slave
    shown = [(n.client.ask("config get"), n.client.stats("settings"), n.sync(), n.log())
             for n in (master, slave)]
    assert SECRET not in repr([shown, relay.to_slave, relay.to_master])
    with Peer(master) as replay:
        replay.link.send(relay.to_master)
        assert b"confidential" not in replay.rest()
    wait_for(lambda: "the secrets differ" in master.log())


@pytest.mark.parametrize("master_has, slave_has, cause", [
    (b"one secret", b"another", "the secrets differ"),
    (b"one secret", None, "only the master has a sync_secret_file"),
    (None, b"one secret", "only the slave has a sync_secret_file"),
])
def test_unequal_secrets_are_refused_by_name(new_node, secret, master_has, slave_has, cause):
    master = new_node("master", secret(master_has) if master_has else "")
    slave = new_node("slave", f"{slave_of(master)};{secret(slave_has) if slave_has else ''}")
    slave.await_error(cause)
    assert "short enough to guess" in master.log() + slave.log()
    wait_for(lambda: master.count("refused_peers") > 0)
    assert slave.count("dump_bytes_received") == master.count("slaves") == 0


def test_a_slave_takes_nothing_from_a_master_that_cannot_prove_itself(new_node, secret):
    with socket.create_server(("127.0.0.1", 0)) as listener:
        slave = new_node("slave", f"role=slave;master_addr=127.0.0.1:{listener.getsockname()[1]};"
                                  f"{secret()}")
        with listener.accept()[0] as link, Peer(slave) as pretender:
            pretender.link.close()
            pretender.link.socket, pretender.link.input = link, link.makefile("rb")
            assert pretender.receive()[0] == 102
            pretender.send(103, b"n" * 32)
            pretender.send(104, pretender.receive()[2:])  # The slave's own proof.
            assert pretender.rest() == b""
    wait_for(lambda: "the secrets differ" in slave.log())


def test_a_peer_written_from_the_documentation_gets_the_dump_and_the_stream(master):
    role = master.role()
    with Peer(master) as peer:
        reply, proof = peer.prove()
        assert reply == bytes([104, 32]) + proof
        peer.send(100, 7, 0, 0, 0, 0)
        assert peer.receive()[:4] == bytes([106, 0, 0, 2])
        peer.send(101, 0, 0, 0, 0)
        assert peer.receive()[:2] == bytes([111, 1])
        assert peer.receive().endswith((master.data / "dump.dat").read_bytes())
        peer.send(100, 7, int(role["origin"], 16), int(role["history"], 16), 1, 0)
        assert peer.receive()[:3] == bytes([106, 1, 1])
        assert peer.receive() == bytes([107]) + varint(int(role["history"], 16)) + b"\2"
        master.client.do("rmkey confidential")
        assert peer.receive() == bytes([108, 1, 2, 15, 14, 11, 12]) + b"confidential"
        peer.send(110, 3, 0, 0)
        assert b"acknowledges what it was not sent" in peer.rest()


def test_a_stranger_gets_no_data_and_is_soon_closed(new_node, master, secret):
    master.client.do("config set timeout 1")
    for talk, answer in [(lambda peer: peer.send(100, 7, 0, 0, 0, 0), b""),
                         (lambda peer: peer.send(101, 0, 0, 0, 0), b""),
                         (lambda peer: peer.send(102, size=1 << 20), b""),
                         (lambda peer: peer.link.send(b"stats\r\nget confidential\r\n"), b""),
                         (lambda peer: peer.send(102, 2, 1, b"n" * 32), b"sync protocol 2"),
                         (lambda peer: peer.link.send(b"\x20"), b"")]:
        with Peer(master) as peer:
            talk(peer)
            rest = peer.rest()
            assert answer in rest and len(rest) < 100
    with Peer(master) as peer:
        assert b"the secrets differ" in peer.prove("a guess")[0] and peer.rest() == b""
    wait_for(lambda: master.count("refused_peers") == 7)


def test_idle_strangers_are_few_and_do_not_keep_a_slave_out(new_node, master, secret):
    with contextlib.ExitStack() as stack:
        strangers = [stack.enter_context(Peer(master)) for _ in range(100)]
        assert all(b"too many connections" in stranger.rest() for stranger in strangers[:36])
        await_equal(master, new_node("slave", f"{slave_of(master)};{secret()}"))
    assert master.log().count("is refused") < 20


def test_the_sixty_fifth_slave_is_refused(master):
    with contextlib.ExitStack() as stack:
        peers = [stack.enter_context(Peer(master)) for _ in range(64)]
        assert all(peer.prove()[0][0] == 104 for peer in peers)
        extra = stack.enter_context(Peer(master))
        extra.prove()
        assert b"has 64 slaves, which is its limit" in extra.rest()


@pytest.fixture
def certificate(tmp_path):
    """Makes a self-signed one. Gives the settings to serve with it, and those to trust it."""
    def make(name, valid_for="IP:127.0.0.1"):
        cert, key = tmp_path / f"{name}.pem", tmp_path / f"{name}.key"
        subprocess.run(["openssl", "req", "-x509", "-newkey", "ed25519", "-nodes", "-subj",
                        "/CN=memlink", "-addext", f"subjectAltName={valid_for}", "-out", cert,
                        "-keyout", key], check=True, capture_output=True)
        return (f"sync_tls=on;sync_tls_cert_file={cert};sync_tls_key_file={key}",
                f"sync_tls_ca_file={cert}")
    return make


@pytest.mark.threaded
def test_with_tls_nothing_can_be_read_on_the_way(new_node, new_relay, secret, certificate):
    settings = ";".join([*certificate("both"), secret()])
    master = new_node("master", settings)
    master.client.do("create confidential 12 4")
    master.client.fill("confidential", 600_000)
    relay = new_relay(master)
    slave = new_node("slave", f"{slave_of(relay)};{settings}")
    await_equal(master, slave)
    with slave.frozen():
        master.client.fill("confidential", 600_000)
    await_equal(master, slave)
    assert b"confidential" not in relay.to_slave and slave.count("link_failures") == 0


def test_a_wrong_tls_setup_is_refused_by_name(new_node, new_server, certificate):
    serve, trust = certificate("right")
    serve_other, trust_other = certificate("other", "DNS:localhost")
    master, other, plain = new_node("a", serve), new_node("b", serve_other), new_node("c")
    for number, (source, settings, cause) in enumerate([
            (master, f"{serve};{trust_other}", "certificate is refused: self-signed"),
            (other, f"{serve};{trust_other}", "certificate is refused: IP address mismatch"),
            (master, "", "sync_tls"), (plain, f"{serve};{trust}", "sync_tls")]):
        new_node(f"slave{number}", f"{slave_of(source)};{settings}").await_error(cause)
    by_name = f"role=slave;master_addr=localhost:{other.sync_port};{serve};{trust_other}"
    await_equal(other, new_node("by-name", by_name))
    mixed = f"{serve};{serve_other.split(';')[-1]}"
    assert "key values mismatch" in new_server(mixed, "mixed", Node).refusal()


@pytest.mark.parametrize("host, is_told", [("localhost", True), ("127.0.0.1", False)])
def test_a_slave_tells_its_masters_name_in_the_tls_handshake(new_node, certificate, host, is_told):
    with socket.create_server(("127.0.0.1", 0)) as master:
        master.settimeout(TIMEOUT)
        address = f"{host}:{master.getsockname()[1]}"
        new_node("slave", ";".join([f"role=slave;master_addr={address}", *certificate("both")]))
        with master.accept()[0] as link, link.makefile("rb") as received:
            hello = received.read(struct.unpack(">3xH", received.read(5))[0])
    assert (host.encode() in hello) == is_told


@pytest.mark.parametrize("setting", ["read_port", "write_port"])
def test_a_read_only_port_refuses_all_that_changes_data_or_settings(new_server, setting):
    ports = {"read_port": free_port(), "write_port": free_port()}
    server = new_server(f"{setting}={ports[setting]}", flags=[
        "-l", ",".join(f"127.0.0.1:{port}" for port in ports.values())]).start()

    def connect(name):
        server.clients.append(Client(("127.0.0.1", ports[name])))
        return server.clients[-1]
    writer = connect("write_port")
    writer.do("create b 8 0")
    assert writer.ask("set k 0 0 #", "1") == "STORED"
    # Each takes over the number of a socket that was of the other kind.
    for name in ["write_port", "read_port"] * 10:
        client = connect(name)
        assert client.ask("insert b # * 0", "x")[:3] == ("200" if name == "write_port" else "300")
        client.send(b"quit\r\n")
        assert client.is_closed()
    reader, binary = connect("read_port"), connect("read_port")
    for request in [("create c 1 0",), ("minsert b # 0", "1 x *"), ("pop b head 1",), ("rmkey b",),
                    ("expire b -1",), ("dump",), ("clean",), ("config set log_level 0",),
                    ("role master",), ("role slave 127.0.0.1:1",)]:
        assert reader.ask(*request).startswith("300 READ_ONLY"), request
    for request in [("set k 0 0 #", "2"), ("add n 0 0 #", "2"), ("append k 0 0 #", "2"),
                    ("delete k",), ("incr k 1",), ("flush_all",), ("touch k -1",), ("gat -1 k",),
                    ("ms k #", "2"), ("md k",), ("ma k",), ("mg k T-1",), ("mg n N0",),
                    ("cache_memlimit 8",)]:
        reply = reader.ask(*request)
        assert reply.startswith("SERVER_ERROR" if OTHER_HOST else "SERVER_ERROR 300 READ_ONLY")
    for line in ("set k 0 0 #", "ms k #"):
        assert reader.ask(line, "x" * 2_000_000).startswith("SERVER_ERROR")
    assert reader.ask("set @list|rmkey|b 0 0 #", "") == "NOT_STORED"
    assert binary.binary(0xcb, b"b")["status"] == 0x306
    past = struct.pack(">I", 2_592_001)
    for opcode, key, extras in [(1, b"k", bytes(8)), (4, b"k", b""), (5, b"k", bytes(20)),
                                (8, b"", b""), (0x1c, b"k", past), (0x1d, b"k", past)]:
        assert binary.binary(opcode, key, extras)["status"] != 0
    assert reader.get("k", "n") == {"k": (b"1", 0)} and reader.do("count b *") == 10
    for line in ("role", "digest", "config get", "stat"):
        assert reader.pairs(line)
