"""Writes each fuzzer's first inputs into FOLDER/<target>/. Usage: make_seeds.py FOLDER"""

import itertools
import pathlib
import random
import struct
import sys

TESTS = pathlib.Path(__file__).resolve().parents[1]
sys.path.insert(0, str(TESTS / "e2e/support"))
from harness import Server, frame  # noqa: E402
from model import EVERYTHING, ModelList  # noqa: E402
from resp import array, from_text  # noqa: E402
from sync_wire import framed, message, varint  # noqa: E402

KINDS = ["4 2:3", "0 9 sorted", "12 20:1 unique", "3 0 max=5 drop=head", "4 t:s5 order=-1,2",
         "0 63 order=1 max=4 drop=none", "300 2"]


def text_seeds():
    for kind in KINDS:
        model = ModelList("k", kind, 10, random.Random(1), EVERYTHING)
        for _ in range(4):
            yield frame(f"create k {kind}") + b"".join(frame(*model.step()[:2]) for _ in range(15))
    yield (b"put k 1 now-1s:-3 0 create=4/t:s5/order=-1/max_age=1h\nx\r\nadjust k 1 +5m:-1 if=..now"
           b"\nx\r\ncount k now-1d..,5-now:!-2..2\nalter k maskformat=t:s9:1 max=2 max_age=1\n"
           b"minsert j 9 0 skip create=4/t/order=-1\n1 y now\r\n\r\nrename j l replace\n"
           b"merge 5 * 1 0 all desc unique\nk\nl\nm\r\nmerge 3 1.. 5 1.78.5\nk\nl\r\n"
           b"get @list|merge|*|5|0|desc|k|l\n")
    yield (b"create q 300 t:2 queue attempts=1 max=3\ninsert q 1 * -1\nx\r\n"
           b"minsert q 9 0\n1 x now-1\r\nclaim j 2 1ms wait=1ms or=q\ndel q 1 if=now-1d..:1\nx\r\n"
           b"alter q attempts=0\nstat q\nget @list|claim|q|1|5s\npop q head 1 wait=1\n"
           b"stats queues\nmerge 9 * 1 data\n0.78~1f\nq\r\n")
    yield (b"set a 1 0 1\r\n5\r\nadd a 0 9 0 noreply\r\n\r\nappend a 0 0 1\r\n0\r\ngets a b\r\n"
           b"cas a 0 -1 1 2\r\nx\r\nincr a 2\r\ndecr a 9 noreply\r\ndelete a 0\r\nflush_all 5\r\n")
    yield (b"create k 1 0\nexpire k 9\nstat k\nstat\nlists 0 5 k\nclean k\ndump\nping\nrmkey k\n"
           b"config get factor\nconfig set binlog_keep 1k\nstats\nstats slabs\nversion\nquit\n")
    yield (b"ms a 2 T9 F1 c k O1 q\r\n41\r\nmg a v t R99 N5 h l s f u\nma a MD D2 J1 N0 v C2\n"
           b"md a I T5\nms YQ== 1 b I C1 MA\r\nx\r\nme YQ== b\nmn\ntouch a 1\ngats 0 a b\n"
           b"lru_crawler metadump 1,2\ncache_memlimit 8\nstats cachedump 1 1\nstats conns\n")
    yield (b"ms a 1 MA N9 E7 s c\r\n4\r\nmg a v C7\nma a E1\nmd a I\nms b 1\r\nx\r\nmd b I E2\n"
           b"md b x F1 T9\nmg YSBi b N0 E18446744073709551615\nlru_crawler mgdump all\n")
    yield (b"set @list|create|k|4|2 0 0 0\r\n\r\nms @list|insert|k|1|0 1\r\nx\r\n"
           b"get @list|next|k|*|5|x @list|lists|0|9\nmg @list|range|k|1|0|9|desc v\nstats sizes\n")
    yield b"create k 1 0\ndigest k\ndigest\nrole\nrole master\nrole slave x force\nstats sync\n"


def resp_seeds():
    for kind in KINDS:
        model = ModelList("k", kind, 10, random.Random(1), EVERYTHING)
        for _ in range(3):
            yield from_text(f"create k {kind}") + b"".join(
                from_text(*model.step()[:2]) for _ in range(15))
    for lines in [
            "HELLO 3,ML.MINSERT q 0 2 x * y now create=30/t:2/queue,ML.CLAIM j 2 1ms wait=1ms or=q,"
            "ML.STAT q,ML.LISTS 0 5 q,ML.PUT k 1 * 0 create=0/0/sorted,ML.MERGE * 5 0 2 j k desc,"
            "ML.CONFIG get factor,ML.DIGEST,ML.CLUSTER,ML.STEER table x",
            "AUTH a b,HELLO 2 SETNAME a AUTH b c,PING,ECHO a,SELECT 0,CLIENT SETINFO a b,INFO all,"
            "COMMAND DOCS ml.del,COMMAND INFO ml.del x,LPUSH k v,MULTI,ML.PING,EXEC,DISCARD,QUIT"]:
        yield b"".join(array(*line.split()) for line in lines.split(","))
    yield b"*2\r\n$4\r\nECHO\r\n$3000000\r\nx"


def binary_seeds():
    def packet(opcode, extras, key, value):
        body = b"\0" * extras + key + value
        return struct.pack(">BBHB3xI12x", 0x80, opcode, len(key), extras, len(body)) + body
    for opcode in range(0x25):
        shapes = [(0, b"", b""), (0, b"k", b""), (0, b"k", b"2"), (4, b"", b""), (4, b"k", b""),
                  (8, b"k", b"3"), (20, b"k", b"")]
        yield packet(1, 8, b"k", b"1") + b"".join(packet(opcode, *shape) for shape in shapes)

    def list_packet(number, pattern=b"", data=b"", count=0, key=b"k"):
        extras = struct.pack(">HHIQ", 0, len(pattern), count, 0)
        whole = packet(0xc0 + number, 16, key, pattern + data)
        return whole[:24] + extras + whole[40:]
    start = list_packet(4, b"2:3", count=4) + list_packet(6, b"1:2", b"ab")
    yield list_packet(4, b"t:s3 order=-1 max_age=1d", count=4) + b"".join([
        list_packet(27, b"now:-1 create=4/t", b"ab"), list_packet(28, b"+1s:1 if=..now", b"ab"),
        list_packet(30, b"maskformat=t:s5:1 max=3"), list_packet(31, b"replace", b"l"),
        list_packet(29, b"* 1.6162.5 unique", b"k\nl", 5, key=b"")])
    for number in range(1, 33):
        yield start + b"".join(list_packet(number, *shape) for shape in [
            (), (b"1:",), (b"", b"ab"), (b"1:", b"ab"), (b"*", b"", 5), (b"", b"2 cd 1:1\n")])


def settings_seeds():
    yield b"data_dir=a\\;b;binlog_sync=always;cache_size=1g;factor=1.5;eviction=off;log_level=0"
    yield b"role=replica;master_addr=[::1]:11003;sync_host=*;sync_port=off;timeout=1.5;read_port=1"
    yield b'\xef\xbb\xbf# note\r\ndata_dir = "a #b" # c\r\nlist_memory_max = none\r\nfactr = 2\r\n'


def cluster_seeds():
    yield (b"table h:1\ncluster c\nversion 2\nshard a 1 serving 0-9,11 h:1 [::1]:2\n"
           b"shard b 3 electing 10,12-1023 -\nleftovers a 10\nmove 2 a b 3-4\nnew line\n")
    yield b"lease 1f 2e 3 4000 1 5d 6c"


def bodies(data, offset):
    while size := int.from_bytes(data[offset:offset + 4], "little"):
        yield data[offset + 12:offset + 12 + size]
        offset += 12 + size


def sync_seed(choice, *messages):
    return "sync", bytes([choice]) + b"--8<--".join(message(*parts) for parts in messages)


def sync_seeds():
    nonce = b"n" * 32
    yield sync_seed(2, (102, 1, 1, nonce), (104, nonce))
    yield sync_seed(3, (103, nonce), (104, nonce), (105, b"cause"))
    yield sync_seed(0, (100, 7, 1, 1, 0, 0), (110, 1, 20, 1), (110, 2, 40, 1))
    yield sync_seed(0, (100, 7, 0, 0, 0, 0), (101, 1, 5, 90, 0), (110, 0, 0, 0), (110, 0, 0, 0),
                    (100, 7, 1, 1, 0, 1))
    yield "sync", b"\5" + framed(message(106, 1, 1, 2, 1, 1, 0), 0)


def file_seeds(folder):
    """A real server's log and dump for each kind of list, whole and as bodies."""
    for number, kind in enumerate(KINDS):
        server = Server(folder / f"server{number}", "block_data_count=3;kv_mode=durable").start()
        try:
            client, model = server.connect(), ModelList("k", kind, 30, random.Random(number))
            client.do(f"create k {kind}")
            client.do("expire k 4000000000")
            for request in [("flush_all",), ("ms a # F3", "1"), ("touch a 4000000000",),
                            ("ms b #", ""), ("delete b",), ("ms a # MA", "0  "), ("incr a 1",),
                            ("md a I",), ("md a I E7",), ("ms a # MP E1", "2"), ("ms c # E9", "")]:
                client.ask(*request)
            for _ in range(40):
                client.ask(*model.step()[:2])
            for request in [("put o # now 0 create=1/t/order=1/max_age=9d", "x"),
                            ("alter o maskformat=t:s2",), ("rename o {o} replace",),
                            ("insert q # * 0 create=300/t:2/queue/attempts=2", "x" * 300),
                            ("minsert q # 0", "1 y *\n1 z *"), ("del q #", "y")]:
                client.do(*request)
            client.ask("claim q 2 1s")
            client = server.restart()
            log = (server.data / "bin.log.1").read_bytes()
            client.do("dump")
        finally:
            server.stop()
        dump = (server.data / "dump.dat").read_bytes()
        yield from (("binlog", b"\0" + log), ("binlog", b"\1" + b"--8<--".join(bodies(log, 4096))),
                    ("dump", b"\0" + dump), ("dump", b"\3" + next(bodies(dump, 88))))
        records = b"".join(varint(len(body)) + body for body in bodies(log, 4096))
        # But for the flush, which no move carries.
        yield "cluster", b"write 1 0 0 0\n" + b"".join(
            varint(len(body)) + body for index, body in enumerate(bodies(log, 4096)) if index != 2)
        yield sync_seed(1, (106, 1, 1, 2, 1, 1, 9), (107, 5, 2), (109, 1, 9, 2),
                        (108, 0, 9, records))
        origin, history, _, line = struct.unpack_from("<4Q", dump, 24)
        yield sync_seed(1, (106, 0, 0, 2, origin, history, line), (111, 1, 5, len(dump), 0),
                        (112, dump[:50]), (112, dump[50:]), (106, 1, 1, 2, origin, history, line),
                        (107, 5, 0), (108, line, line, b"\3\x0b\1k"))


def main():
    folder = pathlib.Path(sys.argv[1])
    seeds = itertools.chain((("text", seed) for seed in text_seeds()),
                            (("resp", seed) for seed in resp_seeds()),
                            (("binary", seed) for seed in binary_seeds()),
                            (("settings", seed) for seed in settings_seeds()), file_seeds(folder),
                            (("cluster", seed) for seed in cluster_seeds()), sync_seeds())
    for number, (target, seed) in enumerate(seeds):
        (folder / target).mkdir(exist_ok=True)
        (folder / target / f"seed{number}").write_bytes(seed)


if __name__ == "__main__":
    main()
