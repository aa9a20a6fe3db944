"""The value index only borrows the room that the data leaves under list_memory_max."""

import threading

import pytest

from harness import format_rows, wait_for
from replicas import await_equal, slave_of

# The list takes 5.5 MiB, and its index would take 2 more.
LENGTH = 400_000
LIMIT = 7 << 20
TIGHT = f"list_memory_max={LIMIT}"


def value(number):
    return "v%011d" % number


def figure(client, name):
    return int(client.stats("lists")[name])


def fill_board(client, options=""):
    client.do(f"create board 12 4 {options}")
    client.fill("board", LENGTH)


def fill_to_the_limit(client):
    """Returns how many rows another list took."""
    client.do("create other 12 4")
    rows = format_rows((value(i), 0) for i in range(1000))
    batches = 0
    while (reply := client.ask("minsert other # -1", rows)) == "200 1000":
        batches += 1
    assert reply.startswith("400 NO_MEMORY lists take")
    return 1000 * batches


@pytest.mark.parametrize("change", ["restart", "promotion"])
def test_a_server_takes_what_it_took_before(new_node, change):
    node = new_node("master", TIGHT)
    slave = new_node("slave", f"{TIGHT};{slave_of(node)}")
    fill_board(node.client)
    node.client.do("del board #", value(LENGTH - 1))
    room = fill_to_the_limit(node.client)
    node.client.do("rmkey other")
    await_equal(node, slave)
    if change == "restart":
        node.restart()
    else:
        node = slave
        node.client.do("role master")
    assert figure(node.client, "list_memory") < LIMIT
    assert fill_to_the_limit(node.client) == room > 100_000


def test_an_index_that_would_not_fit_is_never_begun(new_server):
    client = new_server(TIGHT).start().connect()
    fill_board(client)
    before = client.stats("lists")
    for number in range(LENGTH - 5, LENGTH):
        assert client.do("rank board # *", value(number)) == number
    after = client.stats("lists")
    for name in ("list_memory", "index_memory", "index_builds", "indexes_given_up"):
        assert after[name] == before[name]


def test_an_index_is_given_up_before_a_write_is_refused_and_comes_back_with_room(new_server):
    def room_after(search):
        client = new_server("list_memory_max=13m", name=f"server{search}").start().connect()
        fill_board(client)
        if search:
            client.do("rank board # *", value(LENGTH - 1))
            assert client.pairs("stat board")["indexed"] == "1"
        return client, fill_to_the_limit(client)
    client, room = room_after(search=True)
    assert room == room_after(search=False)[1]
    assert (figure(client, "index_memory"), figure(client, "indexes_given_up")) == (0, 1)
    assert client.do("rank board # *", value(LENGTH - 1)) == LENGTH - 1
    client.do("rmkey other")
    wait_for(lambda: figure(client, "list_memory") < 6 << 20)
    client.do("rank board # *", value(LENGTH - 1))
    assert client.pairs("stat board")["indexed"] == "1"


def test_a_lowered_limit_takes_the_index_away_unasked(client):
    fill_board(client)
    client.do("rank board # *", value(LENGTH - 1))
    client.do(f"config set list_memory_max {LIMIT}")
    wait_for(lambda: figure(client, "list_memory") < LIMIT, "the index to go")


def test_a_unique_list_takes_batches_without_its_index(new_server):
    client = new_server(TIGHT).start().connect()
    fill_board(client, "unique")
    assert figure(client, "list_memory") < LIMIT and figure(client, "index_memory") == 0
    new = [(value(LENGTH + i), 0) for i in range(5000)]
    for twin in (new[0], (value(LENGTH - 1), 0)):
        reply = client.ask("minsert board # 0", format_rows(new + [twin]))
        assert reply.startswith("300 EXISTS") and twin[0] in reply
    assert client.do("minsert board # 0", format_rows(new)) == 5000
    assert client.do("count board *") == LENGTH + 5000


@pytest.mark.threaded
def test_a_slave_that_is_searched_at_its_limit_goes_on_replicating(new_node):
    master = new_node("master", TIGHT)
    slave = new_node("slave", f"{TIGHT};{slave_of(master)}")
    fill_board(master.client)
    await_equal(master, slave)
    done = threading.Event()
    pages = []

    def read(client):
        while not done.is_set():
            pages.append(client.values("next board # * 1", value(LENGTH - 2)))
    readers = [threading.Thread(target=read, args=(slave.connect(),)) for _ in range(2)]
    for reader in readers:
        reader.start()
    try:
        wait_for(lambda: pages)
        for number in range(LENGTH - 10, LENGTH - 2):
            master.client.do("del board #", value(number))
        await_equal(master, slave)
    finally:
        done.set()
        for reader in readers:
            reader.join()
    assert all(page == [value(LENGTH - 1)] for page in pages)
    assert figure(slave.client, "list_memory") < LIMIT


@pytest.mark.parametrize("copies", [9, 33])
def test_repeated_values_cost_the_index_no_more_than_distinct_ones(client, copies):
    values = 200_000 // copies
    client.do("create board 12 4")
    for _ in range(copies):
        client.fill("board", values)
    before = figure(client, "list_memory")
    assert client.ask("rank board # *", "missing").startswith("300 NO_VALUE")
    assert 0 < figure(client, "list_memory") - before < 13 * values * copies


@pytest.mark.parametrize("line", ["insert l # * 0", "put l # * 0", "minsert l # 0"])
def test_a_write_ends_whose_data_fits_only_without_the_index_that_it_asks_for(client, line):
    data = "x" * 30_000
    client.do("create l 30000 4 unique")
    client.fill("l", 5000)
    outcomes = set()
    for room in range(0, 160_000, 5000):
        client.do("config set list_memory_max none")
        used = figure(client, "list_memory") - figure(client, "index_memory")
        client.do(f"config set list_memory_max {used + room}")
        outcomes.add(client.ask(line, format_rows([(data, 0)]) if "minsert" in line else data)[:3])
        client.ask("del l #", data)
    assert outcomes == {"200", "400"}
