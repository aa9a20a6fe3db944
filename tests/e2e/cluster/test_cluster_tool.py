"""The commands of `memlink-cluster` that make, show and change a cluster, and its way to etcd."""

import json
import os
import signal
import subprocess

import pytest

from access import PASSWORD, USER, make_certificate, password_file, trusting
from clusters import TOOL
from harness import ROOT, TIMEOUT, free_port, wait_for
from steering import ClusterNode


@pytest.fixture
def bare(new_cluster):
    """etcd alone."""
    cluster = new_cluster()
    cluster.etcd.start()
    return cluster


def test_bad_usage_is_refused_with_its_cause_before_etcd_is_asked(new_cluster, tmp_path):
    cluster = new_cluster()
    for line, cause in [
            ("init", "--shards"), ("init --shards a,\x1b[2J", "1 to 64 letters"),
            ("init --shards a --lease 0.1", "0.5 to 300"), ("init --shards a --lease nan", "0.5"),
            ("agent --shard a", "--node is required"), ("agent --shard a --node x", "host:port"),
            ("agent --shard a --node x:1 --zone \n", "1 to 64 letters"),
            ("switchover a --force", "requires --to"), ("rebalance --batch 0", "1 to 1024"),
            ("status --prefix /a/", "not end in a slash"), ("status --etcd ftp://x:1", "http://"),
            (f"status --etcd-ca {tmp_path}/ca", "is not https"),
            (f"status --etcd-password-file {tmp_path}/none", f"{tmp_path}/none"),
            ("statu", "subcommand")]:
        said = cluster.fails(*line.split(" "), status=2)
        assert cause in said and said[:-1].isprintable(), line


def test_a_password_that_ends_in_a_comment_gets_a_warning(bare, tmp_path):
    file = password_file(tmp_path, f"{USER}:{PASSWORD} # staging".encode())
    said = bare.fails("status", "--password-file", file, "--etcd-password-file", file)
    assert said.count("line 1: the password seems to end in a comment") == 2
    assert PASSWORD not in said


def test_the_environment_may_name_several_endpoints(bare):
    urls = f"127.0.0.1:{free_port()},{bare.etcd.urls[0]}/"
    result = subprocess.run([TOOL, "init", "--shards", "a"], capture_output=True, text=True,
                            timeout=TIMEOUT, env={**os.environ, "MEMLINK_ETCD": urls})
    assert result.returncode == 0, result.stderr
    assert bare.etcd.layout()["shards"][0]["name"] == "a"


def test_init_deals_the_buckets_evenly_and_overwrites_nothing(bare):
    assert "memlink-cluster init makes one" in bare.fails("status")
    assert "a shard a already" in bare.fails("init", "--shards", "a,b,a")
    assert "at most 256" in bare.fails("init", "--shards", ",".join(map(str, range(257))))
    assert bare("init", "--shards", "a,b,c").splitlines()[1:] == [
        "shard a has the buckets 0-341", "shard b has the buckets 342-682",
        "shard c has the buckets 683-1023"]
    before = bare.etcd.layout()
    assert before["lease_ms"] == 3000
    assert "nothing was changed" in bare.fails("init", "--shards", "x")
    bare("init", "--prefix", "/largest", "--shards", ",".join(map(str, range(256))))
    assert "at most 256" in bare.fails("add-shard", "more", "--prefix", "/largest")
    assert bare.etcd.layout() == before
    status = bare.status()
    assert not status["serving"] and "shard a has no master" in status["warnings"][0]


def test_a_dry_run_shows_the_moves_and_changes_nothing(bare):
    bare("init", "--shards", "a,b")
    before = bare.etcd.layout()
    plan = ("would move 170 buckets from a to c: 342-511\n"
            "would move 171 buckets from b to c: 853-1023\n"
            "341 of 1024 buckets would move; nothing was changed\n")
    assert bare("add-shard", "c", "--dry-run") == plan
    assert bare("remove-shard", "b", "--dry-run").startswith("would move 512 buckets from b to a")
    assert bare("rebalance", "--dry-run").startswith("0 of 1024")
    assert "no shard c" in bare.fails("remove-shard", "c")
    assert bare.etcd.layout() == before
    bare("add-shard", "c")
    assert bare("rebalance", "--dry-run") == plan
    assert "shard a has no master" in bare.fails("rebalance", "--timeout", 0.1)
    assert "removed shard c" in bare("remove-shard", "c")
    bare.fails("remove-shard", "a", "--timeout", 0.1)
    assert "no other shard" in bare.fails("remove-shard", "b")
    bare("add-shard", "a")
    assert bare.etcd.layout()["shards"] == before["shards"]


def test_the_first_layout_format_is_read_whole_and_a_damaged_or_newer_one_is_left_alone(bare):
    text = (ROOT / "tests/fixtures/cluster-layout-1.json").read_text()
    layout = json.loads(text)
    bare.etcd.control("put", "/memlink/layout", text)
    bare("add-shard", "new")
    changed = bare.etcd.layout()
    assert changed["shards"].pop()["name"] == "new"
    assert changed == {**layout, "version": layout["version"] + 1}
    for wrong, cause in [("\x1b[2J", "cannot be used"), ({**layout, "format": 2}, "upgrade"),
                         ({**layout, "shards": layout["shards"][1:]}, "the table"),
                         ({**layout, "lease_ms": 0}, "lease")]:
        wrong = wrong if isinstance(wrong, str) else json.dumps(wrong)
        bare.etcd.control("put", "/memlink/layout", wrong)
        said = bare.fails("add-shard", "new")
        assert cause in said and said[:-1].isprintable()
        assert bare.etcd.control("get", "--print-value-only", "/memlink/layout") == wrong + "\n"


def test_status_shows_each_server_and_warns_of_a_shared_zone(bare):
    bare("init", "--shards", "a,b", "--lease", 1)
    nodes = [bare.add(shard, "--zone", zone) for shard, zone in ["a1", "a2", "b1", "b1"]]
    status = bare.settle()
    [warning] = status["warnings"]
    assert warning.startswith("copies of shard b share the zone 1: ")
    assert status["serving"] and status["move"] is None
    master, slave = bare.members("a")
    lines = [line.split() for line in bare("status").splitlines()]
    assert lines[1] == "SHARD BUCKETS TERM SERVER ZONE ROLE STATE LINE LISTS".split()
    assert ["a", "512", str(status["shards"]["a"]["term"]), slave.name,
            str(nodes.index(slave) + 1), "slave", "up", "0", "0"] in lines
    assert lines[-1] == ["warning:", *warning.split()]

    assert "stop that first" in bare.fails("remove-node", slave.name)
    slave.kill()
    assert bare.await_warning(f"{slave.name} is down")["states"][slave.name] == "down"
    assert "no slave of shard a" in bare.fails("switchover", "a")
    assert slave.agent.stop(signal.SIGTERM) == 0
    assert bare.await_warning("the agent of")["states"][slave.name] == "no-agent"
    bare("remove-node", slave.name)
    assert slave.name not in bare.await_warning("shard a has only one copy")["states"]
    master.kill()
    assert not bare.await_warning("no server that has its data has voted")["serving"]


@pytest.mark.costly
def test_an_agent_says_why_it_cannot_join_and_joins_once_it_can(new_cluster):
    cluster = new_cluster().start(lease=0.5, a=1)
    [first] = cluster.nodes
    twin = cluster.background("agent", "--shard", "b", "--node", first.name)
    second = cluster.add("b")
    second.agent.await_log("the cluster has no shard b")
    cluster("add-shard", "b")
    twin.await_log(f"{first.name} is a server of shard a")
    cluster("init", "--prefix", "/other", "--shards", "a", "--lease", 0.5)
    stranger = cluster.background("agent", "--prefix", "/other", "a", "--node", first.name)
    stranger.await_log(f"{first.name} is in cluster {cluster.status()['cluster']}")
    assert cluster.settle()["warnings"][-1] == "the buckets are not balanced; run rebalance"


@pytest.mark.costly
def test_a_second_agent_for_one_server_is_named_and_does_not_stop_its_writes(new_cluster):
    cluster = new_cluster().start(lease=0.5, a=1)
    [node] = cluster.nodes
    alias = cluster.background("agent", "a", "--node", f"localhost:{node.port}")
    alias.await_log(f"is in the cluster as {node.name}")
    cluster.background("agent", "a", "--node", node.name, "--zone", "elsewhere")
    node.agent.await_log("another agent has changed the zone")
    end = int(node.state()["clock_ms"]) + 500
    wait_for(lambda: int((state := node.state())["clock_ms"]) > end and state["lease_ms"] != "0")
    assert list(cluster.settle()["states"]) == [node.name]


@pytest.mark.memlinkd
def test_agents_reach_servers_that_want_tls_and_a_password(bare, new_server, tmp_path):
    cert, key = make_certificate(tmp_path, "server")
    passwords = password_file(tmp_path)
    node = new_server(f"sync_secret_file={passwords}", "guarded", ClusterNode, flags=[
        "-Y", passwords, "-Z", "-o", f"ssl_chain_cert={cert},ssl_key={key}"]).start()
    bare("init", "--shards", "a", "--lease", 0.5)
    bare.flags = ["--tls-ca", cert]
    bare.add("a", node=node).agent.await_log("wants a user and a password")
    node.agent.stop()
    bare.flags += ["--password-file", passwords]
    bare.add("a", node=node), bare.await_status(lambda status: status["serving"])
    client = bare.client(user=USER, password=PASSWORD, tls=trusting(cert))
    client.create("list", 8)
    assert client.count("list") == 0 and PASSWORD not in node.agent.log()


def test_etcd_is_reached_by_tls_at_the_first_endpoint_that_works(new_cluster, tmp_path):
    cert, key = make_certificate(tmp_path, "etcd")
    other, _ = make_certificate(tmp_path, "other")
    cluster = new_cluster(etcd_tls=(cert, key))
    cluster.etcd.start()
    identity = ["--etcd-cert", cert, "--etcd-key", key]
    assert "certificate" in cluster.fails("status", *identity, "--etcd-ca", other)
    assert "no cluster" not in cluster.fails("status", "--etcd-ca", cert)
    cluster.flags = [*identity, "--etcd-ca", cert]
    down = f"https://127.0.0.1:{free_port()}"
    assert f"etcd at {down}: " in cluster.fails("status", etcd=down)
    cluster.etcd.urls.insert(0, down)
    cluster("init", "--shards", "a", "--lease", 0.5), cluster.add("a")
    assert cluster.settle()["serving"]


def test_an_etcd_whose_configuration_file_leaves_out_the_gateway_is_named(new_cluster, tmp_path):
    cluster = new_cluster()
    [member], file = cluster.etcd.members, tmp_path / "etcd.yml"
    settings = [flag[2:].replace("=", ": ", 1) for flag in member.command if "=" in flag]
    member.command = ["etcd", f"--config-file={file}"]
    file.write_text("\n".join(settings))
    cluster.etcd.start()
    assert "set enable-grpc-gateway: true" in cluster.fails("init", "--shards", "a")
    file.write_text("\n".join([*settings, "enable-grpc-gateway: true"]))
    cluster.etcd.stop(), cluster.etcd.start()
    cluster("init", "--shards", "a")


def test_an_etcd_whose_certificate_is_only_for_servers_is_named(new_cluster, tmp_path):
    own, own_key = make_certificate(tmp_path, "etcd", "extendedKeyUsage=serverAuth")
    cert, key = make_certificate(tmp_path, "client", "extendedKeyUsage=clientAuth")
    trusted = tmp_path / "trusted.pem"
    trusted.write_text(own.read_text() + cert.read_text())
    cluster = new_cluster(etcd_tls=(own, own_key), etcd_flags=[f"--trusted-ca-file={trusted}"])
    cluster.flags = ["--etcd-ca", own, "--etcd-cert", cert, "--etcd-key", key]
    cluster.etcd.start()
    assert "must allow clientAuth" in cluster.fails("init", "--shards", "a")
    make_certificate(tmp_path, "etcd", "extendedKeyUsage=serverAuth,clientAuth")
    trusted.write_text(own.read_text() + cert.read_text())
    cluster.etcd.stop(), cluster.etcd.start()
    cluster("init", "--shards", "a")


def test_etcd_is_reached_with_a_password_also_after_the_login_has_ended(bare, tmp_path):
    bare.etcd.require_logins()
    assert "give --etcd-password-file" in bare.fails("status")
    bare.flags = ["--etcd-password-file", password_file(tmp_path, f"{USER}:wrong\n".encode())]
    assert "invalid user ID or password" in bare.fails("status")
    password_file(tmp_path)
    assert "permission denied" in bare.fails("status", "--prefix", "/other")
    bare("init", "--shards", "a", "--lease", 0.5)
    node = bare.add("a")
    bare.settle()
    bare.etcd.stop(), bare.etcd.start()
    bare.etcd.control("user", "add", "another:one")
    node.restart()
    assert bare.settle()["serving"] and PASSWORD not in node.agent.log()
