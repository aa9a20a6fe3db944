"""Fixtures that end every server they start."""

import contextlib

import pytest

from harness import OTHER_HOST, Server


def pytest_runtest_setup(item):
    if OTHER_HOST and item.get_closest_marker("memlinkd"):
        pytest.skip("about memlinkd itself")


@pytest.fixture
def new_server(tmp_path):
    """Makes servers that have not started yet."""
    with contextlib.ExitStack() as stack:
        def make(settings="", name="server", **options):
            server = Server(tmp_path / name, settings, **options)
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
