"""Namespace files, and what a server says of its namespaces."""

from harness import to_bytes, wait_for


def namespace_file(folder, text):
    """Replaces the file in one step, and gives its path."""
    (folder / "namespaces.new").write_bytes(to_bytes(text))
    return (folder / "namespaces.new").replace(folder / "namespaces")


def usage(client):
    """The figures of each namespace by its prefix, once no recount is under way."""
    stats = wait_for(lambda: (seen := client.stats("namespaces"))["recounting"] == "0" and seen)
    groups = [{} for _ in range(int(stats.pop("namespaces")))]
    del stats["recounting"]
    for name, value in stats.items():
        _, number, figure = name.split("_", 2)
        groups[int(number)][figure] = value if figure == "prefix" or value == "none" else int(value)
    return {group.pop("prefix").encode("latin-1").decode(): group for group in groups}


def holdings(client):
    """The same without the counts of events."""
    return {prefix: [figures[name] for name in ("lists", "list_memory", "items", "item_memory")]
            for prefix, figures in usage(client).items()}
