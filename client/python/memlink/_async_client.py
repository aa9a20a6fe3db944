"""AsyncClient and AsyncPipeline: Client and Pipeline for asyncio."""

import asyncio
import select
from collections.abc import AsyncIterator, Callable, Coroutine, Iterable, Iterator
from typing import Any, TypeVar

from ._client import BaseClient, Batch, Client, K
from ._commands import Request
from ._connection import Connection, Incomplete
from ._io import Io
from ._methods import Awaited
from ._replies import MergedPage, Row, Source
from ._words import Filter, Key, KeySpace, Select

T = TypeVar("T")


async def _ready(descriptor: int, wanted: Incomplete) -> None:
    loop, ready = asyncio.get_running_loop(), asyncio.Event()
    timer = loop.call_later(wanted.seconds, ready.set)
    loop.add_reader(descriptor, ready.set)
    if wanted.events & select.POLLOUT:
        loop.add_writer(descriptor, ready.set)
    try:
        await ready.wait()
    finally:
        timer.cancel()
        loop.remove_reader(descriptor)
        loop.remove_writer(descriptor)


class _InLoop:
    async def read(self, connection: Connection, reader: Callable[[Source], T]) -> T:
        while True:
            try:
                return connection.try_read(reader)
            except Incomplete as incomplete:
                wanted = incomplete.with_traceback(None)
            await _ready(connection.fileno(), wanted)

    async def call(self, function: Callable[[], T]) -> T:
        return await asyncio.to_thread(function)


IN_LOOP: Io = _InLoop()


async def _in_threads(items: Iterator[T]) -> AsyncIterator[T]:
    def take() -> list[T]:
        return next(([item] for item in items), [])
    while taken := await asyncio.to_thread(take):
        yield taken[0]


class AsyncClient(BaseClient, Awaited):
    """Client for asyncio, with the same options. Each command is awaited, and tasks may share it.

    Commands and pipelines wait in the event loop, so a waiting `claim` takes no thread. Opening a
    connection, fetching a cluster's table and the methods below `pipeline` borrow a thread of the
    loop. A write that is cancelled may take effect all the same.
    """

    async def __aenter__(self) -> "AsyncClient":
        return self

    async def __aexit__(self, *exception: object) -> None:
        self.close()

    def pipeline(self, *, raise_errors: bool = True) -> "AsyncPipeline":
        """A batch of commands, which runs when its `async with` block ends or on `execute()`."""
        return AsyncPipeline(self, raise_errors)

    def pages(self, key: Key, filter: Filter = "*", size: int = 100, *, select: Select = "visible",
              desc: bool = False) -> AsyncIterator[list[Row]]:
        """As `Client.pages`, for `async for`."""
        return _in_threads(self._blocking().pages(key, filter, size, select=select, desc=desc))

    async def rows(self, key: Key, filter: Filter = "*", *, select: Select = "visible",
                   desc: bool = False) -> AsyncIterator[Row]:
        """As `Client.rows`, for `async for`."""
        async for page in self.pages(key, filter, 1000, select=select, desc=desc):
            for row in page:
                yield row

    def lists(self, prefix: Key = "") -> AsyncIterator[bytes]:
        """As `Client.lists`, for `async for`."""
        return _in_threads(self._blocking().lists(prefix))

    def items(self, prefix: Key = "") -> AsyncIterator[bytes]:
        """As `Client.items`, for `async for`."""
        return _in_threads(self._blocking().items(prefix))

    async def rmprefix(self, prefix: Key, space: KeySpace, *, timeout: float = 600) -> int:
        """As `Client.rmprefix`."""
        return await asyncio.to_thread(self._blocking().rmprefix, prefix, space, timeout=timeout)

    async def merge(self, keys: Iterable[Key], filter: Filter = "*", count: int = 100,
                    cursor: str = "0", *, select: Select = "visible", desc: bool = False,
                    unique: bool = False) -> MergedPage:
        """As `Client.merge`."""
        return await asyncio.to_thread(self._blocking().merge, keys, filter, count, cursor,
                                       select=select, desc=desc, unique=unique)

    async def get_many(self, keys: Iterable[K]) -> dict[K, bytes]:
        """As `Client.get_many`."""
        return await asyncio.to_thread(lambda: self._blocking().get_many(keys))

    async def masters(self) -> list[str]:
        """As `Client.masters`."""
        return await asyncio.to_thread(self._blocking().masters)

    async def master_of(self, key: Key) -> str:
        """As `Client.master_of`."""
        return await asyncio.to_thread(self._blocking().master_of, key)

    async def cluster_table(self) -> str:
        """As `Client.cluster_table`."""
        return await asyncio.to_thread(self._blocking().cluster_table)

    def _blocking(self) -> Client:
        client = Client.__new__(Client)
        client._router, client._use_slaves = self._router, self._use_slaves
        return client

    def _take(self, request: Request[T]) -> Coroutine[Any, Any, T]:
        return self._run(IN_LOOP, request)


class AsyncPipeline(Batch):
    """Pipeline for asyncio. Its commands return a Result at once; only `execute()` is awaited."""

    async def __aenter__(self) -> "AsyncPipeline":
        return self

    async def __aexit__(self, kind: type[BaseException] | None, *exception: object) -> None:
        if kind is None:
            await self.execute()
        self._calls = []

    async def execute(self) -> None:
        """Runs the queued commands. Then raises the first error, or first of all one in doubt."""
        await self._execute(IN_LOOP)
