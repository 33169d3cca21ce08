"""Running Python tests against a program: in a process of their own if they can, else in its.

Either way the tests are a module apart, as under pytest. They can use the program's names without
importing them, but it cannot replace their built-ins or the finished helpers of the task.
"""

import builtins
import gc
import importlib
import sys
from collections.abc import Callable, Iterable
from functools import partial
from types import ModuleType
from typing import Any

from . import guards, isolation, remote
from .confinement import EXCEPTION, Ending, Fork, conceal, examined, limit_memory, open_streams
from .details import GIVEN, PROGRAM, TESTS, frames_of
from .loading import MODULE, Loaded, Program
from .remote import LOST, Remote
from .script import CANDIDATE, LIBRARIES, Script
from .watching import Watch

_BUILTINS = dict(vars(builtins))
_PATCHED = ("input", "open", "print")  # Tests see these as they are now, since they may mock them.
_collecting: Any = None  # the module that runs pytest, which takes long to import


def judged(
    work: Callable[["Bench"], str], program: Program, *streams: int, is_apart: bool
) -> Ending:
    """Run `work` in a fork, with `streams` as the standard input and output of tests and program.

    If they are to be apart and cannot be, the status is `remote.NOT_PLAIN`.
    """
    if not is_apart:
        return examined(lambda fork: work(Bench(program, fork, None)), *streams)
    with isolation.started(partial(remote.serve, program), *streams) as process:
        ending = examined(lambda fork: work(Bench(program, fork, process.line)), *streams)
        if ending.status == LOST:
            return process.failure()._replace(reached=ending.reached)
    return ending


def prepare(scripts: Iterable[Script]) -> None:
    """In the server, import pytest if one of the scripts needs it."""
    global _collecting
    if not _collecting and any(script.needs_pytest for script in scripts):
        from . import collecting as _collecting

        _collecting.warm_up()
        gc.freeze()


class Bench:
    """In the tests' process, a program and the means to run tests on it.

    With `line`, the program is at its other end.
    """

    def __init__(self, program: Program, fork: Fork, line: isolation.Line | None) -> None:
        self.fork, self._program = fork, program
        self.watch = Watch(fork.reach)
        self.names: dict[str, Any] = {}  # the globals of the latest tests
        fork.grace = program.grace
        if line:
            conceal()
        limit_memory(program.memory_gb)
        open_streams()
        most_bytes = int((program.memory_gb or 4) * 2**30)
        self._subject = Remote(line, fork, most_bytes) if line else Loaded(program, fork)

    def load(self) -> None:
        """Run the task's own code and the program."""
        if isinstance(self._subject, Loaded):
            sys.modules["__main__"] = self._subject.module
            guards.forbid_prying(PROGRAM)
        self._subject.load()
        self.next_case()

    def next_case(self) -> None:
        """Undo the program's changes to the built-ins, and give it its whole time limit again."""
        if isinstance(self._subject, Remote):
            self._subject.restart_clock()
        else:
            guards.restore()

    def run(self, script: Script) -> None:
        """Run tests to their end, and raise the error of the first that fails."""
        module = ModuleType("__main__")
        self.names = vars(module)
        self.names["__builtins__"] = scope = self._scope(script)
        self.fork.sources[TESTS] = [(TESTS, script.source)]
        if script.entry_point:
            self._find_entry_point(script, scope)
        try:
            for part in script.body:
                exec(part, self.names)
                self._share_classes(script)
        except SystemExit as ending:
            if ending.code or frames_of(ending, self.fork.sources)[-1][0] != TESTS:
                raise
        exec(script.checks, self.names)
        if script.needs_pytest:
            from_program = {*script.from_program, *script.imported}
            _collecting.run(module, script.not_tests | from_program, self.fork.sources.keys())

    def value_of(self, expression: Any) -> Any:
        """Evaluate an expression among the program's names."""
        assert isinstance(self._subject, Loaded)
        return _BUILTINS["eval"](expression, dict(vars(self._subject.module)))

    def _scope(self, script: Script) -> "_Scope":
        """Return what the tests see beyond their own globals, and let them import the program."""
        scope = _Scope(self._subject.find, _BUILTINS | guards.NAMES | self.watch.names())
        scope.update({name: importlib.import_module(name) for name in LIBRARIES & script.names})
        for name in (*script.from_program, *_PATCHED):
            scope.pop(name, None)
        if isinstance(self._subject, Loaded):
            module, given = self._subject.module, self._subject.given
        else:
            scope[guards.HONEST] = lambda value: value  # A copy has no `__eq__` of the program's.
            module, given = _StandIn(self._subject.find), self._given_here(script, scope)
        scope.update({name: given[name] for name in script.helpers})
        for name in (*script.modules, "__main__"):  # as in mock.patch("__main__.helper")
            _register(name, module)
        return scope

    def _given_here(self, script: Script, scope: "_Scope") -> dict[str, Any]:
        """Run the task's own code. Where it calls an unfinished function, it gets the program's."""
        if not script.helpers:
            return {}
        self.fork.load(GIVEN, self._program.given, names := {"__builtins__": scope})
        for name in {*script.stubs, *script.from_program} & names.keys():
            del names[name]
        return names

    def _find_entry_point(self, script: Script, scope: "_Scope") -> None:
        try:
            self._subject.find(script.subject)
        except KeyError:
            missing = f"The program does not define {script.subject}."
            self.fork.end(EXCEPTION, error=lambda: missing)
        scope[CANDIDATE] = _BUILTINS["eval"](script.entry_point, {"__builtins__": scope})

    def _share_classes(self, script: Script) -> None:
        """Let the program use a class that only the tests define, such as LeetCode's ListNode."""
        if isinstance(self._subject, Loaded):
            for name in script.classes & self.names.keys():
                vars(self._subject.module).setdefault(name, self.names[name])


class _Scope(dict[str, Any]):
    """The built-ins of the tests. Any other name is looked up in the program."""

    def __init__(self, find: Callable[[str], Any], names: dict[str, Any]) -> None:
        super().__init__(names)
        self._find = find

    def __missing__(self, name: str) -> Any:
        if name in _PATCHED:
            return vars(builtins)[name]
        try:
            return self._find(name)
        except KeyError:
            return _BUILTINS[name]


class _StandIn(ModuleType):
    """The program's module, for tests in another process to import."""

    def __init__(self, find: Callable[[str], Any]) -> None:
        super().__init__(MODULE)

        def look_up(name: str) -> Any:
            try:
                if not name.startswith("__"):
                    return find(name)
            except KeyError:
                pass
            raise AttributeError(f"module '{MODULE}' has no attribute '{name}'")

        vars(self)["__getattr__"] = look_up


def _register(name: str, module: ModuleType) -> None:
    """Make `module` importable as `name`, which may be inside packages that do not exist."""
    sys.modules[name] = module
    package, _, last = name.rpartition(".")
    if package:
        _register(package, ModuleType(package))
        setattr(sys.modules[package], last, module)
