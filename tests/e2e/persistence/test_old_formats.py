"""Each released format version still opens whole. See tests/fixtures/README.md."""

import json
import shutil
import subprocess

import pytest

from harness import BUILD, ROOT

DESCRIPTIONS = {1: "valuelen maskformat unique sorted max drop expires".split(),
                3: "valuelen maskformat unique sorted max drop order max_age".split(),
                4: "valuelen maskformat unique sorted max drop queue attempts".split()}


def read_all(client, version=1):
    return {key: {"options": [client.pairs(f"stat {key}")[name] for name in DESCRIPTIONS[version]],
                  "rows": [f"{value.hex()} {mask}" for value, mask in client.everything(key)]}
            for key in client.keys()}


@pytest.mark.parametrize("without", [None, "dump.dat"])
@pytest.mark.parametrize("version", [1, 3, 4])
def test_a_folder_of_a_released_format_opens_whole_and_goes_on(new_server, version, without):
    fixture = ROOT / "tests/fixtures" / f"format-{version}"
    expected = json.loads((fixture / "expected.json").read_text())
    server = new_server()
    shutil.copytree(fixture / "data", server.data, ignore=lambda *_: [without],
                    copy_function=shutil.copyfile)
    client = server.start().connect()
    assert read_all(client, version) == expected
    client.do("dump")
    assert read_all(server.restart(), version) == expected


def test_a_slaves_folder_of_format_1_keeps_its_role_its_position_and_its_data(new_server):
    fixture = ROOT / "tests/fixtures/format-1-slave"
    expected = json.loads((fixture / "expected.json").read_text())
    server = new_server()
    shutil.copytree(fixture / "data", server.data, copy_function=shutil.copyfile)
    client = server.start().connect()
    role = client.pairs("role")
    assert (role["role"], role["master_addr"]) == ("slave", "127.0.0.1:0")
    assert read_all(client) == expected["lists"] and client.pairs("digest") == expected["digest"]


@pytest.mark.parametrize("mode", ["durable", "warm"])
@pytest.mark.parametrize("version", [1, 2])
def test_old_items_keep_their_flags_lifetimes_and_cas_values(new_server, version, mode):
    fixture = ROOT / f"tests/fixtures/format-{version}-items"
    server = new_server(f"kv_mode={mode}")
    shutil.copytree(fixture / "data", server.data, copy_function=shutil.copyfile)
    client = server.start().connect()
    for key, expected in json.loads((fixture / "expected.json").read_text())[mode].items():
        reply = client.meta(f"mg {key} v f c")
        assert (reply if reply == "EN" else [reply[0], reply[1].decode()]) == expected, key
    assert 10**9 < int(client.meta("mg timed t")[4:]) < 4 * 10**9


def test_new_records_go_into_files_of_the_new_version_and_old_files_stay_as_they_are(new_server):
    """So a server of version 1 stops at a file's header, and says why."""
    server = new_server("kv_mode=durable")
    shutil.copytree(ROOT / "tests/fixtures/format-1-items/data", server.data,
                    copy_function=shutil.copyfile)
    client = server.start().connect()
    assert client.ask("ms timed # MA E5", "more") == "HD"
    server.stop()
    lines = subprocess.check_output([BUILD / "memlink-check", server.data, "--records", "--json"])
    report = [json.loads(line) for line in lines.splitlines()]
    versions = {line["file"]: line["format"] for line in report if "format" in line}
    [patch] = [line for line in report if line.get("command") == "patch"]
    assert versions.pop(patch["file"]) == 4 and set(versions.values()) == {1}
