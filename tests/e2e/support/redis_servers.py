"""Real Redis servers on loopback, and a stand-in that changes what one of them answers."""

import contextlib
import os
import socketserver
import threading

import redis

from clusters import Program
from harness import TIMEOUT, free_port

REDIS_SERVER = os.environ.get("MEMLINK_TEST_REDIS", "redis-server")


class Redis(Program):
    """`client` is logged in through a socket in the folder."""

    def __init__(self, folder, *flags, password=None):
        folder.mkdir()
        self.folder, self.port, self.socket = folder, free_port(), folder / "s"
        self.url = f"redis://127.0.0.1:{self.port}"
        super().__init__([REDIS_SERVER, "--bind", "127.0.0.1", "--port", self.port, "--save", "",
                          "--dir", folder, "--unixsocket", self.socket, *flags,
                          *(["--requirepass", password] if password else [])], folder / "log")
        self.client = redis.Redis(unix_socket_path=str(self.socket), password=password,
                                  socket_timeout=TIMEOUT)

    def start(self):
        super().start().await_log("eady to accept connections")
        return self


def encode(reply):
    if isinstance(reply, list):
        return b"*%d\r\n" % len(reply) + b"".join(map(encode, reply))
    if isinstance(reply, int):
        return b":%d\r\n" % reply
    if isinstance(reply, redis.ResponseError):
        return b"-%s\r\n" % str(reply).encode()
    return b"*-1\r\n" if reply is None else b"$%d\r\n%s\r\n" % (len(reply), reply)


@contextlib.contextmanager
def intercepting(source, answer):
    """Gives a URL. `answer(words, ask)` makes each reply, and `ask()` gets that of the source."""
    class Handler(socketserver.StreamRequestHandler):
        disable_nagle_algorithm = True

        def handle(self):
            connection = redis.Connection("127.0.0.1", source.port)

            def ask():
                connection.send_command(*words)
                try:
                    return connection.read_response()
                except redis.ResponseError as error:
                    return error
            while line := self.rfile.readline():
                words = [self.rfile.read(int(self.rfile.readline()[1:]) + 2)[:-2]
                         for _ in range(int(line[1:]))]
                self.wfile.write(encode(answer(words, ask)))
            connection.disconnect()
    with socketserver.TCPServer(("127.0.0.1", 0), Handler) as proxy:
        threading.Thread(target=proxy.serve_forever, args=[0.01]).start()
        try:
            yield "redis://127.0.0.1:%d" % proxy.server_address[1]
        finally:
            proxy.shutdown()
