"""Worker and AsyncWorker: claim a job, keep its lease while a function runs, and settle it."""

import asyncio
import contextlib
import dataclasses
import inspect
import logging
import math
import random
import signal
import threading
import time
from collections.abc import Awaitable, Callable, Iterator, Sequence
from typing import TypeVar

from . import _commands as commands
from . import _words as words
from ._async_client import AsyncClient
from ._client import Client
from ._commands import Request
from ._errors import (AuthenticationError, Error, NoList, NoMatch, NoValue, ReadOnly, RequestError,
                      bad_argument, in_doubt, printable)
from ._io import finish
from ._words import Duration, Key

T = TypeVar("T")

_PAUSE_AFTER_ERROR_SECONDS = 0.2
_MAX_DOUBTFUL_TIMES = 8
_STOP_SIGNALS = (signal.SIGINT, signal.SIGTERM)
# After these, the job is no longer ours.
_LOST = (NoMatch, NoValue, NoList)

_log = logging.getLogger("memlink")


def _is_hopeless(error: Error) -> bool:
    """The queue may be made later, and a slave may be promoted."""
    return (isinstance(error, (RequestError, AuthenticationError))
            and not isinstance(error, (NoList, ReadOnly)))


@dataclasses.dataclass(frozen=True)
class Job:
    """A claimed job. `mask` has the end of its first lease, its deliveries, and your own fields."""

    queue: bytes
    value: bytes
    mask: tuple[int, ...]

    @property
    def deliveries(self) -> int:
        """1 the first time."""
        return self.mask[1]


class _Receipt:
    """What names a claimed job among those with its value."""

    def __init__(self, job: Job) -> None:
        self.job = job
        self._claimed = self.renewed = time.monotonic()
        self._ends = [job.mask[0]]  # The job's due time is one of these. The first was confirmed.

    def condition(self) -> list[int | str]:
        return [",".join(map(str, self._ends)), *self.job.mask[1:]]

    def next_end(self) -> int:
        """A whole lease from now by the server's clock, whatever ours says."""
        return self.job.mask[0] + math.ceil((time.monotonic() - self._claimed) * 1000)

    def renew(self, end: int) -> None:
        self._ends = [end]
        self.renewed = self._claimed + (end - self.job.mask[0]) / 1000

    def add_doubtful(self, end: int) -> None:
        self._ends[1:] = [*self._ends[1:], end][-_MAX_DOUBTFUL_TIMES:]


class _Loop:
    """What the two workers share. They say how to ask, to pause, and to run the function."""

    def __init__(self, queues: Key | Sequence[Key], lease: Duration,
                 backoff: tuple[Duration, Duration], wait: Duration) -> None:
        keys = [queues] if isinstance(queues, (str, bytes)) else queues
        self._lease = words.milliseconds("lease", lease) / 1000
        self._first_backoff_ms, self._most_backoff_ms = (
            words.milliseconds("backoff", span) for span in backoff)
        if not keys or not self._lease or not words.milliseconds("wait", wait):
            raise bad_argument("a worker needs a queue, and a lease and a wait that are above 0")
        self._claim = commands.claim(keys[0], 1, lease, wait=wait, others=keys[1:])
        self._is_stopped = False
        self._last_error = ""

    def stop(self) -> None:
        """Makes `run` return once its present job is settled. Safe on any thread."""
        self._is_stopped = True

    async def _ask(self, request: Request[T]) -> T:
        raise NotImplementedError

    async def _pause(self) -> None:
        raise NotImplementedError

    async def _call_function(self, receipt: _Receipt) -> None:
        """Calls `_extend` now and then while it runs."""
        raise NotImplementedError

    async def _work(self) -> None:
        while not self._is_stopped:
            try:
                claimed = await self._ask(self._claim)
            except Error as error:
                if _is_hopeless(error):
                    raise
                if str(error) != self._last_error:
                    _log.warning("cannot claim a job, and will try again: %s", error)
                self._last_error = str(error)
                await self._pause()
                continue
            self._last_error = ""
            for row in claimed.rows:
                await self._work_on(_Receipt(Job(claimed.key, row.value, row.mask)))

    async def _work_on(self, receipt: _Receipt) -> None:
        job = receipt.job
        try:
            await self._call_function(receipt)
        except Exception:
            _log.exception("delivery %d of a job of '%s' has failed", job.deliveries,
                           printable(job.queue))
            doubled = self._first_backoff_ms << min(max(job.deliveries - 1, 0), 64)
            delay = round(min(doubled, self._most_backoff_ms) * random.uniform(0.75, 1))
            await self._settle(receipt, commands.mask(job.queue, job.value, f"now+{delay}",
                                                      only_if=receipt.condition()))
        else:
            await self._settle(receipt,
                               commands.remove(job.queue, job.value, only_if=receipt.condition()))

    async def _extend(self, receipt: _Receipt) -> bool:
        """Returns whether the job may still be ours."""
        job, end = receipt.job, receipt.next_end()
        try:
            await self._ask(commands.mask(job.queue, job.value, [end], only_if=receipt.condition()))
            receipt.renew(end)
        except Error as error:
            _log.warning("cannot extend a lease in '%s': %s", printable(job.queue), error)
            if in_doubt(error):
                receipt.add_doubtful(end)
            return not isinstance(error, _LOST)
        return True

    async def _settle(self, receipt: _Receipt, request: Request[None]) -> None:
        """A write in doubt is not repeated: that could hit another job with this value and mask."""
        while True:
            try:
                return await self._ask(request)
            except Error as error:
                if (in_doubt(error) or isinstance(error, _LOST) or _is_hopeless(error)
                        or time.monotonic() > receipt.renewed + self._lease):
                    _log.warning("a job of '%s' may be delivered again: %s",
                                 printable(receipt.job.queue), error)
                    return
            await self._pause()


class _Signals:
    """Stops the workers that run on the main thread. A second signal has its former effect."""

    def __init__(self) -> None:
        self._workers: list[_Loop] = []
        self._former: dict[int, Callable[..., object] | int] = {}

    @contextlib.contextmanager
    def stopping(self, worker: _Loop, is_wanted: bool) -> Iterator[None]:
        if not is_wanted or threading.current_thread() is not threading.main_thread():
            yield
            return
        if not self._workers:
            self._former = {number: signal.signal(number, self._stop) or signal.SIG_DFL
                            for number in _STOP_SIGNALS}
        self._workers.append(worker)
        try:
            yield
        finally:
            self._workers.remove(worker)
            if not self._workers:
                self._restore()

    def _stop(self, *_: object) -> None:
        self._restore()
        for worker in self._workers:
            worker.stop()

    def _restore(self) -> None:
        while self._former:
            signal.signal(*self._former.popitem())


_signals = _Signals()


class Worker(_Loop):
    """Calls `function` with each job of the queues, which are tried in order, one job at a time.

    If the function returns, the job is finished. If it raises, the job is due again after
    `backoff[0]`, which doubles with each delivery up to `backoff[1]`. `lease` is how soon the job
    of a worker that has died comes back; a thread extends it while the function runs. `wait` is how
    long each claim waits, and so how long an idle worker takes to stop. Numbers are seconds.
    """

    def __init__(self, client: Client, queues: Key | Sequence[Key],
                 function: Callable[[Job], object], *, lease: Duration = 30,
                 backoff: tuple[Duration, Duration] = (1, 600), wait: Duration = 1) -> None:
        # Its jobs would be finished without having run.
        if inspect.iscoroutinefunction(function) or not isinstance(client, Client):
            raise TypeError("an async function or client needs an AsyncWorker")
        super().__init__(queues, lease, backoff, wait)
        self._client, self._function = client, function

    def run(self, *, signals: bool = True) -> None:
        """Works until `stop()`, or on the main thread until SIGINT or SIGTERM.

        It logs errors to the logger "memlink" and goes on. It raises only if trying again cannot
        help, as with a wrong password or a list that is no queue.
        """
        with _signals.stopping(self, signals):
            finish(self._work())

    async def _ask(self, request: Request[T]) -> T:
        return self._client._take(request)

    async def _pause(self) -> None:
        time.sleep(_PAUSE_AFTER_ERROR_SECONDS)

    async def _call_function(self, receipt: _Receipt) -> None:
        done = threading.Event()

        def keep_lease() -> None:
            while not done.wait(self._lease / 3) and finish(self._extend(receipt)):
                pass
        keeper = threading.Thread(target=keep_lease, name="memlink-lease", daemon=True)
        keeper.start()
        try:
            if inspect.iscoroutine(self._function(receipt.job)):
                raise TypeError("an async function needs an AsyncWorker")
        finally:
            done.set()
            keeper.join()


class AsyncWorker(_Loop):
    """Worker for asyncio. To work on several jobs at once, gather several `run()`s of one worker.

    The lease is extended in the event loop, so the function must not block the loop for long.
    """

    def __init__(self, client: AsyncClient, queues: Key | Sequence[Key],
                 function: Callable[[Job], Awaitable[object]], *, lease: Duration = 30,
                 backoff: tuple[Duration, Duration] = (1, 600), wait: Duration = 1) -> None:
        if not isinstance(client, AsyncClient):
            raise TypeError("an AsyncWorker needs an AsyncClient")
        super().__init__(queues, lease, backoff, wait)
        self._client, self._function = client, function

    async def run(self, *, signals: bool = True) -> None:
        """As `Worker.run`. If it is cancelled, its job comes back after the lease."""
        with _signals.stopping(self, signals):
            await self._work()

    async def _ask(self, request: Request[T]) -> T:
        return await self._client._take(request)

    async def _pause(self) -> None:
        await asyncio.sleep(_PAUSE_AFTER_ERROR_SECONDS)

    async def _call_function(self, receipt: _Receipt) -> None:
        running = asyncio.ensure_future(self._function(receipt.job))
        try:
            while not (await asyncio.wait([running], timeout=self._lease / 3))[0]:
                if not await self._extend(receipt):
                    break
            await running
        finally:
            running.cancel()
