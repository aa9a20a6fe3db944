"""A strict client for Redis's wire protocol, and the translation from and to the text protocol."""

from harness import format_rows, parse_rows, to_bytes


class Error(str):
    @property
    def code(self):
        return self.split()[0]


def array(*words):
    words = [to_bytes(word) for word in words]
    return b"*%d\r\n" % len(words) + b"".join(b"$%d\r\n%s\r\n" % (len(w), w) for w in words)


def from_text(line, data=None):
    """The request that means the same as `frame(line, data)`."""
    name, *words = line.split()
    if name == "minsert":
        rows = parse_rows(to_bytes(data))
        words[1:3] = [words[2], len(rows), *(word for row in rows for word in row)]
    elif name == "merge":
        keys = to_bytes(data).split()
        words[:4] = [*words[1:4], len(keys), *keys]
    elif data is not None:
        words[1] = data
    return array("ML." + name, *words)


def to_text(reply):
    """What `Client.reply` gives for the same page, number or OK. Of an error, only its code."""
    if isinstance(reply, list):
        return format_rows((value, mask + b" del" * tagged) for value, mask, tagged in reply)
    if isinstance(reply, Error):
        return "300 " + reply.code
    return "200" if reply == "OK" else f"200 {reply}"


class RespClient:
    """Takes only the types of the version that the connection has agreed on."""

    def __init__(self, client, version=2):
        self.client, self.version = client, version
        self.send, self.is_closed = client.send, client.is_closed
        if version != 2:
            assert self("HELLO", version)[b"proto"] == version

    def __call__(self, *words):
        self.send(array(*words))
        return self.reply()

    def ask(self, line):
        return self(*line.split())

    def pairs(self, line):
        reply = self.ask(line)
        assert isinstance(reply, list if self.version == 2 else dict), reply
        pairs = zip(reply[::2], reply[1::2]) if self.version == 2 else reply.items()
        return {name.decode(): value.decode() for name, value in pairs}

    def reply(self):
        line = self.client.line()
        kind, rest = line[0], line[1:]
        if line == ("*-1" if self.version == 2 else "_"):
            return None
        if kind in "+-":
            return rest if kind == "+" else Error(rest)
        assert kind in ":$*" + "%" * (self.version == 3) and str(int(rest)) == rest, line
        if kind == ":":
            return int(rest)
        assert int(rest) >= 0
        if kind == "$":
            data = self.client.input.read(int(rest) + 2)
            assert data.endswith(b"\r\n")
            return data[:-2]
        if kind == "*":
            return [self.reply() for _ in range(int(rest))]
        return {self.reply(): self.reply() for _ in range(int(rest))}
