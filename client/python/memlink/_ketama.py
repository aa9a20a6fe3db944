"""Consistent hashing that agrees with libmemcached's weighted ketama."""

import bisect
import hashlib
import struct
from collections.abc import Sequence

# For a server of average weight. Each digest gives four points.
_DIGESTS = 40


def _single(number: float) -> float:
    """libmemcached reckons in C floats, whose rounding can cost a server a digest."""
    return float(struct.unpack("f", struct.pack("f", number))[0])


def _points(data: bytes) -> tuple[int, ...]:
    return struct.unpack("<4I", hashlib.md5(data, usedforsecurity=False).digest())


def hash_tag(key: bytes) -> bytes:
    """What is between the first { and the next }, unless that is nothing. Else the key."""
    tag, closed, _ = key.partition(b"{")[2].partition(b"}")
    return tag if tag and closed else key


class Ring:
    def __init__(self, servers: Sequence[tuple[str, int]]) -> None:
        """Takes each server's name and weight."""
        total = _single(sum(weight for _, weight in servers))
        ring = []
        for index, (name, weight) in enumerate(servers):
            share = _single(_single(weight) / total)
            for digest in range(int(_single(_single(share * _DIGESTS) * len(servers)))):
                ring += [(point, index) for point in _points(f"{name}-{digest}".encode())]
        self._points, self._owners = zip(*sorted(ring))

    def owner(self, key: bytes) -> int:
        place = bisect.bisect_left(self._points, _points(key)[0])
        return int(self._owners[place % len(self._owners)])
