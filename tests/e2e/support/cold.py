"""Moves a server's data to its cold store."""


def chill(client):
    """Moves all lists. A write makes room before it finds that its list is missing."""
    limit = client.pairs("config get list_memory_max")["list_memory_max"]
    client.do("config set list_memory_max 1")
    assert client.ask("insert missing # * 0", "x").startswith("300 NO_LIST")
    client.do(f"config set list_memory_max {limit}")


def figure(client, name):
    return int(client.stats()[name])
