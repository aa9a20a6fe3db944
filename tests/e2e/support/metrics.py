"""Scrapes memlinkd's metrics."""

import base64
import re
import urllib.request

from access import PASSWORD, USER
from harness import TIMEOUT

METRICS = ["-o", "metrics_listen=-1"]


def basic(text):
    return "Basic " + base64.b64encode(text.encode()).decode()


def page_of(server, login=basic(f"{USER}:{PASSWORD}"), context=None):
    opener = urllib.request.build_opener(urllib.request.ProxyHandler({}),
                                         urllib.request.HTTPSHandler(context=context))
    opener.addheaders = [("Authorization", login)] if login else []
    with opener.open(re.search(r"metrics are at (\S+)", server.log())[1], timeout=TIMEOUT) as reply:
        assert reply.headers["Content-Type"].startswith("text/plain; version=0.0.4")
        return reply.read().decode("ascii")


def scrape(server, **options):
    pairs = [line.rsplit(" ", 1) for line in page_of(server, **options).splitlines()
             if line[0] != "#"]
    assert len(dict(pairs)) == len(pairs)
    return {name.removeprefix("memlink_"): float(value) for name, value in pairs}
