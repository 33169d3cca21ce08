"""Letting Python tests call a program that runs in another process.

Plain arguments and results are copied. Any other result stays where it is, and the tests get a
`Proxy` for it. A proxy equals no plain value, and the program never learns what it was compared to.
"""

import operator
import sys
from collections import deque
from collections.abc import Callable, Iterator
from functools import cache
from itertools import islice
from typing import Any, NoReturn
from unittest import SkipTest

from . import details, values
from .confinement import DOUBT, TIMEOUT, Fork, flush_output, limit_memory, open_streams
from .isolation import Line, TooLong
from .loading import Loaded, Program

# Two statuses of the tests' process: the program has ended, or they have to run in its process.
LOST, NOT_PLAIN = "lost", "not_plain"
# A call takes some 50 microseconds longer here, which must not cost a right program its time limit.
_MOST_CALLS = 2000
_TURN_SECONDS = 0.02  # On a busy machine, each request waits twice for a core.
_SINGLE_STEPS = 64  # An iterator is read ahead only after this many items.
_MUTABLE = (list, dict, set, bytearray, deque)


class Remote:
    """In the tests' process, the program. It is used as `loading.Loaded` is."""

    def __init__(self, line: Line, fork: Fork, most_bytes: int) -> None:
        self._line, self._fork, self._most_bytes = line, fork, most_bytes
        self._proxies: dict[str, Proxy] = {}
        self._functions: dict[str, Proxy] = {}
        self._period = self._calls = 0

    def load(self) -> None:
        self.ask("load")

    def restart_clock(self) -> None:
        """Give the program its whole time limit again."""
        self._period, self._calls = self._period + 1, 0

    def find(self, name: str) -> Any:
        """Return what the program calls `name`. Raise KeyError if it has no such thing."""
        if name in self._functions:
            return self._functions[name]
        if isinstance(found := self.ask("find", name), Proxy):
            self._functions[name] = found
        return found

    def call(self, function: "Proxy", arguments: tuple[Any, ...], named: dict[str, Any]) -> Any:
        """Call one of the program's functions, and repeat its changes to the arguments here."""
        self._calls += 1
        if self._calls > _MOST_CALLS:
            self.give_up()
        given = [*arguments, *named.values()]
        result, changed, same, error = self.ask("call", function, given, [*named])
        for old, new in zip(given, changed, strict=False):
            _refill(old, new)
        if error:
            raise _rebuilt(*error)
        return result if same is None else given[same]

    def ask(self, operation: str, *arguments: Any) -> Any:
        """Have the program's process do one of the operations of `_Servant`."""
        request = values.dump((self._period, operation, arguments), self._handle_of, exact=True)
        flush_output()
        self._fork.allow_wait(_TURN_SECONDS)
        try:
            self._line.send(request)
            result, error = values.load(self._line.receive(self._most_bytes), self._proxy_for)
        except (EOFError, ConnectionError, TooLong):
            self._fork.end(LOST)
        if error:
            raise _rebuilt(*error)
        return result

    def give_up(self) -> NoReturn:
        """End, so that the tests run again in the program's process."""
        self._fork.end(NOT_PLAIN)

    def _handle_of(self, value: Any) -> str:
        return value._handle if isinstance(value, Proxy) else self.give_up()

    def _proxy_for(self, handle: str) -> "Proxy":
        return self._proxies.setdefault(handle, _proxy_class(handle.split()[0])(self, handle))


def _asking(operation: str) -> Callable[..., Any]:
    return lambda proxy, *arguments: proxy._program.ask(operation, proxy, *arguments)


def _between_proxies(operation: str) -> Callable[..., Any]:
    """Return an operator that is passed on only if the program has both operands already."""
    ask = _asking(operation)
    return lambda a, b: ask(a, b) if isinstance(b, Proxy) else NotImplemented


class Proxy:
    """Stands for an object of the program, such as a function or a generator."""

    __slots__ = ("_handle", "_program")

    def __init__(self, program: Remote, handle: str) -> None:
        self._program, self._handle = program, handle

    def __call__(self, *arguments: Any, **named: Any) -> Any:
        return self._program.call(self, arguments, named)

    def __getattr__(self, name: str) -> Any:
        if name.startswith("_"):  # Libraries probe for these, and would trust the answer.
            raise AttributeError(name)
        return self._program.ask("getattr", self, name)

    def __iter__(self) -> Iterator[Any]:
        iterator, count = self._program.ask("iter", self), 0
        while items := self._program.ask("take", iterator, 1 if count < _SINGLE_STEPS else count):
            count += len(items)
            yield from items

    __repr__, __str__, __hash__ = map(_asking, ("shown", "str", "hash"))
    __bool__, __int__, __float__ = map(_asking, ("bool", "int", "float"))
    __len__, __next__, __getitem__ = map(_asking, ("len", "next", "getitem"))
    __eq__, __lt__, __le__ = map(_between_proxies, ("eq", "lt", "le"))
    __add__, __sub__, __mul__ = map(_between_proxies, ("add", "sub", "mul"))


@cache
def _proxy_class(name: str) -> type[Proxy]:
    """Return a proxy's class under the name of the real one, which error messages then give."""
    return type(name, (Proxy,), {"__slots__": ()})


def _refill(old: Any, new: Any) -> None:
    """Give a mutable argument the contents that the program has left in its copy."""
    if type(old) is not type(new):
        return
    if isinstance(old, tuple):
        for pair in zip(old, new, strict=False):
            _refill(*pair)
    elif isinstance(old, _MUTABLE):
        old.clear()
        old.update(new) if isinstance(old, dict | set) else old.extend(new)
    elif type(old).__name__ == "ndarray":
        old[...] = new


def _rebuilt(name: str, bases: list[str], message: Proxy, frames: list[Any]) -> Exception:
    """Return an error that reads as the program's does, and is caught by the same library classes.

    It is never one that skips a test or ends the process.
    """
    base = next(filter(None, map(_error_class, bases)), Exception)
    members = {"__str__": lambda _: str(message), "__init__": Exception.__init__}
    error: Exception = type(name, (base,), members | {"program_frames": frames})()
    return error


def _error_class(path: str) -> type | None:
    module, _, name = path.rpartition(".")
    kind = getattr(sys.modules.get(module), "__dict__", {}).get(name)
    if not (isinstance(kind, type) and issubclass(kind, Exception)):
        return None
    return None if issubclass(kind, SkipTest) or "pytest" in module else kind


def serve(program: Program, line: Line, fork: Fork) -> str:
    """In the program's process, do what the tests ask until they hang up."""
    limit_memory(program.memory_gb)
    open_streams()
    fork.grace = program.grace
    servant, period, began = _Servant(program, fork), 0, 0.0
    while True:
        asked_period, operation, arguments = values.load(line.receive(), servant.objects.get)
        if asked_period != period:
            period, began = asked_period, fork.used
        seconds = (operation == "load" and program.loading_seconds) or program.seconds
        reply = fork.call(seconds, servant.answer, operation, arguments)
        if fork.used - began > seconds:
            return TIMEOUT + DOUBT
        fork.leave_if_forked()
        flush_output()
        line.send(fork.call(program.seconds, servant.packed, reply))


class _Message:
    """An error's message, which is made only on request, since that may run the program's code."""

    def __init__(self, error: BaseException) -> None:
        self._error = error

    def __str__(self) -> str:
        return str(self._error)


class _Servant:
    """The operations on a program, with the objects that the tests hold proxies for."""

    def __init__(self, program: Program, fork: Fork) -> None:
        self.objects: dict[str, Any] = {}
        self._fork, loaded = fork, Loaded(program, fork)
        self._operations: dict[str, Callable[..., Any]] = {
            **{f.__name__: f for f in (getattr, iter, next, len, str, hash, bool, int, float)},
            **{name: vars(operator)[name] for name in ("getitem", "eq", "lt", "le")},
            **{name: vars(operator)[name] for name in ("add", "sub", "mul")},
            **{"load": loaded.load, "find": loaded.find, "call": self._call},
            "shown": details.shown,
            "take": lambda iterator, count: list(islice(iterator, count)),
        }

    def answer(self, operation: str, arguments: tuple[Any, ...]) -> tuple[Any, Any]:
        """Return the result of an operation, and None or a description of its error."""
        try:
            return self._operations[operation](*arguments), None
        except BaseException as error:
            return None, self._described(error)

    def packed(self, reply: Any) -> bytes:
        return values.dump(reply, self._handle_of)

    def _call(self, function: Any, given: list[Any], names: list[str]) -> tuple[Any, ...]:
        count, before = len(given) - len(names), self.packed(given)
        named = dict(zip(names, given[count:], strict=True))
        try:
            result, error = function(*given[:count], **named), None
        except BaseException as raised:
            result, error = None, self._described(raised)
        is_given = (n for n, one in enumerate(given) if one is result and isinstance(one, _MUTABLE))
        return result, given * (self.packed(given) != before), next(is_given, None), error

    def _described(self, error: BaseException) -> tuple[Any, ...]:
        """Return the arguments of `_rebuilt`."""
        kind = type(error)
        if kind is MemoryError:
            self._fork.fail(error)
        bases = [f"{base.__module__}.{base.__name__}" for base in kind.__mro__]
        frames = details.frames_of(error, self._fork.sources)
        return kind.__name__, bases, _Message(error), frames

    def _handle_of(self, value: Any) -> str:
        self.objects[handle := f"{type(value).__name__} {id(value)}"] = value
        return handle
