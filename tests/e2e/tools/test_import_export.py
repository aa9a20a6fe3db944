"""`memlink export`, and what `memlink import` does to a server."""

import base64
import csv
import io
import json
import os
import pty
import random
import select
import subprocess

import pytest

from harness import SANITIZED, TIMEOUT, format_rows, frame
from transfers import ROWS, command, digest, export, load, measure, memlink, refusal


def make_every_kind(client, long_every=21):
    draw = random.Random(1)
    strings = [bytes([byte]) for byte in range(256)] + [
        b"x" * 255, b"a del", b"\r\n", b"\xed\xa0\x80", b"\xc0\x80", b"\xf4\x90\x80\x80",
        "论坛\U0001f600\u202e\u0085\ufeff".encode(), b'{"base64":"AA=="}']
    integers = [0, 1, 255, 256, 2**53 - 1, 2**53 + 1, 2**63, 2**64 - 1]
    kinds = [(valuelen, widths, options) for valuelen in (0, 255)
             for widths in ([], [4, 1], [32, 31], [4] * 15)
             for options in ("", "unique", "sorted", "max=5", "unique max=300 drop=head")]
    for number, (valuelen, widths, options) in enumerate(kinds):
        key = b"k%d%s" % (number, [b"", b'"\\', b"\xff\x80", "论".encode()][number % 4])
        maskformat = ":".join(map(str, widths)) or "0"
        client.do(b"create %s %d %s %s" % (key, valuelen, maskformat.encode(), options.encode()))
        values = list(strings if valuelen else integers)
        if number % long_every == 0:  # More than a page.
            values += range(1000, 13000)
        values *= 1 if "unique" in options or "sorted" in options else 2
        draw.shuffle(values)
        client.do(b"minsert %s # -1" % key, format_rows(
            (value, (":".join(str(draw.getrandbits(bits)) for bits in widths) or "*")
             + draw.choice(["", "", " del"])) for value in values))
        if number % 3 == 0:
            client.do(b"expire %s %d" % (key, draw.choice([3600, 2**32 - 1])))
    client.do(f"create {'e' * 250} 12 4:1")
    client.do("create noreply 12 4")
    client.fill("noreply", 10000)
    client.do("expire noreply 3600")
    return len(kinds) + 2


def test_export_then_import_gives_equal_digests_for_every_kind_of_list(new_server):
    source, target, rewritten = (new_server(name=name).start() for name in "abc")
    lists = make_every_kind(source.connect())
    expected = digest(source.connect())
    assert expected[1] == lists
    exported = export(source)
    assert f"{lists} lists" in load(target, exported)
    assert digest(target.connect()) == expected

    text = exported.decode()
    assert not set(text) & set("\x1b\x7f\x85\u202e\r\0")
    # As a tool would that holds numbers as doubles, and then an editor on Windows.
    lines = [json.dumps(json.loads(line, parse_int=lambda digits: int(float(digits))),
                        sort_keys=True) for line in text.split("\n")[:-1]]
    load(rewritten, "\r\n\r\n".join(lines).encode("utf-16"))
    assert digest(rewritten.connect()) == expected


def test_a_csv_export_reads_back_exactly_and_has_no_formula(new_server):
    source, target, resaved = (new_server(name=name).start() for name in "abc")
    client = source.connect()
    make_every_kind(client, long_every=100)
    texts = ["=1+1", "+1", "-1", "@A1", " =1", "\t=1", "\r=1", "'", "'=1", "''", "a;=1", 'a;"=1',
             "\uff1d1", "007", "1234567890123456", "NULL", "\\N", "\\x41", "\\", "a\\x", " ",
             "a ", "a,b", 'a"b', "a\nb", "(1 row)", "---", "\u00a0", "value", "x" * 32768]
    for key in "=key", "\u00a0k\u00a0", "'k":
        client.do(f"create {key} 32768 s8:4".encode())
        client.do(f"minsert {key} # -1".encode(), format_rows((t.encode(), "-3:1") for t in texts))
    client.do("minsert over # 0 create=0/s9/order=-1", "1 1 -5\n1 2 7")
    client.do("alter over max=1 drop=none")
    client.do("minsert jobs # 0 create=9/t:8/queue/attempts=3", "1 a 5:2 del\n1 a now")
    exported = export(source, "--format", "csv")
    assert "left" not in load(target, exported)
    assert digest(target.connect()) == digest(client)

    text = exported.decode()
    assert not set(text) & set("\x1b\x7f\x85\u202e\r\0\t")
    rows = list(csv.reader(io.StringIO(text, newline="")))
    assert ["'=key", "'=1+1", "'-3:1", "false", "32768 s8:4", "0"] in rows
    for cell in (cell for row in rows for cell in row):
        assert not any(part.strip(' "').startswith(tuple("=+-@\uff1d")) for part in cell.split(";"))
        assert not (cell.isdigit() and (len(cell) > 15 or cell == "007"))
    # As a spreadsheet in Germany would save it.
    saved = io.StringIO()
    csv.writer(saved, delimiter=";").writerows(rows)
    load(resaved, saved.getvalue().encode("utf-8-sig"))
    assert digest(resaved.connect()) == digest(client)

    said = load(target, export(source, "=", "--format", "csv"), "--key", "other", "--valuelen",
                "32768", "--maskformat", "s9:9")
    assert "'memlink_format', 'memlink_expires' are not imported" in said
    assert target.connect().everything("other") == client.everything("=key")
    apart = [b"key,value,memlink_format", *(b"k%d,a,9 0" % (i % 5000) for i in range(5001))]
    said = refusal(target, b"\n".join(apart), "--if-exists", "replace")
    assert "line 5002: list 'k0' is in the input twice" in said
    assert "must be one of jsonl, csv" in memlink(source, "export", "--format", "xlsx").said


def test_the_export_of_a_prefix_has_the_documented_form(server, client):
    client.do("create a:1 12 4:1 unique max=9 drop=head")
    client.do("minsert a:1 # -1", b"1 \xff 3:1 del\r\n")
    client.do("expire a:1 4000000000")
    client.do("create b 0 0")
    assert [json.loads(line) for line in export(server, "a:").splitlines()] == [
        dict(type="header", format="memlink-export", version=1),
        dict(type="list", key="a:1", valuelen=12, maskformat="4:1", unique=True, sorted=False,
             max=9, drop="head", expires=4000000000),
        dict(type="element", key="a:1", value=dict(base64=base64.b64encode(b"\xff").decode()),
             mask=[3, 1], tagged=True),
        dict(type="end", lists=1, elements=1)]
    assert "0 lists" in load(server, export(server, "none"))
    assert "without spaces" in memlink(server, "export", "a\r\nrmkey b").said
    with open("/dev/full", "wb") as full:
        result = subprocess.run(command(server, "export"), stdout=full, stderr=subprocess.PIPE,
                                timeout=TIMEOUT)
    assert result.returncode != 0 and b"No space left" in result.stderr


def test_an_export_that_is_cut_or_damaged_is_refused_and_changes_nothing(server, client):
    client.do("create k 0 4")
    client.do("minsert k # -1", format_rows([(1, 1), (2, 2)]))
    whole = export(server)
    client.do("rmkey k")
    before = client.stats("persist")["log_line"]
    header, head, first, second, end = whole.splitlines(keepends=True)
    for text, cause in [
        (header, "cut short"), (header + head + first + second, "line 5: the export is cut short"),
        (whole[:-2], "cut short"), (header + head + first[:20], "line 3: the export is cut short"),
        (header + head + whole, "line 3: the export is cut short"),
        (whole.replace(b"{", b"{\n  "), "line 1: each object must be on one line"),
        (b"[\n" + b",".join(whole.split()) + b"]", "is a JSON array"),
        (head + first + end, "line 1: an export starts with"),
        (header + head + second + end, 'line 4: "elements" is 2, but the export has 1'),
        (header + first + end, "line 2: the last \"list\" line is not that of key 'k'"),
        (whole + whole, "line 7: list 'k' is in the input twice"),
        (whole.replace(b'"version":1', b'"version":4'), "has version '4'"),
        (whole.replace(b'"2"', b"9007199254740993"), "line 4: a JSON number this large"),
        (whole.replace(b'"2"', b"1e20"), 'line 4: "value" must be a string'),
        (whole.replace(b'"2"', b'{"base64":"M"}'), "line 4: 'M' is not base64"),
        (whole.replace(b'"2"', b'"2","value":"3"'), "line 4: 'value' is given twice"),
        (whole.replace(b'"2"', b"[" * 100000), "line 4: it is nested over 16 deep"),
        (whole.replace(b'"2"', b"'2'"), "line 4: this is not valid JSON"),
        (whole.replace(b"[2]", b"[2,1.5]"), 'line 4: "mask" must be an array of whole numbers'),
        (whole.replace(b"[2]", b"[2,1]"), "line 4: the mask '2:1' does not have the fields"),
        (whole.replace(b'"k"', b'"k 0 0\\r\\nrmkey"'), "line 2: key 'k 0 0"),
        (whole.replace(b'"4"', b'"4 unique"'), "line 2: the width of field 1"),
    ]:
        assert cause in refusal(server, text), text
    assert "--valuelen is for tables" in refusal(server, whole, "--valuelen", "9")
    assert "2 elements" in load(server, whole, "--dry-run")
    assert "lifetime has passed" in load(server, whole.replace(b'"expires":0', b'"expires":60'))
    assert client.stats("persist")["log_line"] == before


@pytest.mark.parametrize("as_table", [False, True])
def test_a_list_that_exists_is_touched_only_as_asked(server, client, as_table):
    # Far enough apart that the rows of a list are sent in several requests.
    values = [f"{i:0200}" for i in range(2000)]
    data = ("key,value\n" + "".join(f"new,{v}\nold,{v}\n" for v in values)).encode()
    if not as_table:
        load(server, data)
        data = export(server)
        client.do("rmkey new")
        client.do("rmkey old")
    client.do("create old 199 0")
    client.do("insert old # * 0", "x")
    before = digest(client)
    assert "list 'old' exists; give --if-exists" in refusal(server, data)
    assert "valuelen is 199" in refusal(server, data, "--if-exists", "append")
    load(server, data, "--if-exists", "replace", "--dry-run")
    refusal(server, data + b"junk\n", "--if-exists", "replace")
    assert digest(client) == before

    for choice, old, new in [("skip", ["x"], values), ("replace", values, values),
                             ("append", values * 2, values * 2)]:
        load(server, data, "--if-exists", choice)
        assert client.values("range old * 0 10000") == old
        assert client.values("range new * 0 10000") == new


def test_a_distant_duplicate_is_named_by_its_line_or_left_out(server, client):
    values = [f"{i:0200}" for i in range(2000)]
    table = "\n".join(["value", *values, values[5], "last"]).encode()
    said = refusal(server, table, "--key", "k", "--unique")
    assert "line 2002: list 'k': " in said and "imported: all before line" in said
    assert client.values("range k * 0 10000") == values
    said = load(server, table, "--key", "k", "--if-exists", "append", "--skip-duplicates")
    assert "2001" in said
    assert client.values("range k * 0 10000") == values + ["last"]


def test_a_refusal_by_the_server_says_what_is_imported(new_server):
    server = new_server("list_memory_max=1m").start()
    client = server.connect()
    table = "\n".join(["value", *(f"{i:0200}" for i in range(10000))]).encode()
    said = refusal(server, table, "--key", "k")
    assert "list_memory_max" in said
    assert f"imported: all before line {client.do('count k *') + 2}," in said
    said = refusal(server, table, "--key", "other", env={**os.environ, "TMPDIR": "/dev/null"})
    assert "temporary file in /dev/null" in said and "nothing is imported" in said


@pytest.mark.parametrize("change, is_harmless", [
    ("insert k # 0 -1", True), ("update k # 0", False), ("rmkey k", False)])
def test_a_long_list_that_changes_under_the_export_is_marked(server, client, change, is_harmless):
    client.do("create k 12 4")
    client.fill("k", 50000)
    with subprocess.Popen(command(server, "export"), stdout=subprocess.PIPE,
                          stderr=subprocess.PIPE, bufsize=0) as process:
        first = process.stdout.read(1)  # It now waits for room in the pipe, with pages to come.
        client.do(change, "v00000049999" if "#" in change else None)
        rest, said = process.communicate(timeout=TIMEOUT)
    assert (process.returncode == 0) == is_harmless
    assert (b"list 'k' changed while it was read" in said) != is_harmless
    said = load(server, first + rest, "--dry-run", "--key-prefix", "copy:")
    assert ("changed while it was exported" in said) != is_harmless
    assert "50000 elements" in said or change == "rmkey k"


def test_short_lists_are_exported_whole_while_they_grow(server, client):
    for number in range(200):
        client.do(f"create k{number} 255 0")
        client.do(f"minsert k{number} # -1", format_rows([("old" * 80, "*")] * 200))
    with subprocess.Popen(command(server, "export"), stdout=subprocess.PIPE, bufsize=0) as process:
        first = process.stdout.read(1)
        client.send(b"".join(frame(f"minsert k{number} # 0", format_rows([("new", "*")] * 2))
                             for number in range(200)))
        assert [client.reply() for _ in range(200)] == ["200 2"] * 200
        text = first + process.communicate(timeout=TIMEOUT)[0]
    assert process.returncode == 0
    assert text.count(b'"oldold') == 200 * 200 and 0 < text.count(b'"new"') < 400


def test_progress_shows_on_a_terminal_only(server):
    assert "\r" not in load(server, b"key,value\na,b\n")
    for words, shown in [(["import", "-", "--key-prefix", "x"], b"\rchecked 1 element"),
                         (["export"], b"\rexported 2 elements of 2 lists")]:
        ours, theirs = pty.openpty()
        with open(ours, "rb", buffering=0) as screen, open(theirs, "wb"):
            subprocess.run(command(server, *words), input=b"key,value\na,b\n", check=True,
                           stdout=subprocess.DEVNULL, stderr=theirs, timeout=TIMEOUT)
            assert select.select([screen], [], [], TIMEOUT)[0] and shown in screen.read(4096)


@pytest.mark.parametrize("lists", [1, ROWS // 4], ids=["one list", "interleaved lists"])
@pytest.mark.costly
def test_memory_does_not_grow_with_the_input(new_server, tmp_path, lists):
    def peaks(rows, lists):
        source, target = (new_server(name=f"{name}{rows}").start() for name in "ab")
        table = (b"".join(b"board:%d,thread-%d,%d\n" % (i % lists, i, i % 16)
                          for i in range(first, min(rows, first + 10000)))
                 for first in range(0, rows, 10000))
        flags = "--no-header --key-column 1 --value-column 2 --mask-column 3 --maskformat 4"
        results = [measure(source, tmp_path, ["import", "-", *flags.split()], table),
                   measure(source, tmp_path, ["export"])]
        exported = (tmp_path / "output").rename(tmp_path / "export")
        results.append(measure(target, tmp_path, ["import", exported]))
        assert [status for status, _ in results] == [0, 0, 0]
        assert digest(target.connect()) == digest(source.connect())
        assert digest(target.connect())[1:] == (lists, rows)
        return [peak for _, peak in results]
    small = min(ROWS // 3, 100_000)
    for few, many in zip(peaks(small, min(lists, small // 4)), peaks(ROWS, lists)):
        assert SANITIZED or many < few + 2 * 2**20


@pytest.mark.parametrize("start", [b"", b"{", b"key,value\n", b'key,value\na,"'])
def test_an_endless_line_is_refused_in_bounded_memory(server, tmp_path, capfd, start):
    def endless():
        yield start
        while True:
            yield b"x" * 65536
    status, peak = measure(server, tmp_path, ["import", "-"], endless())
    assert status > 0 and (SANITIZED or peak < 48 * 2**20)
    assert ("over 4 MiB" if start else "found no header") in capfd.readouterr().err
