"""Who may do what: every command of every protocol, as a stranger, reader, writer and admin."""

import itertools
import re
import signal
import string
import struct

import pytest

import binary_lists
from access import PASSWORD, log_in, password_file
from command_line import Tool
from harness import ROOT, frame, wait_for
from jobs import claimed_values
from metrics import METRICS, basic, page_of, scrape
from namespaces import namespace_file, usage
from resp import RespClient, from_text
from steering import ClusterNode

pytestmark = pytest.mark.memlinkd
# Each user has the rights of those before it.
USERS = ["stranger", "reader", "writer", "admin"]
ANYBODY, READER, WRITER, ADMIN = USERS
FILE = "admins = admin\n[hid:]\nreaders = reader\nwriters = writer\n[open:]\ncache_size = 1m\n"

# The first user who may send it, the line, and the data.
LIST_REQUESTS = [
    (WRITER, "create hid:new 8 4", None), (WRITER, "insert hid:list # 1 0", "w"),
    (WRITER, "insert hid:new # 1 0 create=8/4", "w"), (WRITER, "minsert hid:list # 0", "1 w 1\r\n"),
    (WRITER, "put hid:list # 1 0", "w"), (WRITER, "del hid:list #", "v"),
    (WRITER, "update hid:list # 0", "v"), (WRITER, "mask hid:list # 2", "v"),
    (WRITER, "adjust hid:list # +1", "v"), (WRITER, "tag hid:list # del", "v"),
    (WRITER, "pop hid:list head 1", None), (WRITER, "claim hid:queue 1 1000", None),
    (WRITER, "claim open:queue 1 1000 or=hid:queue", None), (WRITER, "delmask hid:list *", None),
    (WRITER, "alter hid:list max=5", None), (WRITER, "rename hid:list open:new", None),
    (WRITER, "rename open:list hid:new", None), (WRITER, "rmkey hid:list", None),
    (WRITER, "rmprefix hid:l lists", None), (WRITER, "rmprefix hi items", None),
    (WRITER, "expire hid:list 100", None), (WRITER, "clean hid:list", None),
    (READER, "range hid:list * 0 9", None), (READER, "range hid:missing * 0 9", None),
    (READER, "next hid:list # * 9", "v"), (READER, "find hid:list #", "v"),
    (READER, "count hid:list *", None), (READER, "rank hid:list # *", "v"),
    (READER, "merge # * 9 0", "open:sorted\nhid:sorted"), (READER, "stat hid:list", None),
    (READER, "digest hid:list", None),
    (ADMIN, "digest", None), (ADMIN, "clean", None), (ADMIN, "dump", None),
    (ADMIN, "config set log_level 3", None), (ADMIN, "config set namespace_file missing", None),
    (ADMIN, "role master", None), (ADMIN, "steer state #", ""),
    (ANYBODY, "lists 0 99", None), (ANYBODY, "items 0 99", None), (ANYBODY, "stat", None),
    (ANYBODY, "ping", None), (ANYBODY, "config get", None), (ANYBODY, "role", None),
    (ANYBODY, "cluster", None), (ANYBODY, "rmkey open:list", None),
    (ANYBODY, "create outside 8 4", None), (ANYBODY, "rmprefix open: lists", None)]
STATS_GROUPS = ["", "slabs", "items", "sizes", "settings", "conns", "lists", "queues", "namespaces",
                "persist", "sync", "cluster", "cachedump 1 0"]
TEXT_REQUESTS = [
    *((WRITER, f"{name} hid:item 0 0 #", "1") for name in "set add replace append prepend".split()),
    (WRITER, "cas hid:item 0 0 # 1", "1"), (WRITER, "delete hid:item", None),
    (WRITER, "incr hid:item 1", None), (WRITER, "decr hid:item 1", None),
    (WRITER, "touch hid:item 100", None), (WRITER, "gat 100 open:item hid:item", None),
    (WRITER, "gats 100 hid:item", None), (WRITER, "ms hid:item #", "1"),
    (WRITER, "md hid:item", None), (WRITER, "md hid:item I", None), (WRITER, "ma hid:item", None),
    (WRITER, "mg hid:item T100", None), (WRITER, "mg hid:new N100", None),
    (READER, "get open:item hid:item", None), (READER, "gets hid:item", None),
    (READER, "bget hid:item", None), (READER, "mg hid:item v", None),
    (READER, "mg aGlkOml0ZW0= b v", None), (READER, "me hid:item", None),
    (ADMIN, "flush_all", None), (ADMIN, "flush_all 100", None), (ADMIN, "verbosity 0", None),
    (ADMIN, "cache_memlimit 64", None), (ADMIN, "stats reset", None),
    (ADMIN, "refresh_certs", None),
    *((ANYBODY, f"stats {group}", None) for group in STATS_GROUPS),
    (ANYBODY, "lru_crawler metadump all", None), (ANYBODY, "lru_crawler mgdump all", None),
    (ANYBODY, "version", None), (ANYBODY, "mn", None), (ANYBODY, "shutdown", None),
    (ANYBODY, "quit", None), (ANYBODY, "set open:item 0 0 #", "1")]
# The first user who may send it, the opcodes, the key, the extras and the value.
PACKETS = [
    (READER, [0x00, 0x09, 0x0c, 0x0d], b"hid:item", b"", b""),
    (WRITER, [0x01, 0x02, 0x03, 0x11, 0x12, 0x13], b"hid:item", bytes(8), b"1"),
    (WRITER, [0x0e, 0x0f, 0x19, 0x1a], b"hid:item", b"", b"1"),
    (WRITER, [0x04, 0x14], b"hid:item", b"", b""),
    (WRITER, [0x05, 0x06, 0x15, 0x16], b"hid:item", struct.pack(">QQI", 1, 0, 0), b""),
    (WRITER, [0x1c, 0x1d, 0x1e, 0x23, 0x24], b"hid:item", struct.pack(">I", 100), b""),
    (ADMIN, [0x08, 0x18], b"", b"", b""), (ADMIN, [0x1b], b"", bytes(4), b""),
    (ADMIN, [0x10], b"reset", b"", b""),
    *((ANYBODY, [0x10], group.encode(), b"", b"") for group in STATS_GROUPS),
    (ANYBODY, [0x07, 0x17, 0x0a, 0x0b, 0x20, 0x21, 0x22], b"", b"", b"")]
RESP_DIALOG = ["hello", "auth", "ping", "echo x", "select 0", "client setname x", "info", "command",
               "multi", "exec", "discard", "quit"]


@pytest.fixture
def server(new_server, tmp_path):
    logins = "".join(f"{user}:{PASSWORD}\n" for user in USERS).encode()
    return new_server(f"namespace_file={namespace_file(tmp_path, FILE)}",
                      flags=["-Y", password_file(tmp_path, logins), *METRICS]).start()


def text_client(server, user):
    client = server.connect()
    assert log_in(client, user) == "STORED"
    return client


def binary_client(server, user):
    client = server.connect()
    assert client.binary(0x21, b"PLAIN", value=f"\0{user}\0{PASSWORD}".encode())["status"] == 0
    return client


def resp_client(server, user):
    client = RespClient(server.connect())
    assert client("AUTH", user, PASSWORD) == "OK"
    return client


def restore(admin):
    for prefix in ("hid:", "o"):
        admin.do(f"rmprefix {prefix} lists"), admin.do(f"rmprefix {prefix} items")
    for prefix in ("hid:", "open:"):
        admin.do(f"insert {prefix}list # 1 0 create=8/4", "v")
        admin.do(f"insert {prefix}sorted # 1 0 create=8/4/sorted", "v")
        admin.do(f"insert {prefix}queue # * -1 create=8/t:8/queue", "v")
        assert admin.ask(f"set {prefix}item 0 0 #", "7") == "STORED"


def contents(admin):
    return (admin.ask("digest"), admin.get("hid:item", "hid:new", command="gets"),
            admin.ask("mg hid:item t"), admin.stats("persist")["dumps"])


def output_until_closed(client, last_request):
    client.send(last_request)
    output = client.input.read()
    client.close()
    return output


def by_text(server, user, line, data):
    client = text_client(server, user)
    return output_until_closed(client, frame(line, data) + frame("quit"))


def by_resp(server, user, line, data):
    client = resp_client(server, user).client
    if line == "steer state #":
        request = b"*3\r\n$8\r\nML.steer\r\n$5\r\nstate\r\n$0\r\n\r\n"
    else:
        request = from_text(line, data)
    return output_until_closed(client, request + b"*1\r\n$4\r\nquit\r\n")


def by_binary(server, user, line, data):
    client = binary_client(server, user)
    name, *words = line.replace(" #", "").split()
    if name == "config":
        words, data = ([words[1], "set"], words[2]) if words[0] == "set" else ([], None)
    elif name == "role" and words:
        words = ["", "set"]
    elif name in ("merge", "lists", "items"):
        words = ["", *words]
    binary_lists.send(client, name, *words, data=(data or "").encode())
    return finish_packets(client)


def finish_packets(client):
    client.send_packet(0x07)
    return output_until_closed(client, b"")


def walk(server, requests, send):
    """Each request is refused for just the users before its first, and then changes nothing."""
    admin = text_client(server, ADMIN)
    for (first, *request), user in itertools.product(requests, USERS):
        if user == USERS[0] or USERS.index(user) > USERS.index(first):
            restore(admin)
            before = contents(admin)
        output = send(server, user, *request)
        is_denied = f"user '{user}'".encode() in output
        assert is_denied == (USERS.index(user) < USERS.index(first)), (user, request, output)
        if is_denied:
            assert b"DENIED" in output and contents(admin) == before, (user, request, output)
        elif "missing" not in str(request):
            assert b"BAD_ARGUMENT" not in output, (user, request, output)
        if user == "stranger" and not is_denied:
            assert b"hid:" not in output, (request, output)


@pytest.mark.parametrize("send", [by_text, by_binary, by_resp])
def test_each_list_command(server, send):
    walk(server, LIST_REQUESTS, send)


def test_each_other_text_and_meta_command(server):
    walk(server, TEXT_REQUESTS, by_text)


def test_each_other_opcode(server):
    def send(server, user, opcode, key, extras, value):
        client = binary_client(server, user)
        client.send_packet(opcode, key, extras, value)
        output = finish_packets(client)
        assert b"DENIED" not in output or output[6:8] == b"\0\x20"
        return output
    walk(server, [(first, opcode, *parts) for first, opcodes, *parts in PACKETS
                  for opcode in opcodes], send)


def test_each_other_resp_command(server):
    def send(server, user, line):
        client = resp_client(server, user)
        return repr(client.ask(line)).encode()
    walk(server, [(ANYBODY, line) for line in RESP_DIALOG], send)


@pytest.mark.parametrize("read, write", [("get {}", "set {} 0 0 #"), ("mg {} v", "ms {} #")])
def test_each_list_command_in_a_key(server, read, write):
    admin, carried = text_client(server, ADMIN), set()
    for first, line, data in LIST_REQUESTS:
        words = line.replace(" #", "").split()
        as_read = read.format("@list|" + "|".join(words + (data or "").split())), None
        as_write = write.format("@list|" + "|".join(words)), data or ""
        for request, user in itertools.product([as_read, as_write], USERS):
            restore(admin)
            before = contents(admin)
            output = by_text(server, user, *request)
            ran = bool(re.search(rb"^(STORED|HD|200|600 |300 NO_LIST)", output, re.M))
            if USERS.index(user) < USERS.index(first):
                assert not ran and contents(admin) == before, (user, request, output)
            elif user == first:
                ran_for_first = ran
                assert user != "stranger" or b"hid:" not in output, (request, output)
            else:
                assert ran == ran_for_first, (user, request, output)
            carried |= {words[0]} if ran else set()
    assert {"range", "merge", "lists", "items", "claim", "insert", "rename", "rmkey"} <= carried


def test_the_walk_lacks_no_command(server):
    def in_source(path, pattern):
        found = set(re.findall(pattern, (ROOT / path).read_text()))
        assert found, path
        return found

    def names(requests):
        return {line.split()[0] for _, line, _ in requests}
    listed = {info[0].decode()[3:] for info in resp_client(server, ADMIN)("COMMAND")}
    assert listed == names(LIST_REQUESTS) == set(binary_lists.NAMES)

    meta = {f"m{letter}" for letter in string.ascii_lowercase
            if by_text(server, ANYBODY, f"m{letter} k", None) != b"ERROR\r\n"}
    assert names(TEXT_REQUESTS) == meta.union(*(
        in_source(path, r'name == "(\w+)"')
        for path in ("host/protocols/text_protocol.cc", "protocol_ext/item_call.cc")))
    assert {group.split(" ")[0] for group in STATS_GROUPS} - {""} == set().union(*(
        in_source(path, r'group(?: == |\.starts_with\()"(\w+)')
        for path in ("engine/service/engine.cc", "host/metrics/stats.cc")))
    assert {line.split()[0] for line in RESP_DIALOG} == in_source(
        "protocol_ext/resp_dialog.cc", r'(?:\{|IsWord\(name, )"([a-z]+)"(?:, \d|\))')

    served = set()
    for opcode in range(256):
        client = binary_client(server, ANYBODY)
        client.send_packet(opcode)
        if finish_packets(client)[6:8] != b"\0\x81":
            served.add(opcode)
    assert served == {*(opcode for _, opcodes, *_ in PACKETS for opcode in opcodes),
                      *range(0xc1, 0xc1 + len(listed))}


@pytest.mark.parametrize("user", USERS)
def test_listings_and_metrics_show_just_what_the_user_may_read(server, user):
    restore(text_client(server, ADMIN))
    pages = [by_text(server, user, line, None).replace(b"%3A", b":") for line in [
        "lists 0 99", "items 0 99", "stats cachedump 1 0", "stats queues", "stats namespaces",
        "lru_crawler metadump all", "lru_crawler mgdump all", "get @list|lists|0|99"]]
    tool = Tool(server)
    login = ["--password-file", server.flags[1], "--user", user]
    pages += [page_of(server, basic(f"{user}:{PASSWORD}")).encode(),
              tool(*login, "export").encode(),
              tool(*login, "top", "--count", "1", "--interval", "0.01").encode()]
    for page in pages:
        assert b"open:" in page and (b"hid:" in page) == (user != "stranger"), page


def test_a_cursor_tells_nothing_of_hidden_keys(server):
    admin, stranger = text_client(server, ADMIN), text_client(server, ANYBODY)
    restore(admin)
    assert not admin.ask("lists 0 1 hid:").startswith(b"0\r\n")
    assert stranger.ask("lists 0 1 hid:") == b"0\r\n"


def test_a_refused_store_evicts_and_removes_nothing(server):
    admin, stranger = text_client(server, ADMIN), text_client(server, ANYBODY)
    restore(admin)
    slabs = admin.stats("slabs")
    for line in ("set hid:item 0 0 #", "ms hid:item #"):
        for size in (500_000, 2_000_000):
            assert stranger.ask(line, bytes(size)).startswith("SERVER_ERROR")
    assert admin.stats("slabs") == slabs and admin.get("hid:item") == {"hid:item": (b"7", 0)}


def test_a_reader_does_not_win_the_right_to_renew(server):
    admin = text_client(server, ADMIN)
    restore(admin)
    assert admin.ask("md hid:item I") == "HD"
    assert text_client(server, READER).ask("mg hid:item") == "HD X"
    assert "W" in text_client(server, WRITER).ask("mg hid:item").split()


def test_the_longest_prefix_alone_decides(server, tmp_path):
    namespace_file(tmp_path, FILE + "[hid:open:]\n[hid:own]\nwriters = stranger\n")
    text_client(server, ADMIN).do(f"config set namespace_file {tmp_path}/namespaces")
    for user, allowed in [(ANYBODY, {"hid:open:", "hid:own", "hid:owner", "hid"}),
                          (WRITER, {"hid:open:", "hid:", "hid:ow", "hid"})]:
        client = text_client(server, user)
        assert allowed == {key for key in ["hid", "hid:", "hid:open:", "hid:ow", "hid:own",
                                           "hid:owner"]
                           if client.ask(f"set {key} 0 0 #", "v") == "STORED"}
    assert "namespace 'hid:own'" in client.ask("rmprefix hid: items")


@pytest.mark.threaded
def test_new_rights_reach_open_and_waiting_connections(server, tmp_path):
    admin, stranger = text_client(server, ADMIN), text_client(server, ANYBODY)
    admin.do("create hid:queue 8 t:8 queue")
    first, second = text_client(server, ADMIN), text_client(server, WRITER)
    waiters = [text_client(server, WRITER), first, second]
    for count, client in enumerate(waiters, 1):
        client.send(frame("claim hid:queue 1 60000 wait=1h"))
        wait_for(lambda: admin.pairs("stat hid:queue")["waiting"] == str(count))
    assert stranger.ask("count hid:queue *").startswith("300 DENIED")
    namespace_file(tmp_path, "admins = admin\n[hid:]\nwriters = stranger\n")
    server.process.send_signal(signal.SIGHUP)
    assert waiters[0].reply().startswith("300 DENIED") and second.reply().startswith("300 DENIED")
    stranger.do("minsert hid:queue # -1", "1 a *\n1 b *")
    assert claimed_values(first.reply()) == ["a"]
    admin.do("config set namespace_file none")
    assert second.ask("flush_all") == "OK"


def test_a_new_login_on_a_connection_changes_its_rights(server):
    restore(text_client(server, ADMIN))
    redis, binary = resp_client(server, ADMIN), binary_client(server, ADMIN)
    assert redis("AUTH", ANYBODY, "wrong").code == "WRONGPASS"
    assert redis("ML.COUNT", "hid:list", "*") == 1
    assert redis("AUTH", ANYBODY, PASSWORD) == "OK"
    assert redis("AUTH", ADMIN, "wrong").code == "WRONGPASS"
    assert redis("ML.COUNT", "hid:list", "*").code == "DENIED"
    assert binary.binary(0x21, b"PLAIN", value=f"\0stranger\0{PASSWORD}".encode())["status"] == 0
    assert binary.binary(0, b"hid:item")["status"] == 0x20


def test_refusals_are_counted(server):
    admin, reader = text_client(server, ADMIN), text_client(server, READER)
    restore(admin)
    assert admin.ask("stats reset") == "RESET"
    reader.get("hid:item", "hid:item", "hid:none"), reader.ask("mg hid:none")
    reader.ask("set hid:item 0 0 #", "v"), reader.ask("rmkey hid:list")
    reader.do("count hid:list *")
    figures = usage(reader)["hid:"]
    assert [figures[name] for name in ("requests", "hits", "misses", "denied")] == [7, 2, 2, 2]
    seen = scrape(server, login=basic(f"reader:{PASSWORD}"))
    assert seen['namespace_refusals_total{namespace="hid:",reason="denied"}'] == 2
    assert seen['namespace_keys{namespace="hid:",kind="lists"}'] == 3
    assert seen['namespace_limit_bytes{namespace="open:",kind="items"}'] == 2**20


def test_a_cluster_works_with_an_admin_for_its_agents_and_a_writer_for_its_clients(
        server, new_server, new_cluster):
    cluster, settings = new_cluster(), f"{server.settings};sync_secret_file={server.flags[1]}"
    cluster.flags = ["--password-file", server.flags[1], "--user", ADMIN]
    cluster.etcd.start()
    cluster("init", "--shards", "a,b", "--lease", 3)
    nodes = [new_server(settings, shard, ClusterNode, flags=server.flags[:2]) for shard in "ab"]
    for shard, node in zip("ab", nodes):
        cluster.add(shard, node=node.start())
    tool, keys = Tool(nodes[0]), [f"hid:{number}" for number in range(8)]
    login = ["--password-file", server.flags[1], "--user"]
    for key in keys:
        wait_for(lambda: tool.run(*login, WRITER, "create", key, "8", "0").returncode == 0,
                 pause=0.1)
    assert sorted(tool(*login, READER, "lists").split()) == keys
    cluster("remove-shard", "b")
    assert usage(text_client(nodes[0], ADMIN))["hid:"]["lists"] == 8
    assert "DENIED" in tool.fails(1, *login, READER, "rmprefix", "hid:", "lists", "--yes")
    assert tool.json(*login, WRITER, "rmprefix", "hid:", "lists", "--yes") == 8
