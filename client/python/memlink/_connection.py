"""One connection: opening it, logging in, and sending requests while their replies come in."""

import contextlib
import dataclasses
import os
import select
import socket
import ssl
import time
from collections.abc import Callable
from typing import Any, TypeVar

from ._errors import (AuthenticationError, CertificateError, NetworkError, ProtocolError, Timeout,
                      bad_argument, printable)
from ._lookup import look_up

T = TypeVar("T")

DEFAULT_PORT = 11211
_MAX_LINE_BYTES = 8192
_CHUNK_BYTES = 1 << 16
_WOULD_BLOCK = (BlockingIOError, ssl.SSLWantReadError, ssl.SSLWantWriteError)
_CERTIFICATE_REASONS = ("CERTIFICATE_VERIFY_FAILED", "TLSV13_ALERT_CERTIFICATE_REQUIRED",
                        "TLSV1_ALERT_UNKNOWN_CA", "SSLV3_ALERT_BAD_CERTIFICATE",
                        "SSLV3_ALERT_CERTIFICATE_EXPIRED")


@dataclasses.dataclass(frozen=True)
class Address:
    host: str  # Or a Unix socket's path, with port 0.
    port: int

    @staticmethod
    def parse(text: str) -> "Address":
        if not isinstance(text, str):
            raise TypeError(f"an address must be a str such as 'host:11211', not {text!r}")
        if text.startswith("/") and text.isprintable():
            return Address(text, 0)
        host, port = text, str(DEFAULT_PORT)
        # A bare IPv6 address has several colons and no port.
        if "]:" in text or text.count(":") == 1:
            host, _, port = text.rpartition(":")
        if host.startswith("[") and host.endswith("]"):
            host = host[1:-1]
        if (not host or not host.isprintable() or any(sign in host for sign in " /,[]")
                or not (port.isdecimal() and len(port) <= 5 and 0 < int(port) < 65536)):
            raise bad_argument(f"the address is {ascii(text)}, but must be host, host:port,"
                               " [IPv6]:port or a Unix socket's full path")
        return Address(host, int(port))

    def __str__(self) -> str:
        if self.port == 0:
            return self.host
        return f"[{self.host}]:{self.port}" if ":" in self.host else f"{self.host}:{self.port}"


@dataclasses.dataclass(frozen=True)
class Options:
    timeout: float
    connect_timeout: float
    login: bytes | None = dataclasses.field(repr=False)
    tls: ssl.SSLContext | None
    tls_hostname: str | None
    max_reply_bytes: int


def _broken(what: str, cause: Exception) -> NetworkError:
    is_refused = getattr(cause, "reason", None) in _CERTIFICATE_REASONS
    return (CertificateError if is_refused else NetworkError)(f"{what}: {cause}")


def _connect_to(family: int, target: Any, timeout: float) -> socket.socket:
    link = socket.socket(family)
    try:
        link.settimeout(timeout)
        link.connect(target)
        return link
    except BaseException:
        link.close()
        raise


def _connect_to_any(address: Address, timeout: float) -> socket.socket:
    if address.port == 0:
        return _connect_to(socket.AF_UNIX, address.host, timeout)
    *others, last = look_up(address.host, address.port, timeout)
    for family, target in others:
        with contextlib.suppress(OSError):
            return _connect_to(family, target, timeout)
    return _connect_to(*last, timeout)


def _connect(address: Address, options: Options) -> socket.socket:
    link = _connect_to_any(address, options.connect_timeout)
    try:
        if address.port != 0:
            link.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
            link.setsockopt(socket.SOL_SOCKET, socket.SO_KEEPALIVE, 1)
        if options.tls:
            link = options.tls.wrap_socket(
                link, server_hostname=options.tls_hostname or address.host)
        link.setblocking(False)
        return link
    except BaseException:
        link.close()
        raise


class Incomplete(Exception):
    """The rest of a reply must be waited for: up to `seconds`, for one of poll's `events`."""

    def __init__(self, events: int, seconds: float) -> None:
        super().__init__(events, seconds)
        self.events, self.seconds = events, seconds


class Connection:
    """Used by one thread at a time. After a NetworkError it is of no more use."""

    def __init__(self, address: Address, options: Options) -> None:
        self._options = options
        self._pid = os.getpid()
        self._input = bytearray()
        self._used = 0  # Of the input, by the present reply.
        self._blocks = True
        self._output = memoryview(b"")
        self._sent = 0
        # The server cannot have seen more of the output than this.
        self.offered = 0
        self.last_line = b""
        self._timeout = self._deadline = 0.0
        self._allowance = 0
        self._max_bytes: int | None = None
        try:
            self._socket = _connect(address, options)
        except TimeoutError as error:
            raise Timeout(f"not connected after {options.connect_timeout:g} s") from error
        except (OSError, UnicodeError) as error:
            raise _broken("cannot connect", error) from error
        self._poll = select.poll()
        try:
            self.has_lists = self._greet()
        except BaseException:
            self.close()
            raise

    def close(self) -> None:
        # Neither shutdown() nor TLS's farewell: after a fork, the parent still uses the connection.
        self._socket.close()

    def fileno(self) -> int:
        return self._socket.fileno()

    def is_usable(self) -> bool:
        """False if it was inherited, or if the server closed it or spoke while it was idle."""
        if self._pid != os.getpid() or self._input or self._output:
            return False
        try:
            self._socket.recv(1)
        except OSError as error:
            return isinstance(error, _WOULD_BLOCK)
        return False

    def start(self, output: bytes) -> None:
        """The output is sent while replies are read, so neither side waits for the other."""
        self._output, self._sent, self.offered = memoryview(output), 0, 0

    def expect_reply(self, timeout: float, max_bytes: int | None = None) -> None:
        self.drop_reply()
        self._timeout, self._deadline = timeout, time.monotonic() + timeout
        self._max_bytes = max_bytes
        self._allowance = max_bytes or self._options.max_reply_bytes

    def drop_reply(self) -> None:
        """Frees the reply that was read last."""
        del self._input[:self._used]
        self._used = 0

    def try_read(self, reader: Callable[["Connection"], T]) -> T:
        """Reads the reply from its start, and raises Incomplete where that would block."""
        self._used, self._blocks = 0, False
        try:
            return reader(self)
        finally:
            self._blocks = True

    def line(self) -> bytes:
        start = self._used
        while (end := self._input.find(b"\r\n", start, start + _MAX_LINE_BYTES)) < 0:
            if len(self._input) - start >= _MAX_LINE_BYTES:
                raise ProtocolError(f"a reply's line is over {_MAX_LINE_BYTES} bytes")
            self._receive()
        self.last_line = self.exactly(end + 2 - start)[:-2]
        return self.last_line

    def exactly(self, size: int) -> bytes:
        end = self._used + size
        if end > self._allowance:
            raise ProtocolError(
                f"a reply is over {self._max_bytes} bytes" if self._max_bytes else
                f"a reply is over max_reply_bytes, which is {self._options.max_reply_bytes}")
        while len(self._input) < end:
            self._receive()
        start, self._used = self._used, end
        return bytes(self._input[start:end])

    def _greet(self) -> bool:
        """Logs in if the server asks for it, and says whether the server has lists.

        A ping finds out before anything is at stake. A server without passwords would store a
        login as an item, and one without lists would run a list command's data as commands.
        """
        try:
            reply = self._ask(b"ping\r\n")
        except NetworkError as error:
            if isinstance(error, ProtocolError) or self._options.tls:
                raise
            raise type(error)(f"{error}; if the server uses TLS, pass tls=True") from error
        # Not on just any refusal: a port that wants TLS must not get the password in the clear.
        if reply == b"CLIENT_ERROR unauthenticated":
            login = self._options.login
            if login is None:
                raise AuthenticationError("the server wants a user and a password")
            reply = self._ask(b"set login 0 -1 %d\r\n%s\r\n" % (len(login), login))
            if reply != b"STORED":
                raise AuthenticationError(f"the login is refused: {printable(reply)}")
            reply = self._ask(b"ping\r\n")
        if reply != b"ERROR" and not reply.startswith((b"200", b"300 ", b"400 ")):
            kind = NetworkError if b"ERROR " in reply[:13] else ProtocolError
            raise kind(f"the server answers a ping with '{printable(reply)}'")
        return reply != b"ERROR"

    def _ask(self, request: bytes) -> bytes:
        self.start(request)
        self.expect_reply(self._options.connect_timeout)
        return self.line()

    def _send(self) -> int:
        """Sends what the socket takes, and returns the events to wait for."""
        while self._output:
            chunk = self._output[:_CHUNK_BYTES]
            try:
                size = self._socket.send(chunk)
            except BlockingIOError:
                return select.POLLOUT
            except OSError as error:
                # TLS may have sent a part of the chunk before it stopped.
                if self._options.tls:
                    self.offered = self._sent + len(chunk)
                if isinstance(error, ssl.SSLWantWriteError):
                    return select.POLLOUT
                # After a failure, replies may still wait to be read. The read then fails too.
                return 0
            self._sent += size
            self.offered = max(self.offered, self._sent)
            self._output = self._output[size:] or memoryview(b"")
        return 0

    def _receive(self) -> None:
        while (left := self._deadline - time.monotonic()) > 0:
            events = self._send() | select.POLLIN
            try:
                data = self._socket.recv(_CHUNK_BYTES)
            except _WOULD_BLOCK as error:
                if isinstance(error, ssl.SSLWantWriteError):
                    events |= select.POLLOUT
                if not self._blocks:
                    raise Incomplete(events, left) from None
                self._poll.register(self._socket, events)
                self._poll.poll(left * 1000)
                continue
            except OSError as error:
                raise _broken("the connection failed", error) from error
            if not data:
                raise NetworkError("the server closed the connection")
            self._input += data
            return
        raise Timeout(f"no reply within {self._timeout:g} s")
