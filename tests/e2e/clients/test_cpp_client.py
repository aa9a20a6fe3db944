"""Starts the servers for the C++ client's tests, which are in tests/client, and runs those."""

import random
import socket
import subprocess

import pytest

from access import PASSWORD, make_certificate, password_file
from cpp_tests import run
from harness import free_port, wait_for
from ketama import libmemcached_places
from python_client import address
from replicas import await_equal, slave_of
from steering import Steered


@pytest.mark.memlinkd
def test_commands_pipelines_and_pagers(server):
    run("Lists.*:Queues.*:Items.*:Paging.*", SERVER=address(server))


def accepts(path):
    with socket.socket(socket.AF_UNIX) as probe:
        return probe.connect_ex(str(path)) == 0


def test_item_commands_work_on_memcached_through_a_unix_socket(tmp_path_factory):
    path = tmp_path_factory.mktemp("unix") / "s"
    with subprocess.Popen(["memcached", "-u", "root", "-s", path]) as memcached:
        try:
            wait_for(lambda: accepts(path), "memcached to listen")
            run("Items.*", SERVER=str(path))
        finally:
            memcached.kill()


def test_faults():
    run("Faults.*:ClusterFaults.*")


def test_ketama(tmp_path):
    keys = [f"clé:{{{n % 7}}}:{n}".encode() for n in range(2000)]
    # With 25 equal servers, rounding in single precision leaves each 39 digests and not 40.
    rings = [(2, 1), (3, 1), (25, 1), (47, 1), (61, 1), (100, 1), (5, 9), (17, 1000)]
    lines = []
    for count, heaviest in rings:
        rng = random.Random(count)
        servers = [(rng.choice([f"127.0.0.{n + 1}", f"db{n}.test", f"fd00::{n}"]),
                    rng.choice([11211, 11212]), rng.randint(1, heaviest)) for n in range(count)]
        lines.append(b"%d %d" % (count, len(keys)))
        lines += [f"{f'[{host}]' if ':' in host else host}:{port} {weight}".encode()
                  for host, port, weight in servers]
        lines += [b"%s %d" % pair for pair in zip(keys, libmemcached_places(servers, keys))]
    (tmp_path / "places").write_bytes(b"\n".join(lines))
    run("Ketama.*", PLACES=str(tmp_path / "places"), KEYS=str(len(rings) * len(keys)))


def test_shards(new_server):
    first, other = [new_server(name=name).start() for name in "ab"]
    run("Shards.*", {"kill": other.kill}, SERVER=address(first), OTHER=address(other))


@pytest.mark.memlinkd
def test_merges(new_server):
    whole, first, second = [address(new_server(name=name).start()) for name in "wxy"]
    run("Merges.*", SERVER=whole, FIRST=first, SECOND=second,
        CLUSTER=Steered(new_server).shards[0].master.name)


def test_slaves(new_node):
    master = new_node("master")
    slave = new_node("slave", slave_of(master))
    run("Slaves.*", {"kill": slave.kill, "sync": lambda: await_equal(master, slave)},
        SERVER=address(master), OTHER=address(slave))


@pytest.mark.memlinkd
def test_logins_tls_and_restarts(new_server, tmp_path):
    cert, key = make_certificate(tmp_path, "server")
    server = new_server(flags=["-p", str(free_port()), "-Y", password_file(tmp_path), "-Z", "-o",
                               f"ssl_chain_cert={cert},ssl_key={key}"]).start()
    run("Access.*", {"restart": server.restart}, SERVER=address(server), AUTHORITY=str(cert),
        PASSWORD=PASSWORD)
