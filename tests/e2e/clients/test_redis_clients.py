"""Redis's own clients, unmodified. The examples of docs/redis.md cover each language."""

import os
import pty
import re
import subprocess

import pytest
import redis

from harness import ROOT, TIMEOUT
from resp import Error, RespClient, array
from steering import Steered

pytestmark = pytest.mark.memlinkd


def redis_cli(server, *words, **options):
    return subprocess.run(["redis-cli", "-p", str(server.ports[0]), *words], check=True,
                          capture_output=True, timeout=TIMEOUT, **options).stdout.decode()


def test_redis_cli_loads_by_pipe_and_speaks_resp3(server):
    requests = b"".join(array("ML.INSERT", "b", i, "*", -1, "create=0/0") for i in range(5000))
    assert "errors: 0, replies: 5000" in redis_cli(server, "--pipe", input=requests)
    assert '1# "count" => "5000"' in redis_cli(server, "-3", "--no-raw", "ML.STAT", "b")


def test_redis_clis_prompt_has_help_for_our_commands(server, tmp_path):
    near, far = pty.openpty()
    with open(near, "wb", 0) as keyboard, open(far) as terminal:
        keyboard.write(b"help @memlink\nquit\n")
        shown = redis_cli(server, stdin=terminal,
                          env={**os.environ, "TERM": "dumb", "HOME": str(tmp_path)})
    assert re.search(r"ML\.INSERT\S* \S*key value mask pos.*\s+.*Add an element", shown)


def test_redis_cli_follows_no_redirection(new_server):
    a, b = Steered(new_server).shards
    assert redis_cli(a.master, "-c", "ML.CREATE", b.key(), "4", "0").startswith("MOVED: ")
    assert b.master.client.keys() == []


def test_a_pipeline_runs_only_without_a_transaction(server):
    with redis.Redis(port=server.ports[0], client_name="test", health_check_interval=1) as client:
        with pytest.raises(redis.ResponseError, match="use a pipeline without MULTI"):
            client.pipeline().execute_command("ML.CREATE", "b", 4, 0).execute()
        batch = client.pipeline(transaction=False).execute_command("ML.CREATE", "b", 4, 0)
        assert batch.execute_command("ML.COUNT", "b", "*").execute() == [b"OK", 0]
        assert client.info()["role"] == "master" and client.ping()


def test_the_manuals_counterparts_of_rediss_commands_are_well_formed(server, client):
    table = (ROOT / "docs/redis.md").read_text().split("| Redis | MemLink |")[1]
    requests = re.findall(r"`(ML\.\w+ [^`<]*)`", table)
    ask = RespClient(server.connect()).ask
    for request in requests:
        for key, kind in [("l", "64/0"), ("z", "64/s63/order=1"), ("q", "64/t:4/queue")]:
            client.ask(f"rmkey {key}")
            client.do(f"insert {key} # * 0 create={kind}", "v")
        client.ask("rmkey y")
        assert not isinstance(ask(request), Error), request
    assert len(requests) > 25
