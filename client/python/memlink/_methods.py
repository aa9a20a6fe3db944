"""The single commands as methods, once for all the classes that have them."""

import inspect
from collections.abc import Callable, Coroutine
from typing import Any, Generic, ParamSpec, Protocol, TypeVar, cast, overload

from . import _commands as commands
from ._commands import Request
from ._errors import Error
from ._node import Call

P = ParamSpec("P")
T = TypeVar("T")


class Result(Generic[T]):
    """The outcome of a command in a pipeline, once that has run."""

    __slots__ = ("_call",)

    def __init__(self, call: Call) -> None:
        self._call = call

    @property
    def error(self) -> Error | None:
        """What the command would have raised on its own, or None."""
        if not self._call.settled:
            raise RuntimeError("the pipeline has not run this command")
        return self._call.error

    @property
    def value(self) -> T:
        """What the command returns. Raises its error if it failed."""
        if error := self.error:
            raise error.with_traceback(None)
        return cast(T, self._call.value)


class _Method(Protocol[P, T]):
    """Tells a type checker what a command returns in each kind of class."""

    @overload
    def __get__(self, instance: "AtOnce", owner: Any) -> Callable[P, T]: ...

    @overload
    def __get__(self, instance: "Queued", owner: Any) -> Callable[P, Result[T]]: ...

    @overload
    def __get__(self, instance: "Awaited", owner: Any) -> Callable[P, Coroutine[Any, Any, T]]: ...

    @overload
    def __get__(self, instance: None, owner: Any) -> Callable[..., Any]: ...


def _method(build: Callable[P, Request[T]]) -> _Method[P, T]:
    def run(self: "_Commands", /, *args: P.args, **kwargs: P.kwargs) -> Any:
        return self._take(build(*args, **kwargs))
    # So help() and editors show the command's name, parameters and docstring.
    method: Any = run
    parameters = inspect.signature(build).parameters.values()
    method.__signature__ = inspect.Signature(
        [inspect.Parameter("self", inspect.Parameter.POSITIONAL_ONLY), *parameters])
    method.__name__ = method.__qualname__ = build.__name__
    method.__doc__ = build.__doc__
    return cast(_Method[P, T], method)


class _Commands:
    def _take(self, request: Request[Any]) -> Any:
        raise NotImplementedError

    create = _method(commands.create)
    insert = _method(commands.insert)
    minsert = _method(commands.minsert)
    put = _method(commands.put)
    remove = _method(commands.remove)
    update = _method(commands.update)
    mask = _method(commands.mask)
    adjust = _method(commands.adjust)
    tag = _method(commands.tag)
    pop = _method(commands.pop)
    claim = _method(commands.claim)
    delmask = _method(commands.delmask)
    alter = _method(commands.alter)
    rename = _method(commands.rename)
    rmkey = _method(commands.rmkey)
    expire = _method(commands.expire)
    range = _method(commands.range)
    next = _method(commands.next)
    find = _method(commands.find)
    rank = _method(commands.rank)
    count = _method(commands.count)
    stat = _method(commands.stat)

    ping = _method(commands.ping)
    dump = _method(commands.dump)
    clean = _method(commands.clean)
    digest = _method(commands.digest)
    config_get = _method(commands.config_get)
    config_set = _method(commands.config_set)
    role = _method(commands.role)
    role_master = _method(commands.role_master)
    role_slave = _method(commands.role_slave)
    stats = _method(commands.stats)

    get = _method(commands.get)
    gets = _method(commands.gets)
    set = _method(commands.set)
    add = _method(commands.add)
    replace = _method(commands.replace)
    cas = _method(commands.cas)
    delete = _method(commands.delete)
    touch = _method(commands.touch)
    incr = _method(commands.incr)
    decr = _method(commands.decr)


class AtOnce(_Commands):
    """Each command runs, and returns its value."""


class Queued(_Commands):
    """Each command returns a Result, and runs later."""


class Awaited(_Commands):
    """Each command returns a coroutine."""
