"""Settings at the start and through `config`."""

import pytest

from harness import ENGINE, EXTENSION


def test_the_defaults_are_the_documented_ones(client):
    settings = client.pairs("config get")
    del settings["data_dir"]
    assert settings == dict(
        block_data_count="512", block_clean_cond="0.5", block_clean_num="100", dump_interval="60",
        binlog_sync="everysec", binlog_keep="1073741824", list_memory_max="none",
        cache_size="67108864", eviction="true", item_size_max="1048576", factor="1.25",
        chunk_size="48", preallocate="false", use_cas="true", log_level="3", read_port="none",
        write_port="none", role="master", master_addr="none", sync_port="off",
        sync_host="127.0.0.1", sync_secret_file="none", sync_tls="false",
        sync_tls_cert_file="none", sync_tls_key_file="none", sync_tls_ca_file="none",
        sync_interval="0", sync_replicas="0", timeout="30", kv_mode="cache",
        list_key_prefix="@list|", cluster="off", namespace_file="none", cold_dir="none",
        cold_size_max="none")


def test_config_set_takes_effect_or_says_why_not(client):
    client.do("create b 8 0")
    client.do("config set list_memory_max 1")
    assert client.ask("insert b # * 0", "x").startswith("400 NO_MEMORY")
    client.do("CONFIG SET List_Memory_Max 2M")
    client.do("insert b # * 0", "x")
    assert client.ask("config get list_memory_max") == b"list_memory_max 2097152\r\n"
    for line, cause in [("set data_dir x", "data_dir needs a restart"),
                        ("set binlog_sync often", "always, everysec or never"),
                        ("set block_clean_cond nan", "from 0 to 1"),
                        ("set binlog_keep 99999999999g", "number of bytes"),
                        ("get dump_intervall", "the nearest is dump_interval")]:
        reply = client.ask(f"config {line}")
        assert reply.startswith("300 BAD_ARGUMENT") and cause in reply


def test_a_size_is_read_however_it_is_spelled(client):
    for text, size in [
            ("4096", 4096), ("0", 0), ("010k", 10240), ("512 B", 512), ("9 bytes", 9),
            ("1kB", 1024), ("1KiB", 1024), ("64MB", 64 << 20), ("8g", 8 << 30), ("8gb", 8 << 30),
            ("8Gi", 8 << 30), ("8 GiB", 8 << 30), ("8   g", 8 << 30), ("8\u00a0GB", 8 << 30),
            ("2 TB", 2 << 40), ("1.5g", 3 << 29), ("1.50 GiB", 3 << 29), (".5m", 1 << 19),
            ("0.125k", 128), ("1.1250k", 1152), ("1024.125k", 1048704), ("0.0g", 0),
            ("1.1g", 1181116006), ("0." + "9" * 40 + "k", 1023), (str(2**64 - 1), 2**64 - 1),
            ("16777215." + "9" * 20 + "t", 2**64 - 1)]:
        client.do(f"config set binlog_keep {text}")
        assert client.pairs("config get binlog_keep") == {"binlog_keep": str(size)}, text


def test_a_doubtful_size_is_refused_with_the_cause(client):
    client.do("config set list_memory_max 1 GiB")
    for text, cause in [
            ("1,5g", "a comma is ambiguous"), ("1,500 MB", "a comma is ambiguous"),
            ("2.048m", "write 2048m, or 2.0480m for the fraction"), ("1.5", "needs a unit"),
            ("1.000", "needs a unit"), ("1.5 B", "a unit larger than a byte"),
            ("0.0001k", "less than a byte"), ("16777216t", "64 bits"), (str(2**64), "64 bits"),
            ("1 024", "unexpected '024'"), ("8 GiB more", "unexpected 'more'"),
            *((text, "must be none, or a number of bytes or a size in k, m, g or t")
              for text in ["g", ".g", "1.g", "-1g", "1e9", "0x10", "1.2.3m", "8gg", "8ib", "8g g",
                           "8gbit", "50%", "none g"])]:
        reply = client.ask(f"config set list_memory_max {text}")
        assert reply.startswith("300 BAD_ARGUMENT") and cause in reply, text
    assert client.pairs("config get list_memory_max") == {"list_memory_max": str(1 << 30)}
    assert "timeout is '5 m'" in client.ask("config set timeout 5 m")


def test_every_size_setting_takes_units_at_the_start(new_server):
    server = new_server("binlog_keep=8 GiB;cache_size=1.5gb;config_file=memlink.conf")
    (server.folder / "memlink.conf").write_text(
        'list_memory_max = 8 GB  # half\nitem_size_max = "0.5 MiB"\nchunk_size = 64\tB\n')
    assert server.start().connect().pairs("config get").items() >= dict(
        binlog_keep=str(8 << 30), cache_size=str(3 << 29), list_memory_max=str(8 << 30),
        item_size_max=str(1 << 19), chunk_size="64").items()


@pytest.mark.memlinkd
@pytest.mark.parametrize("texts, sizes", [
    (["8", "2048", "64", "32"], [8 << 20, 2048, 64, 32 << 20]),
    (["1.5g", "2 MiB", "1kb", "1.5 GB"], [3 << 29, 2 << 20, 1024, 3 << 29]),
    (["2097152b", "0.5m", "64B", "0m"], [2 << 20, 1 << 19, 64, 0]),
])
def test_a_flags_size_takes_a_unit_or_keeps_its_own(new_server, texts, sizes):
    flags = ["-m", texts[0], "-I", texts[1], "-n", texts[2], "-o", f"read_buf_mem_limit={texts[3]}"]
    client = new_server(flags=flags).start().connect()
    shown = client.stats("settings") | client.pairs("config get")
    assert [int(shown[name]) for name in (
        "cache_size", "item_size_max", "chunk_size", "read_buf_mem_limit")] == sizes


@pytest.mark.parametrize("settings, cause", [
    ("log_level=0;binlog_snyc=always", "unknown setting 'binlog_snyc'; the nearest is binlog_sync"),
    ("cache_size=1x", "cache_size is '1x'"),
    ("item_size_max=1.5g", "a size in k, m, g or t, from 1k to 1g"),
    ("block_data_count=0", "from 1 to 65535"),
    ("eviction", "expected name=value"),
    ("config_file=absent", "cannot read config_file absent: No such file"),
    ("data_dir=/dev/null/data", "Not a directory"),
    ("kv_mode=durable;item_size_max=2m", "item_size_max is at most 1m"),
    ("role=slave", "role=slave needs master_addr"),
    ("role=boss", "must be master or slave"),
    ("role=0;master_addr=localhost", "must be none, or host:port"),
    ("sync_host=127.0.0.1:11003", "a host without a port"),
    ("read_port=11001;write_port=11001", "must differ"),
    ("sync_tls_ca_file=ca.pem", "sync_tls is off"),
])
def test_a_bad_setting_stops_the_start_with_its_cause(new_server, settings, cause):
    assert cause in new_server(settings).refusal()


def test_a_config_file_is_read_as_an_editor_saves_it(new_server):
    server = new_server("config_file=memlink.conf;block_clean_num=7")
    file = server.folder / "memlink.conf"
    file.write_bytes(b"\xef\xbb\xbf# MemLink\r\n\r\n binlog_keep\t= 2k  # small\r\n"
                     b'block_clean_num=5\r\ndata_dir = "my #1;data"')
    settings = server.start().connect().pairs("config get")
    assert (settings["binlog_keep"], settings["block_clean_num"]) == ("2048", "7")
    assert settings["data_dir"] == "my\\x20#1;data"
    assert (server.folder / "my #1;data" / "bin.log.1").exists()
    server.stop()
    file.write_text("log_level = 3\n\nfactr = 2\n")
    assert "memlink.conf line 3: unknown setting 'factr'" in server.refusal()
    file.write_text("log_level = 3\n", encoding="utf-16")
    assert "save it as UTF-8" in server.refusal()


@pytest.mark.parametrize("text, folder", [
    ("\u00a0data_dir\u00a0=\u3000données\u00a0# pasted from a page\n".encode(), "données"),
    (b"# f\xfcr das Forum\ndata_dir = a  # \xc2\xdb\xcc\xb3\n", "a"),
    (b"log_level = 3\n# old Mac line ends\rdata_dir = a\r", "a"),
    (b"data_dir = 'my #1' # it's \"ours\"\n", "my #1"),
    (b'data_dir = "a"# comment\n', "a"),
    (b'data_dir = 5"#1 # comment\n', '5"#1'),
    (b"log_level = 3\n\xef\xbb\xbfdata_dir = joined\n", "joined"),
])
def test_a_path_in_a_config_file_is_the_one_that_was_meant(new_server, text, folder):
    server = new_server("config_file=memlink.conf")
    (server.folder / "memlink.conf").write_bytes(text)
    server.start()
    assert (server.folder / folder / "bin.log.1").exists()


@pytest.mark.parametrize("line, cause", [
    ("data_dir = données".encode("cp1252"), r"'\xe9es' is not UTF-8; save the file as UTF-8"),
    ("data_dir = 论坛".encode("gbk"), "is not UTF-8"),
    ("data_dir = \u201ca\u201d".encode(), "curly quotes"),
    (b'data_dir = "a', "starts with a quote, but does not end with it"),
    (b'data_dir = "a" ; comment', "starts with a quote, but does not end with it"),
    (b"[memlink]", "expected name=value, not '[memlink]'"),
    (b"binlog_sync = always.", "is 'always.', but must be always, everysec or never"),
    (b"binlog_sync =", "is '', but must be"),
    (b"block_clean_cond = 0,5", "is '0,5', but must be a number from 0 to 1"),
])
def test_a_doubtful_line_of_a_config_file_is_named_with_the_cause(new_server, line, cause):
    server = new_server("config_file=memlink.conf")
    (server.folder / "memlink.conf").write_bytes(b"log_level = 3\r\n\r\n" + line + b"\r\n")
    said = server.refusal()
    assert "memlink.conf line 3: " in said and cause in said


def test_the_hosts_cache_flags_reach_the_engine(new_server):
    server = new_server(modules=["-E", ENGINE, "-X", EXTENSION],
                        flags="-m 8 -M -I 2k -f 1.5 -n 64".split())
    settings = server.start().connect().pairs("config get")
    assert [settings[name] for name in "cache_size eviction item_size_max factor chunk_size"
            .split()] == ["8388608", "false", "2048", "1.5", "64"]
    assert (server.folder / "memlink-data").is_dir()
