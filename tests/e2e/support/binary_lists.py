"""Sends list commands in the binary protocol, as docs/internals/binary-protocol.md has it."""

import struct

NAMES = """dump clean stat create del insert update mask tag range rmkey count pop delmask rank next
    minsert expire lists ping config role digest cluster steer find put adjust merge alter
    rename claim items rmprefix""".split()
FLAGS = {"tagged": 1, "all": 2, "desc": 4, "tail": 4, "del": 8, "unique": 16, "sorted": 32,
         "drop=head": 64, "set": 128, "force": 256, "quiet": 512, "items": 2048,
         "lists": 0, "head": 0, "reverse": 0}
# The fields that the words after the key go to: pattern, count and number.
FIELDS = dict(create="cp", insert="pn", update="n", mask="p", range="pnc", count="p", pop="c",
              delmask="p", rank="p", next="pc", minsert="n", expire="n", lists="nc", items="nc",
              put="pn", adjust="p", merge="pc", rename="d", claim="cn")


def send(client, name, key="", *words, data=b""):
    flags = sum(FLAGS.get(word, 0) for word in words)
    rest = [word for word in words if word not in FLAGS]
    fields = dict(zip(FIELDS.get(name, ""), rest))
    options = rest[len(fields):]
    if name == "alter":
        flags, options = 0, words
    if name == "create":
        fields.update(("n", word[4:]) for word in options if word.startswith("max="))
        options = [word for word in options if not word.startswith("max=")]
    pattern = " ".join([fields["p"], *options] if "p" in fields else options).encode()
    data = fields["d"].encode() if "d" in fields else data
    extras = struct.pack(">HHIQ", flags, len(pattern), int(fields.get("c", 0)),
                         int(fields.get("n", 0)) % 2**64)
    client.send_packet(0xc1 + NAMES.index(name), key.encode(), extras, pattern + (data or b""))


def call(client, *words, **data):
    send(client, *words, **data)
    return client.packet()
