"""One server: its idle connections, and what a batch's requests come to when one of them fails."""

import dataclasses
import functools
import itertools
import weakref
from collections.abc import Sequence
from typing import Any

from ._commands import Kind, Request
from ._connection import Address, Connection, Options
from ._errors import (AuthenticationError, Error, NetworkError, OutcomeUnknown, ProtocolError,
                      ReplyError, Timeout)
from ._io import Io

_MAX_IDLE_CONNECTIONS = 32
_UNREAD = (b"ERROR", b"CLIENT_ERROR")


@dataclasses.dataclass(slots=True)
class Call:
    """A request, and then its value or its error."""

    request: Request[Any]
    value: Any = None
    error: Error | None = None
    settled: bool = False

    def settle(self, value: Any = None, error: Error | None = None) -> None:
        self.value, self.error, self.settled = value, error, True


def _take(idle: list[Connection]) -> Connection | None:
    try:
        return idle.pop()
    except IndexError:
        return None


def _close_all(idle: list[Connection]) -> None:
    while connection := _take(idle):
        connection.close()


class Node:
    """Safe across threads and forks. It has no lock for a fork to inherit: list.pop is atomic."""

    def __init__(self, address: Address, options: Options) -> None:
        self.address = address
        self._options = options
        self._idle: list[Connection] = []
        weakref.finalize(self, _close_all, self._idle).atexit = False

    def close(self) -> None:
        _close_all(self._idle)

    async def run(self, io: Io, calls: Sequence[Call],
                  connect_timeout: float | None = None) -> None:
        """Sends the calls in order, and settles each. The time to connect can be shortened."""
        for may_retry in (True, False):
            try:
                connection = await self._acquire(io, connect_timeout)
            except (NetworkError, AuthenticationError) as error:
                return self._fail(calls, error, 0)
            try:
                await self._exchange(io, connection, calls)
            except NetworkError as error:
                connection.close()
                answered = sum(1 for call in calls if call.settled)
                # A request runs only once its last byte is there.
                ends = itertools.accumulate(len(call.request.data) for call in calls)
                exposed = max(0, sum(end <= connection.offered for end in ends) - answered)
                calls = calls[answered:]
                if (not may_retry or isinstance(error, (Timeout, ProtocolError))
                        or any(call.request.kind is Kind.WRITE for call in calls[:exposed])):
                    return self._fail(calls, error, exposed)
            except BaseException:
                # After a cancellation, say, a late reply would be taken for the next call's.
                connection.close()
                raise
            else:
                return self._release(connection)

    async def _acquire(self, io: Io, connect_timeout: float | None) -> Connection:
        while connection := _take(self._idle):
            if connection.is_usable():
                return connection
            connection.close()
        options = self._options
        if connect_timeout is not None and connect_timeout < options.connect_timeout:
            options = dataclasses.replace(options, connect_timeout=connect_timeout)
        return await io.call(functools.partial(Connection, self.address, options))

    def _release(self, connection: Connection) -> None:
        connection.drop_reply()
        if len(self._idle) < _MAX_IDLE_CONNECTIONS:
            self._idle.append(connection)
        else:
            connection.close()

    async def _exchange(self, io: Io, connection: Connection, calls: Sequence[Call]) -> None:
        connection.start(b"".join([call.request.data for call in calls]))
        if not connection.has_lists and not all(call.request.is_for_items() for call in calls):
            raise ProtocolError("the server has no list commands; is it memcached, not MemLink?")
        for call in calls:
            timeout = call.request.wait + (call.request.timeout or self._options.timeout)
            connection.expect_reply(timeout, call.request.max_reply_bytes)
            try:
                call.settle(await io.read(connection, call.request.read))
            except ReplyError as error:
                call.settle(error=error.with_traceback(None))
                # Such a server goes on to read the data as commands, and answers those too.
                if call.request.has_data() and connection.last_line.startswith(_UNREAD):
                    raise ProtocolError("the server could not read an earlier request") from None

    def _fail(self, calls: Sequence[Call], cause: Error, exposed: int) -> None:
        """The server may have got the first `exposed` calls."""
        failure = type(cause)(f"{self.address}: {cause}")
        unknown = OutcomeUnknown(f"{failure}; the write may or may not have taken effect")
        failure.__cause__, unknown.__cause__ = cause.__cause__, failure
        for index, call in enumerate(calls):
            is_unknown = index < exposed and call.request.kind is Kind.WRITE
            call.settle(error=unknown if is_unknown else failure)
