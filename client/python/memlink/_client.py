"""Client, which runs each command at once, and Pipeline, which sends many together."""

import copy
import itertools
import ssl
from collections.abc import Iterable, Iterator, Sequence
from typing import TypeVar, cast

from . import _commands as commands
from . import _words as words
from ._cluster import ClusterRouter
from ._commands import Request
from ._connection import Options
from ._errors import OutcomeUnknown, bad_argument, in_doubt, too_large
from ._io import BLOCKING, Io, finish
from ._merge import Merge
from ._methods import AtOnce, Queued, Result
from ._node import Call
from ._paging import Pager
from ._replies import MergedPage, Row
from ._routing import Router, Shard
from ._words import Filter, Key, KeySpace, Select

C = TypeVar("C", bound="BaseClient")
T = TypeVar("T")
K = TypeVar("K", str, bytes)

_MAX_PIPELINE_COMMANDS = 1_000_000
# So many of the longest keys fit a line of 8 KiB, and as many items of 1 MiB the default reply.
_KEYS_PER_GET = 30


def _login(user: str | None, password: str | None) -> bytes | None:
    if user is None and password is None:
        return None
    if user is None or not password:
        raise bad_argument("give both a user and a password, or neither")
    return words.word("user", user) + b" " + words.value(password)


class BaseClient:
    """What Client and AsyncClient share: their servers, options and connections."""

    def __init__(self, servers: str | Shard | Sequence[str | Shard] = "127.0.0.1:11211", *,
                 timeout: float = 10, connect_timeout: float = 5, user: str | None = None,
                 password: str | None = None, tls: bool | ssl.SSLContext = False,
                 tls_hostname: str | None = None, hash_tags: bool = False,
                 max_reply_bytes: int = 64 << 20) -> None:
        if not isinstance(tls, (bool, ssl.SSLContext)):
            raise TypeError(f"tls must be a bool or an SSLContext, not {type(tls).__name__}")
        if tls_hostname is not None and not tls:
            raise bad_argument("tls_hostname needs tls")
        words.number("max_reply_bytes", max_reply_bytes, 1024)
        options = Options(
            words.seconds("timeout", timeout), words.seconds("connect_timeout", connect_timeout),
            _login(user, password), ssl.create_default_context() if tls is True else tls or None,
            tls_hostname, max_reply_bytes)
        given = [servers] if isinstance(servers, (str, Shard)) else servers
        shards = [shard if isinstance(shard, Shard) else Shard(shard) for shard in given]
        self._router: Router | ClusterRouter = Router(shards, hash_tags, options)
        self._use_slaves = True

    @classmethod
    def cluster(cls: type[C], seeds: str | Sequence[str], *, retry_time: float = 15,
                read_from_slaves: bool = False, timeout: float = 5, connect_timeout: float = 5,
                user: str | None = None, password: str | None = None,
                tls: bool | ssl.SSLContext = False, tls_hostname: str | None = None,
                max_reply_bytes: int = 64 << 20) -> C:
        """A client that routes by a cluster's table, which it fetches from one of the `seeds`.

        A command that a move or a failover refuses is repeated for up to `retry_time` seconds. A
        write that may have taken effect never is. The other options are those of Client(), with a
        `timeout` that gives up on a silent master before its successor is ready.
        """
        client = cls(timeout=timeout, connect_timeout=connect_timeout, user=user, password=password,
                     tls=tls, tls_hostname=tls_hostname, max_reply_bytes=max_reply_bytes)
        client._router = ClusterRouter([seeds] if isinstance(seeds, str) else seeds, retry_time,
                                       client._router.options)
        client._use_slaves = read_from_slaves
        return client

    def __repr__(self) -> str:
        return f"<memlink.{type(self).__name__} {self._router}>"

    def close(self) -> None:
        """Closes the idle connections. A later command opens a new one."""
        self._router.close()

    def server(self: C, address: str) -> C:
        """A client with the same options that sends everything to one server."""
        view = copy.copy(self)
        view._router = self._router.only(address)
        return view

    def without_slaves(self: C) -> C:
        """A client on the same connections that reads from masters, and so sees every write."""
        view = copy.copy(self)
        view._use_slaves = False
        return view

    async def _run(self, io: Io, request: Request[T]) -> T:
        call = Call(request)
        await self._router.run(io, [call], self._use_slaves)
        if call.error:
            raise call.error
        return cast(T, call.value)


class Client(BaseClient, AtOnce):
    """MemLink's servers. It connects when it first needs to, and is safe across threads and forks.

    `servers` is an address, a Shard, or a list of either, over which keys are spread by ketama.
    `timeout` is the seconds to wait for each reply, and `connect_timeout` for each step of opening
    a connection. `tls=True` trusts the system's authorities; an SSLContext says otherwise.
    """

    def __enter__(self) -> "Client":
        return self

    def __exit__(self, *exception: object) -> None:
        self.close()

    def masters(self) -> list[str]:
        """The address of each shard's master."""
        return self._router.masters()

    def master_of(self, key: Key) -> str:
        """The address of the master that holds a key."""
        return self._router.master_of(words.key(key))

    def pipeline(self, *, raise_errors: bool = True) -> "Pipeline":
        """A batch of commands, which runs when its `with` block ends or on `execute()`."""
        return Pipeline(self, raise_errors)

    def pages(self, key: Key, filter: Filter = "*", size: int = 100, *, select: Select = "visible",
              desc: bool = False) -> Iterator[list[Row]]:
        """All passing elements in pages of up to `size`, keeping its place as the list changes."""
        words.number("size", size, 1, words.MAX_PAGE_ROWS)
        commands.range(key, filter, select=select)  # Refuses bad arguments before the first page.
        return Pager(self._take, key, filter, size, select, desc).pages()

    def rows(self, key: Key, filter: Filter = "*", *, select: Select = "visible",
             desc: bool = False) -> Iterator[Row]:
        """Like `pages`, but a row at a time."""
        pages = self.pages(key, filter, 1000, select=select, desc=desc)
        return itertools.chain.from_iterable(pages)

    def merge(self, keys: Iterable[Key], filter: Filter = "*", count: int = 100, cursor: str = "0",
              *, select: Select = "visible", desc: bool = False,
              unique: bool = False) -> MergedPage:
        """A page of up to 1,000 ordered lists on any shards, as if they were one.

        Missing lists count as empty. With `unique`, an element that several lists have shows once.
        """
        if isinstance(keys, (str, bytes)):
            raise TypeError("keys must be a collection of keys, not one key")
        checked = [words.key(key) for key in itertools.islice(keys, words.MAX_MERGE_KEYS + 1)]
        if len(checked) > words.MAX_MERGE_KEYS:
            raise too_large(f"a merge takes at most {words.MAX_MERGE_KEYS} keys")
        return Merge(self._router, self._use_slaves, checked, filter, count, cursor, select,
                     bool(desc), unique).page()

    def lists(self, prefix: Key = "") -> Iterator[bytes]:
        """The keys of all shards' lists that start with `prefix`, in no order."""
        yield from self._router.scan(commands.key_scan("lists", prefix))

    def items(self, prefix: Key = "") -> Iterator[bytes]:
        """The keys of all shards' items that start with `prefix`, in no order."""
        yield from self._router.scan(commands.key_scan("items", prefix))

    def rmprefix(self, prefix: Key, space: KeySpace, *, timeout: float = 600) -> int:
        """Removes the "lists" or the "items" of all shards whose keys start with `prefix`.

        Returns how many. It is not atomic, so after an error some may be gone.
        """
        counts: list[int] = []
        list(self._router.scan(commands.prefix_removal(prefix, space, timeout, counts)))
        return sum(counts)

    def cluster_table(self) -> str:
        """The server's reply to `cluster`. A cluster's client refreshes its own, and gives that."""
        return self._router.table().decode(errors="backslashreplace")

    def get_many(self, keys: Iterable[K]) -> dict[K, bytes]:
        """The values of those items that exist."""
        if isinstance(keys, (str, bytes)):
            raise TypeError("keys must be a collection of keys, not one key")
        checked = {key: words.key(key) for key in keys}
        groups: dict[int, list[bytes]] = {}
        for word in dict.fromkeys(checked.values()):
            groups.setdefault(self._router.group_of(word), []).append(word)
        with self.pipeline() as batch:
            results = [batch._take(commands.get_many(group[first:first + _KEYS_PER_GET]))
                       for group in groups.values()
                       for first in range(0, len(group), _KEYS_PER_GET)]
        found = {word: item for result in results for word, item in result.value.items()}
        return {key: found[word].value for key, word in checked.items() if word in found}

    def _take(self, request: Request[T]) -> T:
        return finish(self._run(BLOCKING, request))


class Batch(Queued):
    """What Pipeline and AsyncPipeline share."""

    def __init__(self, client: BaseClient, raise_errors: bool) -> None:
        self._client = client
        self._raise_errors = raise_errors
        self._calls: list[Call] = []

    async def _execute(self, io: Io) -> None:
        calls, self._calls = self._calls, []
        await self._client._router.run(io, calls, self._client._use_slaves)
        errors = [call.error for call in calls if call.error]
        if errors and self._raise_errors:
            raise max(errors, key=lambda e: (isinstance(e, OutcomeUnknown), in_doubt(e)))

    def _take(self, request: Request[T]) -> Result[T]:
        if len(self._calls) == _MAX_PIPELINE_COMMANDS:
            raise too_large(f"a pipeline holds {_MAX_PIPELINE_COMMANDS} commands; call execute()")
        self._calls.append(Call(request))
        return Result(self._calls[-1])


class Pipeline(Batch):
    """Has Client's single commands, each of which returns a Result. For one thread at a time.

    A batch is not atomic: a command that fails does not stop the others.
    """

    def __enter__(self) -> "Pipeline":
        return self

    def __exit__(self, kind: type[BaseException] | None, *exception: object) -> None:
        if kind is None:
            self.execute()
        self._calls = []

    def execute(self) -> None:
        """Runs the queued commands. Then raises the first error, or first of all one in doubt."""
        finish(self._execute(BLOCKING))
