"""Real servers on loopback, and a plain client for them."""

import concurrent.futures
import contextlib
import os
import pathlib
import random
import signal
import socket
import struct
import subprocess
import threading
import time

ROOT = pathlib.Path(__file__).resolve().parents[3]
BUILD = pathlib.Path(os.environ.get("MEMLINK_BUILD_DIR", ROOT / "build")).resolve()
MEMLINKD = str(BUILD / "memlinkd")
ENGINE = str(BUILD / ".libs" / "memlink_engine.so")
EXTENSION = str(BUILD / ".libs" / "memlink_protocol.so")
OTHER_HOST = os.environ.get("MEMLINK_TEST_HOST")
# For every server, before its own.
MORE_SETTINGS = os.environ.get("MEMLINK_TEST_SETTINGS", "")
SANITIZED = bool(os.environ.get("MEMLINK_SANITIZERS"))
# A busy virtual disk has taken over a minute for one sync.
TIMEOUT = int(os.environ.get("MEMLINK_TEST_TIMEOUT", 120))


def wait_for(condition, what="a condition", pause=0.005):
    """Returns the condition's first true result."""
    deadline = time.monotonic() + TIMEOUT
    while not (result := condition()):
        assert time.monotonic() < deadline, f"gave up waiting for {what}"
        time.sleep(pause)
    return result


@contextlib.contextmanager
def repeating(*steps):
    """Runs each step over and over on a thread of its own, from before the block until its end."""
    done, started = threading.Event(), threading.Barrier(len(steps) + 1)

    def repeat(step):
        try:
            step()
        finally:
            started.wait()
        while not done.is_set():
            step()
    with concurrent.futures.ThreadPoolExecutor(len(steps)) as pool:
        runs = [pool.submit(repeat, step) for step in steps]
        try:
            started.wait()
            yield
        finally:
            done.set()
        for run in runs:
            run.result()


def free_port(taken=set()):
    """Below the range from which the system picks, so that it stays free across a restart."""
    while True:
        worker = int(os.environ.get("PYTEST_XDIST_WORKER", "gw0")[2:])
        port = random.SystemRandom().randrange(10000, 30000, 16) + worker % 16
        with socket.socket() as probe, contextlib.suppress(OSError):
            probe.bind(("127.0.0.1", port))
            if port not in taken:
                taken.add(port)
                return port


def to_bytes(text):
    return text if isinstance(text, bytes) else str(text).encode()


def frame(line, data=None):
    """A request. In `line`, the word # stands for the size of the data."""
    if data is None:
        return to_bytes(line) + b"\r\n"
    data = to_bytes(data)
    return to_bytes(line).replace(b" #", b" %d" % len(data), 1) + b"\r\n" + data + b"\r\n"


def format_rows(rows):
    return b"".join(b"%d %s %s\r\n" % (len(to_bytes(v)), to_bytes(v), to_bytes(m)) for v, m in rows)


def parse_rows(body):
    rows = []
    start = 0
    while start < len(body):
        space = body.index(b" ", start)
        end = space + 1 + int(body[start:space])
        start = body.index(b"\r\n", end) + 2
        rows.append((body[space + 1:end], body[end + 1:start - 2].decode()))
    return rows


def parse_pairs(body):
    return dict(pair.split(" ", 1) for pair in body.decode().splitlines())


class Client:
    def __init__(self, address):
        if isinstance(address, str):
            self.socket = socket.socket(socket.AF_UNIX)
            self.socket.settimeout(TIMEOUT)
            self.socket.connect(address)
        else:
            self.socket = socket.create_connection(address, TIMEOUT)
            self.socket.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        self.input = self.socket.makefile("rb")

    def close(self):
        self.input.close()
        self.socket.close()

    def send(self, data):
        self.socket.sendall(data)

    def line(self):
        line = self.input.readline()
        if not line.endswith(b"\r\n"):
            raise ConnectionError(f"the connection ended after {line!r}")
        return line[:-2].decode("latin-1")

    def is_closed(self):
        try:
            return self.input.read(1) == b""
        except ConnectionResetError:
            return True

    def reply(self):
        """The body of a 600 reply as bytes, or any other reply's line as text."""
        line = self.line()
        if not line.startswith("600 "):
            return line
        body = self.input.read(int(line[4:]))
        if len(body) != int(line[4:]):
            raise ConnectionError("the connection ended inside a reply")
        return body

    def ask(self, line, data=None):
        self.send(frame(line, data))
        return self.reply()

    def do(self, line, data=None):
        reply = self.ask(line, data)
        assert reply[:3] == "200", (line, reply)
        return int(reply[4:]) if reply[4:] else None

    def rows(self, line, data=None):
        body = self.ask(line, data)
        assert isinstance(body, bytes), (line, body)
        return parse_rows(body)

    def values(self, line, data=None):
        return [value.decode("latin-1") for value, _ in self.rows(line, data)]

    def everything(self, key):
        rows = []
        while page := self.rows(f"range {key} * {len(rows)} 10000 all"):
            rows += page
        return rows

    def keys(self):
        """Those of the lists, sorted."""
        return sorted(self.ask("lists 0 10000").decode().split()[1:])

    def fill(self, key, count, mask=lambda i: i % 16):
        """Appends values from v00000000000 up."""
        for first in range(0, count, 20000):
            rows = b"".join(b"12 v%011d %s\r\n" % (i, to_bytes(mask(i)))
                            for i in range(first, min(count, first + 20000)))
            self.do(f"minsert {key} # -1", rows)

    def pairs(self, line):
        return parse_pairs(self.ask(line))

    def stats(self, group=""):
        self.send(frame(f"stats {group}".strip()))
        return dict(line.split(" ", 2)[1:] for line in iter(self.line, "END"))

    def get(self, *keys, command="get"):
        """For each hit, its value and the numbers on its VALUE line but the size."""
        self.send(frame(" ".join((command,) + keys)))
        found = {}
        for line in iter(self.line, "END"):
            word, key, flags, size, *cas = line.split(" ")
            assert word == "VALUE"
            found[key] = (self.input.read(int(size) + 2)[:-2], int(flags), *map(int, cas))
        return found

    def meta(self, line, data=None):
        """The reply's line, with the value if one follows."""
        reply = self.ask(line, data)
        if not reply.startswith("VA "):
            return reply
        return reply, self.input.read(int(reply.split()[1]) + 2)[:-2]

    def send_packet(self, opcode, key=b"", extras=b"", value=b"", cas=0, opaque=0):
        body = extras + key + value
        self.send(struct.pack(">BBHBBHIIQ", 0x80, opcode, len(key), len(extras), 0, 0, len(body),
                              opaque, cas) + body)

    def packet(self):
        magic, opcode, key, extras, _, status, size, opaque, cas = struct.unpack(
            ">BBHBBHIIQ", self.input.read(24))
        assert magic == 0x81
        body = self.input.read(size)
        return dict(opcode=opcode, status=status, opaque=opaque, cas=cas, extras=body[:extras],
                    key=body[extras:extras + key], value=body[extras + key:])

    def binary(self, *parts, **named):
        self.send_packet(*parts, **named)
        return self.packet()


class Server:
    """The host under test with our two modules, on a port that the system picks."""

    def __init__(self, folder, settings="", flags=(), modules=None, wrapper=(), host=None):
        self.folder = pathlib.Path(folder)
        self.folder.mkdir(exist_ok=True)
        self.data = self.folder / "data"
        self.settings = settings
        self.flags = list(flags)
        self.modules = modules
        self.wrapper = list(wrapper)
        self.host = host or OTHER_HOST or MEMLINKD
        self.engine, self.extension = ENGINE, EXTENSION
        self.process = None
        self.clients = []

    def use_build(self, build):
        """From its next start on, it is the memlinkd and the modules in that folder."""
        self.host = str(build / "memlinkd")
        self.engine, self.extension = (str(build / ".libs" / pathlib.Path(module).name)
                                       for module in (ENGINE, EXTENSION))
        return self

    def launch(self, until=None):
        self.port_file = self.folder / "ports"
        self.port_file.unlink(missing_ok=True)
        modules = self.modules or ["-E", self.engine, "-X", self.extension,
                                   "-e", f"data_dir={self.data};{MORE_SETTINGS}{self.settings}"]
        command = [self.host, "-l", "127.0.0.1", "-p", "-1", "-U", "0", "-t", "8",
                   "-u", "root", *modules, *self.flags]
        with open(self.folder / "log", "wb") as log:
            self.process = subprocess.Popen(
                self.wrapper + command, stdin=subprocess.DEVNULL, stdout=log, stderr=log,
                cwd=self.folder, env={**os.environ, "MEMCACHED_PORT_FILENAME": str(self.port_file)})
        until = until or self.port_file.exists
        wait_for(lambda: until() or self.process.poll() is not None, "the start")
        return self.process.poll() is None

    def start(self):
        assert self.launch(), self.log()
        self.ports = [int(line.split()[-1]) for line in self.port_file.read_text().splitlines()]
        return self

    def refusal(self):
        """Expects the start to fail, and returns what the server said."""
        assert not self.launch(), "the server started"
        assert self.host != MEMLINKD or self.process.returncode == 1, self.log()
        self.process = None
        return self.log()

    def connect(self):
        self.clients.append(Client(("127.0.0.1", self.ports[0])))
        return self.clients[-1]

    def log(self):
        return (self.folder / "log").read_text(errors="replace")

    def memory(self, field="VmRSS"):
        status = pathlib.Path(f"/proc/{self.process.pid}/status").read_text()
        return int(status.split(field + ":")[1].split()[0]) * 1024

    def kill(self):
        self.stop(signal.SIGKILL)

    def stop(self, how=signal.SIGTERM):
        process, self.process = self.process, None
        if process is None:
            return
        try:
            process.send_signal(how)
            process.send_signal(signal.SIGCONT)
            status = process.wait(TIMEOUT)
        finally:
            process.kill()
        assert status == (-how if how == signal.SIGKILL else 0), self.log()
        assert "Sanitizer" not in self.log() and "runtime error" not in self.log(), self.log()

    def restart(self, how=signal.SIGTERM):
        self.stop(how)
        return self.start().connect()
