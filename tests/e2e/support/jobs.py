"""Claims over the plain protocol, and clients that wait."""

from harness import frame, parse_rows, wait_for


def parse_claim(reply):
    """The queue's key and the rows, or None."""
    assert isinstance(reply, bytes), reply
    key, _, rows = reply.partition(b"\r\n")
    return (key.decode(), parse_rows(rows)) if reply else None


def claim(client, words):
    return parse_claim(client.ask(f"claim {words}"))


def claimed_values(reply):
    return [value.decode() for value, _ in parse_claim(reply)[1]] if reply else []


def jobs_of(client, key):
    """How many are due, not due and dead."""
    stat = client.pairs(f"stat {key}")
    return int(stat["due"]), int(stat["not_due"]), int(stat["dead"])


def await_waiters(client, count):
    wait_for(lambda: int(client.stats("queues")["waiting_clients"]) == count, f"{count} waiters")


def waiting(server, line):
    """A new client whose request has begun to wait."""
    client = server.connect()
    before = int(client.stats("queues")["waiting_clients"])
    client.send(frame(line))
    await_waiters(server.connect(), before + 1)
    return client
