"""The two ways to wait: by blocking the thread, and in asyncio's loop.

All that sends requests is written once, as coroutines that wait only through an `Io`. With
BLOCKING such a coroutine never suspends, so `finish` runs it without any loop.
"""

from collections.abc import Callable, Coroutine
from typing import Any, Protocol, TypeVar, cast

from ._connection import Connection
from ._replies import Source

T = TypeVar("T")


class Io(Protocol):
    async def read(self, connection: Connection, reader: Callable[[Source], T]) -> T:
        """The next reply, as `reader` reads it."""

    async def call(self, function: Callable[[], T]) -> T:
        """Runs a rare step that may block, such as connecting or fetching a cluster's table."""


class _Blocking:
    async def read(self, connection: Connection, reader: Callable[[Source], T]) -> T:
        return reader(connection)

    async def call(self, function: Callable[[], T]) -> T:
        return function()


BLOCKING: Io = _Blocking()


def finish(steps: Coroutine[Any, Any, T]) -> T:
    try:
        steps.send(None)
    except StopIteration as end:
        return cast(T, end.value)
    steps.close()
    raise RuntimeError("a blocking call has waited for an event loop")
