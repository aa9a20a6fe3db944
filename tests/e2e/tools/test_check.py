"""memlink-check on real folders."""

import concurrent.futures
import os
import pathlib
import pwd
import shutil
import subprocess
import tempfile

import pytest

from checker import check, check_json, contents
from harness import BUILD, frame


def damage(path, text):
    data = path.read_bytes()
    assert text in data
    path.write_bytes(data.replace(text, text.upper()))


@pytest.fixture
def stopped(server, client):
    """A stopped server whose list has `first` in its one dump, and two more in the log."""
    client.do("create b 12 4:1 unique max=9")
    client.do("insert b # 3:1 -1", "first")
    client.do("dump")
    client.do("insert b # * -1", "second")
    client.do("insert b # * -1", "third")
    server.stop()
    return server


def test_a_sound_folder_is_described_and_left_as_it_is(stopped):
    before = contents(stopped.data)
    lines = check(stopped.data).splitlines()
    assert lines[0].startswith("dump.dat: format 4, dump 1,") and "from line 2" in lines[1]
    assert lines[2] == "The folder is sound: 1 lists with 3 elements, up to line 4."
    assert "sound" in check(stopped.data, "--repair")
    assert contents(stopped.data) == before and len(os.listdir(stopped.data)) == 3


def test_records_show_for_people_and_as_json_with_their_bytes_escaped(server, client):
    client.do("create é\\ 12 4:1 unique max=9")
    client.do("insert é\\ # 3:1 -1", b'\x1b[2J"\r\n\xff')
    client.do("delmask é\\ !0:")
    server.stop()
    text = check(server.data, "--records")
    assert "  line 0: create \\xc3\\xa9\\x5c 12 4:1 unique max=9\n" in text
    assert "  line 1: insert \\xc3\\xa9\\x5c 8 3:1 -1 '\\x1b[2J\"\\x0d\\x0a\\xff'\n" in text
    log, _, insert, delmask, result = check_json(server.data, "--records")
    assert (log["type"], log["first_line"], log["master"]) == ("log", 0, 1)
    assert insert["data"].encode().decode("unicode_escape") == '\x1b[2J"\r\n\xff'
    assert (insert["line"], insert["mask"], delmask["filter"]) == (1, "3:1", "!0:")
    assert result == dict(type="result", state="sound", lists=1, elements=0, items=0, line=3)


def test_repair_saves_the_original_says_what_is_lost_and_lets_the_server_start(stopped):
    damage(stopped.data / "bin.log.2", b"third")
    before = contents(stopped.data)
    assert f"memlink-check --repair {stopped.data}" in stopped.refusal()
    assert "bin.log.2, offset 4121: a record is damaged" in check(stopped.data, status=1)
    assert check_json(stopped.data, status=1)[-1]["state"] == "damaged"
    said = check(stopped.data, "--repair")
    assert "Lost: every write from line 3 on." in said
    assert "Lost: 24 bytes of bin.log.2, from offset 4121." in said
    (saved,) = stopped.data.glob("saved-*")
    assert str(saved) in said
    client = stopped.start().connect()
    assert client.values("range b * 0 9") == ["first", "second"]
    client.do("insert b # * 0", "more")
    client.do("dump")
    assert contents(saved) == before


def test_a_damaged_dump_is_rebuilt_from_the_previous_one_without_loss(stopped):
    client = stopped.start().connect()
    client.do("dump")
    client.do("tag b # del", "first")
    stopped.stop()
    damage(stopped.data / "dump.dat", b"second")
    assert "no write is lost" in check(stopped.data, "--repair")
    assert stopped.start().connect().everything("b") == [
        (b"first", "3:1 del"), (b"second", "0:0"), (b"third", "0:0")]


def test_from_a_damaged_only_dump_the_lists_before_the_damage_are_saved(server, client):
    keys = [f"list{i}" for i in range(400)]
    for key in keys:
        client.do(f"create {key} 250 0")
        client.do(f"minsert {key} # 0", b"250 %s *\r\n" % (b"x" * 250) * 10)
    client.do("dump")
    for key in keys:
        client.do(f"insert {key} # * 0", "logged")
    client.do("create later 4 0")
    server.stop()
    with open(server.data / "dump.dat", "r+b") as dump:
        dump.seek(600_000)
        dump.write(b"damage")
    assert "Lost: every list or item that does not lie whole" in check(server.data, "--repair")
    client = server.start().connect()
    counts = [client.ask(f"count {key} *").split()[1] for key in keys]
    assert set(counts) == {"11", "NO_LIST"} and 190 < counts.count("11") < 240
    assert client.do("count later *") == 0


def test_a_dump_without_its_log_can_be_made_to_start(stopped):
    (stopped.data / "bin.log.2").unlink()
    assert "this log is missing" in stopped.refusal()
    assert "every write from line 2 on" in check(stopped.data, "--repair")
    assert stopped.start().connect().values("range b * 0 9") == ["first"]


def test_what_it_cannot_do_it_says_and_changes_nothing(stopped, tmp_path):
    before = contents(stopped.data)
    assert "No such file" in check(tmp_path / "absent", status=2)
    assert not (tmp_path / "absent").exists()
    assert "no dump and no log" in check(tmp_path, status=2)
    assert "ends at line 4" in check(stopped.data, "--restore-to", "5", status=2)
    assert "older backup" in check(stopped.data, "--restore-to", "1", status=2)
    assert "line's number" in check(stopped.data, "--restore-to", "0x3", status=2)
    assert "not empty" in check(stopped.data, "--backup", tmp_path, status=2)
    check(stopped.data, "--repair", "--restore-to", "3", status=2)
    assert contents(stopped.data) == before
    stopped.start()
    assert "in use" in check(stopped.data, "--repair", status=2)
    stopped.stop()
    dump = stopped.data / "dump.dat"
    dump.write_bytes(dump.read_bytes()[:8] + b"\5\0\0\0" + b"another header" * 9)
    assert "upgrade" in check(stopped.data, "--repair", status=2)


@pytest.mark.skipif(os.geteuid() != 0, reason="needs root")
def test_root_repairs_as_the_folders_owner(stopped):
    nobody = pwd.getpwnam("nobody")
    with tempfile.TemporaryDirectory() as name:
        folder = pathlib.Path(shutil.copytree(stopped.data, name, dirs_exist_ok=True))
        for path in [folder, *folder.iterdir()]:
            os.chown(path, nobody.pw_uid, nobody.pw_gid)
        subprocess.run([BUILD / "memlink-check", folder, "--restore-to", "3"], check=True,
                       capture_output=True, env={"ASAN_OPTIONS": "detect_leaks=0"})
        assert {path.stat().st_uid for path in folder.rglob("*")} == {nobody.pw_uid}


def test_a_mistaken_rmkey_is_undone_from_a_backup_while_the_server_runs(new_server, server, client):
    """The steps of docs/backup.md."""
    client.do("create board:7 12 4")
    client.fill("board:7", 500, lambda i: f"{i % 16} del" if i % 7 == 0 else i % 16)
    rows = client.everything("board:7")
    client.do("rmkey board:7")
    client.do("create later 4 0")
    copy = new_server(name="copy")
    check(server.data, "--backup", copy.data)
    (line,) = [record["line"] for record in check_json(copy.data, "--records")
               if record.get("command") == "rmkey"]
    check(copy.data, "--restore-to", str(line))
    past = copy.start().connect()
    assert past.ask("count later *").startswith("300 NO_LIST")
    client.do("create board:7 12 4")
    client.do("minsert board:7 # -1", past.ask("range board:7 * 0 1000 all"))
    assert client.everything("board:7") == rows and client.do("count later *") == 0


def test_backups_under_writes_and_dumps_hold_all_that_was_answered(new_server, server, client):
    client.do("create b 0 0")
    answered, stop = 0, False

    def write():
        nonlocal answered
        while not stop:
            client.send(b"".join(frame("insert b # * -1", answered + i) for i in range(50)))
            assert {client.reply() for _ in range(50)} == {"200"}
            answered += 50
            if answered % 2000 == 0:
                client.do("dump")
    copies = [new_server(name=f"copy{i}") for i in range(5)]
    with concurrent.futures.ThreadPoolExecutor(1) as pool:
        writer = pool.submit(write)
        try:
            least = [(answered, check(server.data, "--backup", copy.data))[0] for copy in copies]
        finally:
            stop = True
        writer.result()
    for copy, count in zip(copies, least):
        values = [int(value) for value, _ in copy.start().connect().everything("b")]
        assert values == list(range(len(values))) and len(values) >= count
