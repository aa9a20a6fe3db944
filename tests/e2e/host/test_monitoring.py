"""memlinkd's metrics, the example alert rules, and the slow-command log."""

import contextlib
import re
import subprocess
import time
import urllib.error

import pytest

from access import PASSWORD, USER, log_in, make_certificate, password_file, trusting
from faults import FileSizeLimit
from harness import BUILD, ROOT, TIMEOUT, Client, frame, wait_for
from jobs import waiting
from metrics import METRICS, basic, page_of, scrape
from replicas import await_equal, slave_of
from resp import RespClient
from steering import Steered

pytestmark = pytest.mark.memlinkd
DURATION = "memlink_command_duration_seconds"


def metrics_address(server):
    host, port = re.search(r"metrics are at https?://(\S+):(\d+)/metrics", server.log()).groups()
    return host, int(port)


def durations(server, part):
    found = re.findall(rf'{DURATION}_{part}{{protocol="(\w+)",command="(.*)"}} (.*)',
                       page_of(server))
    return {f"{protocol} {command}": float(value) for protocol, command, value in found
            if float(value)}


def promtool(*words, **options):
    result = subprocess.run(["promtool", *words], capture_output=True, text=True, timeout=TIMEOUT,
                            **options)
    assert result.returncode == 0, result.stdout + result.stderr


def slow_lines(server):
    return re.findall(r"slow command: (.*) from 127\.0\.0\.1:\d+ took ([\d.]+) ms, ([\d.]+) ms",
                      server.log())


def test_both_are_off_by_default(server, client):
    client.do("dump")
    assert client.stats("settings")["metrics_listen"] == "NULL" and not slow_lines(server)
    assert list(client.stats("conns").values()).count("conn_listening") == 1
    assert "metrics" not in server.log().replace(str(server.folder), "")


def test_each_queue_has_its_series_whatever_bytes_its_key_has(new_server):
    server = new_server(flags=METRICS).start()
    client = server.connect()
    for key in b'a"}\\', b"\xfe", b"\xff":
        client.do(b"minsert %s # -1 create=8/t:8/queue" % key,
                  "1 a now-1m\n1 b now\n1 c now+1h\n1 d 5 del")
    client.do("create idle 8 t:8 queue")
    waiting(server, "claim idle 1 1s wait=1h")
    promtool("check", "metrics", input=page_of(server))
    found = scrape(server)
    assert (found["queues"], found["waiting_clients"]) == (4, 1)
    assert found['queue_waiting_clients{queue="idle"}'] == 1
    for label in r"a\\x22}\\x5c", r"\\xfe", r"\\xff":
        assert [found[f'queue_jobs{{queue="{label}",state="{state}"}}']
                for state in ("due", "not_due", "dead")] == [2, 1, 1]
        assert 60 <= found[f'queue_oldest_due_seconds{{queue="{label}"}}'] < 60 + TIMEOUT


def test_the_alerts_fire_when_they_should():
    promtool("test", "rules", ROOT / "tests/e2e/host/alerts_test.yml")


@pytest.mark.threaded
def test_a_masters_and_a_slaves_metrics_are_valid_documented_and_show_lag(new_node, tmp_path):
    (namespaces := tmp_path / "namespaces").write_text('[b"\\é]\ncache_size = 1m\n')
    master = new_node("master", f"list_memory_max=1g;namespace_file={namespaces}", flags=METRICS)
    member = new_node("member", "cluster=on;cold_dir=cold;cold_size_max=1g", flags=METRICS)
    slave = new_node("slave", slave_of(master), flags=METRICS)
    master.client.do("create b 4 0")
    master.client.do("create q 4 t:8 queue")
    await_equal(master, slave)
    names = set()
    for node in (master, slave, member):
        promtool("check", "metrics", input=page_of(node))
        names |= set(re.findall(r"# TYPE (\w+)", page_of(node)))
    alerts = set(re.findall(r"memlink_\w+", (ROOT / "examples/alerts.yml").read_text()))
    assert alerts - names == {f"{DURATION}_bucket"}
    manual = (ROOT / "docs/monitoring.md").read_text().split("\n## Metrics\n")[1]
    documented = re.findall(r"`(\w+)`", " ".join(re.findall(r"^\|(.*?)\|", manual, re.M)))
    assert {name.removeprefix("memlink_") for name in names} == set(documented)
    seen = scrape(slave)
    assert (seen["master"], seen["link_up"], seen["link_lag_records"]) == (0, 1, 0)

    def lag(unit):
        return scrape(master)[f'slave_lag_{unit}{{slave="{master.sync()["slave_0_addr"]}"}}']
    wait_for(lambda: lag("records") == 0)
    with slave.frozen():
        for value in "abc":
            master.client.do("insert b # * 0", value)
        wait_for(lambda: lag("seconds") > 0.01)
        assert lag("records") == 3 and lag("seconds") < TIMEOUT
    seen = scrape(master)
    assert (seen["master"], seen["slaves"], seen["list_memory_limit_bytes"]) == (1, 1, 1 << 30)
    assert "link_up" not in seen and not [name for name in seen if "cluster" in name]
    master.stop()
    wait_for(lambda: scrape(slave)["link_up"] == 0)


def test_log_line_is_the_next_writes_so_restoring_to_it_undoes_what_follows(new_node):
    node = new_node("master", flags=METRICS)
    node.client.do("create b 4 0")
    line = int(scrape(node)["log_line"])
    assert re.search(r"HELP memlink_log_line .*the next write", page_of(node))
    node.client.do("rmkey b")
    node.stop()
    subprocess.run([BUILD / "memlink-check", node.data, "--restore-to", str(line)], check=True,
                   timeout=TIMEOUT)
    assert node.start().client.do("count b *") == 0


def test_a_clusters_metrics_follow_its_table_its_lease_and_its_refusals(new_server):
    cluster = Steered(new_server, flags=METRICS)
    a, b = cluster.shards

    def figures():
        return {name.removeprefix("cluster_"): value for name, value in scrape(a.master).items()
                if name.startswith("cluster_")}
    assert 100 < figures()["lease_seconds"] <= 590
    move = cluster.begin_move(a, b, range(12))
    move.pump(), move.pause()
    assert 0 < figures()["paused_seconds"] < TIMEOUT
    move.switch()
    cluster.await_sweep(a)
    cluster.lease(a, 0)
    for key in (a.key(), b.key(), b.key()):
        assert a.master.client.ask(f"rmkey {key}").startswith("400 ")
    assert figures() == {"table_version": 3, "buckets": 500, "lease_seconds": 0,
                         "paused_seconds": 0, "moved_replies_total": 2, "no_lease_replies_total": 1}


def test_the_figures_tell_the_truth_and_nothing_that_a_client_sent(new_server, tmp_path):
    server = new_server(flags=[*METRICS, "-Y", password_file(tmp_path)]).start()
    assert metrics_address(server)[0] == "127.0.0.1"
    client, binary = server.connect(), server.connect()
    log_in(client, password="hush")
    log_in(client)
    binary.binary(0x21, b"PLAIN", value=f"\0{USER}\0{PASSWORD}".encode())
    client.ask("set hush 0 0 #", "hush" * 100_000)
    client.get("hush", *(f"k{i}" for i in range(500)))
    client.do("CREATE hush 4 0")
    for value in "abc":
        client.do("insert hush # * 0", value)
    client.do("tag hush # del", "a")
    client.do("dump")
    for line in ["", 'hush"}', *(f"hush{letter}" for letter in "abcdefg")]:
        assert client.ask(line) == "ERROR"
    client.ask("mn")
    client.ask("hush" * 5000)
    for opcode, key in [(0, b"k"), (0x0c, b"k"), (0xd4, b""), (0x77, b"hush")]:
        binary.binary(opcode, key)
    assert durations(server, "count") == {
        "text set": 1, "text get": 1, "text create": 1, "text insert": 3, "text tag": 1,
        "text dump": 1, "text mn": 1, "text other": 10, "binary get": 2, "binary 0xd4": 1,
        "binary other": 1}
    seen = scrape(server)
    expected = {
        'cache_gets_total{result="hit"}': 1, 'cache_gets_total{result="miss"}': 502, "lists": 1,
        'list_elements{state="visible"}': 2, 'list_elements{state="tagged"}': 1, "log_line": 5,
        "cache_items": 1, "cache_limit_bytes": 64 << 20, "logins_total": 3, "dumps_total": 1,
        "login_failures_total": 1, "connections_total": 2, "disk_error": 0, "last_dump_failed": 0,
        "last_dump_bytes": (server.data / "dump.dat").stat().st_size}
    assert {name: seen[name] for name in expected} == expected
    assert 0.5 < seen["process_resident_memory_bytes"] / server.memory() < 2
    assert 0 <= time.time() - seen["process_start_time_seconds"] < 10 * TIMEOUT
    buckets = [count for name, count in seen.items() if 'command="insert",le=' in name]
    assert buckets == sorted(buckets) and buckets[-1] == 3
    assert not re.search(f"hush|{USER}|{PASSWORD}|{tmp_path}", page_of(server))


def test_with_a_password_file_a_scrape_must_log_in(new_server, tmp_path):
    entries = ["a:b", "a:b:", "a:b:c", "é:" + "p" * 255]
    server = new_server(
        flags=[*METRICS, "-v", "-Y", password_file(tmp_path, "\n".join(entries).encode())]).start()
    wrong = [basic("a:hush"), basic("a:"), basic("a"), basic("a:b\0"), "Basic", "Basic ====",
             "Basic a:b", "Basic YTpi=", "Bearer YTpi"]
    for login in [None, *wrong]:
        with pytest.raises(urllib.error.HTTPError, match="401") as caught:
            page_of(server, login)
        with caught.value as reply:
            assert reply.headers["WWW-Authenticate"].startswith("Basic ")
            assert b"memlink_" not in reply.read()
    for login in [*map(basic, entries), "bASIC  YTpi"]:
        assert f"\nmemlink_login_failures_total {len(wrong)}\n" in page_of(server, login)
    assert server.log().count("a login from") == len(wrong) and "hush" not in server.log()


@pytest.mark.threaded
def test_with_tls_a_scrape_needs_it_too_unless_exempt(new_server, tmp_path):
    cert, key = make_certificate(tmp_path, "server")
    flags = ["-Z", "-o", f"ssl_chain_cert={cert},ssl_key={key},ssl_verify_mode=2",
             "-o", f"ssl_ca_cert={cert}"]
    server, context = new_server(flags=[*flags, *METRICS]).start(), trusting(cert)
    with contextlib.closing(Client(metrics_address(server))) as plain:
        plain.send(b"GET /metrics HTTP/1.1\r\n\r\n")
        assert plain.is_closed()
    with pytest.raises(OSError):
        page_of(server, context=context)
    context.load_cert_chain(cert, key)
    assert "\nmemlink_tls_handshake_failures_total 2\n" in page_of(server, context=context)
    exempt = new_server(name="exempt", flags=[*flags, "-o", "metrics_listen=notls:-1"]).start()
    assert "metrics are at http://" in exempt.log() and scrape(exempt)["lists"] == 0


def test_a_failing_disk_shows(new_server):
    server = new_server(flags=METRICS).start()
    client = server.connect()
    client.do("create b 12 4")
    client.fill("b", 5000)
    FileSizeLimit(server).fill()
    assert client.ask("dump").startswith("400 DISK")
    wait_for(lambda: client.ask("minsert b # 0", "1 v 0\n" * 50_000).startswith("400 DISK"))
    seen = scrape(server)
    assert (seen["disk_error"], seen["last_dump_failed"]) == (1, 1)
    FileSizeLimit(server).free()


@pytest.mark.threaded
def test_bad_and_silent_peers_do_not_keep_a_scrape_out(new_server):
    server = new_server(flags=["-o", "metrics_listen=127.0.0.2:-1"]).start()
    with contextlib.ExitStack() as stack:
        def connect():
            return stack.enter_context(contextlib.closing(Client(metrics_address(server))))
        for request, status in [
                (b"GET / HTTP/1.1\r\n\r\n", "404"), (b"POST /metrics HTTP/1.1\r\n\r\n", "405"),
                (b"stats\r\n", "400"), (b"GET /metrics HTTP/1.1\r\n" + b"a: b\r\n" * 9000, "431"),
                (b"GET /metrics?a=b HTTP/1.0\n\n", "200")]:
            peer = connect()
            peer.send(request)
            assert peer.line().split()[1] == status
        peer = connect()
        peer.send(b"HEAD /metrics HTTP/1.1\r\n\r\n")
        assert peer.input.read().endswith(b"close\r\n\r\n")
        silent = [connect() for _ in range(40)]
        assert scrape(server)["lists"] == 0 and all(peer.is_closed() for peer in silent[:24])
    assert "cannot listen" in new_server(
        name="second", flags=["-o", "metrics_listen=%s:%d" % metrics_address(server)]).refusal()


def test_time_spent_deferred_counts_and_waiting_for_the_client_does_not(new_node):
    master = new_node("master", "sync_replicas=1;timeout=60",
                      flags=[*METRICS, "-o", "slow_command_ms=200"])
    slave = new_node("slave", slave_of(master))
    wait_for(lambda: master.count("slaves") == 1)
    master.client.do("create b 4 0")
    writer, dawdler = master.connect(), master.connect()
    dawdler.send(b"set k 0 0 4\r\nhu")
    with slave.frozen():
        writer.send(frame("insert b # * 0", "hush"))
        wait_for(lambda: master.count("waiting_writes") == 1)
        start = time.monotonic()
        wait_for(lambda: time.monotonic() - start > 0.3)
    assert writer.reply() == "200" and dawdler.ask("sh") == "STORED"
    ((total, deferred),) = [times for what, *times in slow_lines(master) if what == "insert 'b'"]
    assert float(total) > 300 and float(total) >= float(deferred) > 150
    assert "hush" not in master.log()
    sums = durations(master, "sum")
    assert sums["text insert"] * 1000 == pytest.approx(float(total), abs=0.01)
    assert sums["text set"] < 0.3


def test_resp_requests_are_timed_and_logged_by_name_and_key_alone(new_server):
    server = new_server(flags=[*METRICS, "-o", "slow_command_ms=0.000001"]).start()
    redis = RespClient(server.connect())
    for line in ["ML.INSERT \x1b[2J hush * 0", "ml.dump", "ECHO hush", "hush hush", "AUTH hush",
                 "ML.MERGE hush 1 0 0"]:
        redis.ask(line)
    assert durations(server, "count") == {
        "resp insert": 1, "resp dump": 1, "resp echo": 1, "resp other": 2, "resp merge": 1}
    assert [what for what, *_ in slow_lines(server)] == [
        "insert '\\x1b[2J'", "dump", "echo", "other", "other", "merge"]


def test_the_slow_log_escapes_keys_hides_values_and_keeps_its_rate(new_server):
    server = new_server(flags=["-o", "slow_command_ms=0.000001"]).start()
    client = server.connect()
    client.ask("set \x1b[2J%n 0 0 #", "hush")
    client.get("@list|next|b|*|9|hush")
    client.get("L:find|b|hush")
    client.get("9", "k", command="gat")
    client.ask("hush hush")
    client.ask("config set list_key_prefix hush")
    server.connect().binary(1, b"a\nb", b"\0" * 8, b"hush")
    assert [what for what, *_ in slow_lines(server)] == [
        "set '\\x1b[2J%n'", "get '@list|next|b|...'", "get 'L:find|b|...'", "gat 'k'", "other",
        "config 'set'", "set 'a\\x0ab'"]
    start = time.monotonic()
    client.send(frame("stats sizes") * 1000)
    for _ in range(1000):
        list(iter(client.line, "END"))
    wait_for(lambda: client.stats() and "before it were left out" in server.log())
    assert len(slow_lines(server)) <= 10 * (time.monotonic() - start + 3)
    assert int(client.stats()["slow_requests"]) > 1000
    assert "hush" not in server.log()
