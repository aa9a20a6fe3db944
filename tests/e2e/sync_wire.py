"""The sync link's messages, written from docs/sync-protocol.md."""

import struct

from xxhash import xxh3_64_intdigest as checksum


def varint(number):
    return bytes([number]) if number < 128 else bytes([number & 127 | 128]) + varint(number >> 7)


def message(kind, *fields):
    return bytes([kind]) + b"".join(
        varint(f) if isinstance(f, int) else varint(len(f)) + f for f in fields)


def framed(body, number, size=None):
    head = struct.pack("<II", size or len(body), checksum(body) % 2**32)
    check = checksum(head + struct.pack("<Q", number), int.from_bytes(b"MLNKSYNC", "little"))
    return head + struct.pack("<I", check % 2**32) + body
