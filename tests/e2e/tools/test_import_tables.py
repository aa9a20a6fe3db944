"""`memlink import` on tables, as databases and spreadsheets write them."""

import json
import time

import pytest

from transfers import digest, load, refusal

COLUMNS = ("--key-column board --value-column thread --mask-column category --mask-column sticky "
           "--maskformat 4:1").split()
PLAIN = "board,thread,category,sticky,title\n7,论坛,3,1,a\n8,b,0,0,b\n7,c,15,0,c\n"
HEADER, BODY = PLAIN.split("\n", 1)
TABS = PLAIN.replace(",", "\t")
PSQL = """\
 board | thread | category | sticky | title
-------+--------+----------+--------+-------
     7 | 论坛   |        3 | t      | "a, b
     8 | b      |        0 | f      |
     7 | c      |       15 | f      | c
(3 rows)

"""
MYSQL = """\
+-------+--------+----------+--------+-------+
| board | thread | category | sticky | title |
+-------+--------+----------+--------+-------+
|     7 | 论坛   |        3 |      1 | a     |
|     8 | b      |     NULL |      0 | NULL  |
|     7 | c      |       15 |      0 | c     |
+-------+--------+----------+--------+-------+
3 rows in set (0.00 sec)
"""
MARKDOWN = """\
| board | thread | category | sticky | title |
| --- | :--- | ---: | :---: | --- |
| 7 | 论坛 | 3 | 1 | a \\| b |
| 8 | b | 0 | 0 | b |
| 7 | c | 15 | 0 | c |
"""

SAME_TABLES = [
    (PLAIN, ""), (PLAIN.rstrip(), ""), (PLAIN + "\x1a", ""), (PLAIN.encode("utf-8-sig"), ""),
    (PLAIN.encode("utf-16"), ""), (PLAIN.encode("utf-16-le"), ""), (PLAIN.encode("utf-16-be"), ""),
    (("\ufeff" + PLAIN).encode("utf-16-be"), ""), (PLAIN.encode("utf-32"), ""),
    (PLAIN.encode("gbk"), "--encoding GBK"), (PLAIN.encode("utf-8-sig"), "--encoding GBK"),
    (PLAIN.replace("\n", "\r\n"), ""), (PLAIN.replace("\n", "\r"), ""),
    (PLAIN.replace("\n", "\r\r\n"), ""), (PLAIN.replace("\n", "\r\n", 2), ""),
    (PLAIN.replace(",", ";").replace(";a", ";a,b"), ""), (TABS, ""), (TABS, "--format mysql"),
    (TABS.replace("\n", "\r\n").encode("utf-16"), ""),
    (PLAIN.replace(",", "|") + "(3 rows)\n", ""),
    ("sep=^\r\n" + PLAIN.replace(",", "^"), ""), (PLAIN.replace(",", "^"), "--delimiter ^"),
    ('All "threads; by board,,,,\n\n' + PLAIN, ""),
    ("\n" + PLAIN.replace("\n", "\n,,,,\n  \n"), ""),
    (HEADER.upper().replace(",", "\u00a0, ") + "\n" + BODY, ""),
    (PLAIN.replace("\n8", f"\n\ufeff{HEADER}\n8"), ""),
    (PLAIN.replace("\n", ",\n"), ""), (HEADER + "\n" + BODY.replace("\n", ",,\n"), ""),
    (PLAIN.replace(",a\n", ',"a,\r\n""b"""\n').replace("title", '"the\ntitle"'), ""),
    (TABS.replace("\ta\n", '\t"a\nb"\n').replace("\tc\t", '\t"c"\t'), ""),
    (TABS.replace("\ta\n", "\ta\\nb\n"), ""),
    (PLAIN.replace("3,1", "3.0,TRUE").replace("0,0", ",f").replace("15,0", " 15 ,NULL"), ""),
    (PLAIN.replace(",", " , "), "--spaces trim"),
    (PSQL, ""), (PSQL, "--spaces trim"), (PSQL.replace("\n", "\r\n"), ""), (MYSQL, ""),
    (MARKDOWN, ""), (MARKDOWN, "--format csv --delimiter |"),
    ("# Threads\n\n" + MARKDOWN, "--spaces trim"),
    (MARKDOWN.replace("| ", "|").replace(" |", "|").replace("---", "-"), ""),
    ("\n".join(line.strip("| ") for line in MARKDOWN.split("\n")), ""),
]


def encoded(text):
    return text if isinstance(text, bytes) else text.encode()


def test_a_table_gives_the_same_lists_however_it_was_saved(server, client):
    for number, (table, flags) in enumerate(SAME_TABLES):
        load(server, encoded(table), *COLUMNS, *flags.split(), "--key-prefix", f"{number}:")
        assert client.everything(f"{number}:7") == [("论坛".encode(), "3:1"), (b"c", "15:0")], table
        assert client.everything(f"{number}:8") == [(b"b", "0:0")], table
    assert digest(client)[1] == 2 * len(SAME_TABLES)


BAD_TABLES = [
    (b"", "", "standard input is empty"),
    (b"PK\3\4...", "", "is a workbook or a zip archive"),
    (PLAIN.encode("gbk"), "", r"line 2: the bytes '\xc2\xdb\xcc\xb3' are not UTF-8; name the"),
    (PLAIN.encode() + b"9,d,1,1,\xe8", "", "line 5: the bytes"),
    (PLAIN.encode("utf-16")[:-1], "", "line 4: the bytes"),
    (PLAIN.encode("gbk") + b"9,\x81\n", "--encoding GBK",
     "line 5: the bytes '\\x81\\x0a' are not GBK"),
    (PLAIN, "--encoding klingon", "not among those of iconv -l"),
    (PLAIN, "--encoding ASCII//IGNORE", "not among those of iconv -l"),
    (PLAIN.replace("thread", "topic"), "", "line 1: found no header with 'thread'; this line has"),
    (PLAIN.replace("title", "thread"), "", "line 1: columns 2 and 5 are both named 'thread'"),
    (PLAIN + "9,d,1\n", "", "line 5: the row has 3 cells, but the header has 5"),
    (PLAIN + "9,1,234,1,1,\n", "", "line 5: the row has 6 cells"),
    (PLAIN + '9,"d,1,1,x\n9,e,1,1,x\n', "", "line 5: the quote that opens cell 2 is never closed"),
    (PLAIN + '9,"d"e,1,1,x\n', "", "line 5: cell 2 goes on with 'e' after its closing quote"),
    (PLAIN + '9,d,1,1,"x\ny"\n9,,1,1,x\n', "", "line 7: the value is empty"),
    (PLAIN.replace("\n", "\r") + ",d,1,1,x\r", "", "line 5: column 'board' is empty"),
    (PLAIN + "9 9,d,1,1,x\n", "", "line 5: key '9 9' has a space"),
    (PLAIN + '"9\r\nrmkey\x1b",d,1,1,x\n', "", r"line 5: key '9\x0d\x0armkey\x1b' has a space"),
    (PLAIN + "9,NULL,1,1,x\n", "", "line 5: column 'thread' is NULL"),
    (PLAIN + "9,d ,1,1,x\n", "", "line 5: column 'thread' is 'd ', with space around it"),
    (PLAIN + "9,d,16,1,x\n", "", "line 5: mask field 1 is '16', but maskformat 4:1 allows it 0-15"),
    (PLAIN + "9,d,1.5,1,x\n", "", "line 5: column 'category' is '1.5', but must be a whole"),
    (PLAIN, "--valuelen 5", "line 2: the value '\\xe8\\xae\\xba\\xe5\\x9d\\x9b' has 6 bytes"),
    (PLAIN + "7,c,1,1,x\n", "--unique",
     "line 5: the unique list '7' has the value 'c' from line 4"),
    (TABS + "9\ta\\tb\t1\t1\tx\n", "", "line 5: column 'thread' has a backslash that may"),
    (TABS + '9\t"d"\t1\t1\tx\n', "", "line 5: column 'thread' has quotes that may or may not"),
    (TABS + '9\td\t1\t1\t"x\n9\te\t1\t1\t5"\n', "", "line 5: quotes join several rows"),
    (PLAIN + "9,d,1,1" + "," * 20000, "", "line 5: the row has over 16384 cells"),
    (PLAIN, "--valuelen 32769", "valuelen is '32769', but must be a number from 0 to 32768"),
    (PSQL.replace("(3", "(4"), "", "line 6: this line counts 4 rows, but the table has 3"),
    (PSQL.replace("| c\n", "| c|d\n"), "", "line 5: the row has 6 cells"),
    (PLAIN, "--max 1 --drop none", "list '7' would get more elements than its max of 1"),
    (PLAIN, "--pattern a*", "--pattern needs a URL"),
    (PLAIN, "--key a", "either --key or --key-column"),
    (PLAIN, "--if-exists merge", "fail, skip, replace"),
]


def test_a_doubtful_table_is_refused_by_line_and_cause_and_changes_nothing(server, client):
    for table, flags, cause in BAD_TABLES:
        assert cause in refusal(server, encoded(table), *COLUMNS, *flags.split()), table
    assert client.stats("persist")["log_line"] == "0"


def test_integers_are_exact_or_refused(server, client):
    flags = ["--key", "ids", "--valuelen", "0"]
    for cell, cause in [("1.23E+15", "has lost digits"), ('"1,23457E+15"', "has lost digits"),
                        ('"1,234"', "without separators"), ("1.000", "without separators"),
                        ("1,234", "the row has 2 cells"), ("-1", "from 0 to"),
                        ("18446744073709551616", "from 0 to"), ("9007199254740992.0", "from 0 to")]:
        said = refusal(server, f"value\n1\n{cell}\n".encode(), *flags)
        assert "line 3: " in said and cause in said
    load(server, b'value\n18446744073709551615\n 007\n12.0\n"13,00"\n+0\n', *flags)
    assert client.values("range ids * 0 9") == ["18446744073709551615", "7", "12", "13", "0"]


def test_text_that_a_spreadsheet_may_have_changed_is_kept_with_a_warning(server, client):
    for text, doubt in [
        ("1.23E+15", "lost digits"), ("7.0", "has formatted"), ("7,00", "has formatted"),
        ("1,042", "has formatted"), ("1.234.567", "has formatted"), ("#N/A", "'s error"),
        ("\uff10\uff19", "full-width"), ("7", ""), ("7.5", ""), ("10.0.0.1", ""), ("7.", ""),
        ("2024.100", ""), ("\uff11\uff21", ""), ("#1", ""),
    ]:
        said = load(server, f"key;value\na;b\n{text};c\nd;{text}\nd;{text}\n".encode(),
                    "--if-exists", "replace")
        assert client.everything(text) == [(b"c", "*")]
        assert client.everything("d") == [(text.encode(), "*")] * 2
        warnings = [line for line in said.splitlines() if "is taken as text" in line]
        assert len(warnings) == (2 if doubt else 0), text
        for warning, line, column in zip(warnings, (3, 4), ("key", "value")):
            assert f"line {line}: " in warning and f"'{column}'" in warning and doubt in warning


@pytest.mark.parametrize("flags, table", [
    ("--format mysql",
     b'key\tvalue\tmask\nk\ta\\tb\\n\\\\\\0\t1\nk\t"q" \tNULL\nk\t\xff\r\\Z\t\\N\n'),
    ("--format mysql --no-header --key-column 1 --value-column 2 --mask-column 3",
     b'k\ta\\\tb\\\n\\\\\\0\t1\nk\t"q" \t\\N\nk\t\xff\r\x1a\t0\n'),
    ("--format postgres --no-header --key-column 1 --value-column 2 --mask-column 3",
     b'k\ta\\tb\\n\\\\\\000\tt\nk\t"q" \t\\N\nk\t\\xff\\r\\032\tf\n'),
    ("--format tsv", b'key\tvalue\tmask\nk\t"a\tb\n\\\0"\t1\nk\t"""q"" "\t\nk\t"\xff\r\x1a"\t0\n'),
], ids=["mysql batch", "mysql outfile", "postgres copy", "spreadsheet"])
def test_each_writers_escapes_give_the_bytes_that_it_had(server, client, flags, table):
    load(server, table, *flags.split(), "--encoding", "binary", "--maskformat", "1")
    assert client.everything("k") == [(b"a\tb\n\\\0", "1"), (b'"q" ', "0"), (b"\xff\r\x1a", "0")]


def test_a_table_with_the_default_names_needs_only_the_lists_options(server, client):
    table = b"Key,Value,Mask,Tagged\nk,b,3:01,\nk,a,*,del\nk,c,:1,no\nk,d,1:0,0\n"
    assert "give the widths of their fields" in refusal(server, table)
    load(server, table, *"--valuelen 9 --maskformat 4:1 --sorted --max 3 --drop tail".split())
    assert client.everything("k") == [(b"a", "0:0 del"), (b"b", "3:1"), (b"c", "0:1")]
    assert client.pairs("stat k").items() >= dict(valuelen="9", sorted="1", max="3").items()


def test_a_column_is_imported_or_named(server, client):
    table = b"key,value,mask,tagged,note\nb,t1,3:1,true,x\n"
    for flags, row, unused in [
        ("--value-column value --maskformat 4:1", (b"t1", "3:1 del"), "'note' is"),
        ("--value-column note --maskformat 4:1", (b"x", "3:1 del"), "'value' is"),
        ("--value-column value", (b"t1", "* del"), "'mask', 'note' are"),
        ("--value-column mask --maskformat 4:1", (b"3:1", "0:0 del"), "'value', 'note' are"),
        ("--mask-column tagged --maskformat 1", (b"t1", "1"), "'mask', 'note' are"),
        ("--ignore-column mask --ignore-column tagged", (b"t1", "*"), "'note' is"),
    ]:
        said = load(server, table, "--if-exists=replace", *flags.split())
        assert f"{unused} not imported" in said
        assert client.everything("b") == [row], flags


ONE_LIST = [
    ("a,b,c\n1,2,3\n", "--no-header --value-column 2", "b 2", "columns '1', '3' are not"),
    ("a,b,c\n1,2,3\n", "--no-header --value-column 2 --format csv", "b 2", ""),
    ("a,b,c\n1,2,3\n", "--no-header --value-column 1", "a 1", "columns '2', '3' are not"),
    ("a;b,x;c\n1;2;3\n", "--no-header --value-column 3", "c 3", ""),
    ("a;x,b\n1,2\n", "--no-header --value-column 2 --format csv", "b 2", ""),
    ("1,234\n", "--no-header --value-column 1 --format csv", "1", "column '2' is not"),
    ("17\n4\n\n99", "", "17 4 99", ""), ("17\r\n4\r\n", "--valuelen 0", "17 4", ""),
    ("t-1\nt-2\n", "", "t-1 t-2", "'t-1' is the first value"),
    ("ann\nbob\n", "", "ann bob", "'ann' is the first value"),
    ("value,\n1,234\n", "", "1", "column 2 has no name, so '234' in it is not imported"),
    ("id\n4\n", "--no-header", "id 4", ""),
    ("ann\nbob\nvalue\ncid\n", "", "cid", "2 lines above it are not imported, from 'ann' on"),
    (' value \n-------\n "a"\n ---\n(2 rows)\n\n', "--spaces trim", '"a" ---', ""),
    (" id \n----\n  1\n(1 row)\n\n id \n----\n  2\n(1 row)\n", "--value-column id", "1 2",
     "repeat"),
    ("| value |\n|---|\n| a\\|b |\n|---|\n", "", "a|b ---", ""),
    ("value\n-----\na\n", "--format csv", "----- a", ""), ("value\n--\na\n", "", "-- a", ""),
    ('value\na\n"(5 rows)"\n', "", "a (5 rows)", ""),
    ("n,value\n1,a\n2,\n3,NULL\n4, \n5,b\n", "--skip-empty --spaces trim", "a b", "(3 empty)"),
    ('value\n1\n""\n2\n', "--skip-empty --valuelen 0", "1 2", "(1 empty)"),
    (" value \n-------\n a\n \n(2 rows)\n", "--skip-empty", "a", "(1 empty)"),
]
DOUBTFUL_LISTS = [
    ("id\n1\n2\n", "", "'id' may be a header or a value; give --value-column 'id' or --no-header"),
    ("thread\nt-1\nt-2\n", "", "may be a header"), ("User ID\nann\n", "", "may be a header"),
    ("1\n2,3\n", "", "line 2: found no header"), ("1,2\n3,4\n", "", "found no header"),
    ("1,234\n", "--no-header --value-column 1", "give --delimiter"),
    ("a,b;c\n", "--no-header --value-column 2", "give --delimiter"),
    (" n \n---\n 1\n", "", "found no header with 'value'; this line has 'n'"),
    (" n \n---\n 1\n", "--no-header --spaces trim", "the table has a rule"),
    ("+---+\n| 1 |\n| 2 |\n+---+\n", "--no-header", "the table has a rule"),
    (" value \n-------\n a\n(1 row)\n\nTime: 0.3 ms\n", "", "line 6: this follows the count"),
    ("┌───┐\n│ n │\n├───┤\n│ 1 │\n└───┘\n", "", "found no header"),
    (" value \n───────\n a    ↵\n b\n(1 row)\n", "", "counts 1 row, but the table has 2"),
    (" value \n-------\n a\n \n(2 rows)\n", "", "--skip-empty leaves out the empty rows"),
    ('value\na\n""\n', "", "line 3: the value is empty; --skip-empty"),
]


def test_rows_become_values_and_nothing_else_does(server, client):
    for table, flags, values, told in ONE_LIST:
        said = load(server, table.encode(), "--key=k", "--if-exists=replace", *flags.split())
        assert told in said and " ".join(client.values("range k * 0 9")) == values, table
    for table, flags, cause in DOUBTFUL_LISTS:
        assert cause in refusal(server, table.encode(), "--key=other", *flags.split()), table
    assert client.keys() == ["k"]
    assert "(2 empty)" in load(server, b"key,value\n,a\nb,\nc,d\n", "--skip-empty")
    assert client.keys() == ["c", "k"]


def test_the_summary_counts_what_the_lists_keep(server, client):
    def counts(table, *flags):
        dry, real = (json.loads(load(server, table.encode(), "--json", *flags, *more))
                     for more in (["--dry-run"], []))
        assert {**dry, "dry_run": False, "lists": real["lists"]} == real
        return real["elements"], real["skipped"], real.get("displaced", 0)
    five = "1\n2\n3\n4\n5\n"
    assert load(server, five.encode(), "--key=k", "--max=2") == (
        "imported 2 elements and made 1 list, leaving out 3 elements (3 beyond max)\n")
    for drop, expected, values in [("tail", (2, 3, 0), "o 1 2"), ("head", (3, 2, 1), "3 4 5")]:
        client.do(f"insert {drop} # * 0 create=9/0/max=3/drop={drop}", "o")
        assert counts(five, "--key", drop, "--if-exists=append") == expected
        assert client.values(f"range {drop} * 0 9") == values.split()
    # So many lists that the rows of each are far apart.
    scattered = "key,value\n" + "".join(f"s{i % 5000},{i}\n" for i in range(15000))
    assert counts(scattered, "--max=2") == (10000, 5000, 0)
    times = f"value,mask\nold,5\nnew,{int(time.time() * 1000)}\nunknown,\n"
    assert counts(times, *"--key t --maskformat t --order -1 --max-age 1d".split()) == (1, 2, 0)
    assert client.values("range t * 0 9") == ["new"]


def test_a_table_becomes_a_queue(server, client):
    load(server, b"value,due\nlater,4000000000000\nb,\na,\nb,\n", "--key", "jobs", "--queue",
         "--attempts", "3", "--mask-column", "due")
    assert client.values("range jobs * 0 9") == ["b", "a", "b", "later"]
    assert client.pairs("stat jobs").items() >= dict(due="3", not_due="1", attempts="3").items()


@pytest.mark.parametrize("encoding", ["utf-8", "utf-16", "gb18030"])
def test_characters_and_quotes_may_straddle_the_reads(server, client, encoding):
    values = [f'{i}"论\r\n\U0001f600' + "坛" * (i % 7) for i in range(20000)]
    table = "value\r\n" + "".join('"%s"\r\n' % value.replace('"', '""') for value in values)
    flags = ["--key", "k", "--encoding", encoding]
    assert "line 40002: " in refusal(server, (table + "a,b").encode(encoding), *flags)
    load(server, table.encode(encoding), *flags)
    assert client.everything("k") == [(value.encode(), "*") for value in values]
