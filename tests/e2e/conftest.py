"""Fixtures that end every server they start."""

import contextlib
import os
import signal
import subprocess

import pytest

from clusters import Cluster
from harness import OTHER_HOST, Server
from replicas import Node, Relay

SKIPS_COSTLY = ("address" in os.environ.get("MEMLINK_SANITIZERS", "")
                and "MEMLINK_TEST_SEEDS" not in os.environ)


def pytest_configure():
    # A run in the background or under nohup ignores these, and so would the programs it starts.
    for number in (signal.SIGINT, signal.SIGQUIT, signal.SIGHUP):
        if signal.getsignal(number) == signal.SIG_IGN:
            signal.signal(number, lambda *_: None)


def pytest_runtest_setup(item):
    if OTHER_HOST and item.get_closest_marker("memlinkd"):
        pytest.skip("about memlinkd itself")
    if SKIPS_COSTLY and item.get_closest_marker("costly"):
        pytest.skip("costly")


@pytest.fixture
def new_server(tmp_path):
    """Makes servers that have not started yet."""
    with contextlib.ExitStack() as stack:
        def make(settings="", name="server", kind=Server, **options):
            server = kind(tmp_path / name, settings, **options)
            stack.callback(lambda: [client.close() for client in server.clients])
            stack.callback(server.stop)
            return server
        yield make


@pytest.fixture
def server(new_server):
    return new_server().start()


@pytest.fixture
def client(server):
    return server.connect()


@pytest.fixture
def new_node(new_server):
    """Makes and starts servers that replicate."""
    return lambda name, settings="", **options: new_server(settings, name, Node, **options).start()


@pytest.fixture
def new_relay():
    with contextlib.ExitStack() as stack:
        yield lambda master: stack.enter_context(contextlib.closing(Relay(master.sync_port)))


@pytest.fixture
def new_cluster(new_server, tmp_path):
    """Makes clusters whose etcd has not started yet."""
    with contextlib.ExitStack() as stack:
        yield lambda **options: Cluster(stack, tmp_path, new_server, **options)


@pytest.fixture
def mount_tmpfs():
    """Gives a server that has not started a file system of 8 MiB, by default for its data."""
    with contextlib.ExitStack() as stack:
        def mount(server, name="data"):
            folder = server.folder / name
            folder.mkdir()
            if subprocess.run(["mount", "-t", "tmpfs", "-o", "size=8m", "tmpfs", folder],
                              capture_output=True).returncode != 0:
                pytest.skip("cannot mount a tmpfs; the file-size limit stands in")
            stack.callback(subprocess.run, ["umount", "--lazy", folder], check=True)
            return server
        yield mount
