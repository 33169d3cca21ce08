"""`Program`, a function that calls a library, and how one is made from scripts and from others.

A script such as a doctest shows calls with literal arguments. Those become the parameters of a
function, so that it can be run on other values, and its result passed on to another function.
"""

import ast
import builtins
import copy
import keyword
from collections.abc import Iterable, Iterator, Mapping
from contextlib import suppress
from dataclasses import dataclass, replace
from itertools import count
from textwrap import indent
from typing import Any, Self

from core.llm.code_blocks import parse_python
from synth.library.api import Api, Name
from synth.library.values import literal

_MOST_STATEMENTS, _MOST_PARAMETERS, _LONGEST_RANGE = 4, 4, 12


@dataclass(frozen=True, kw_only=True)
class Case:
    """Arguments, and what a program returned for them."""

    arguments: tuple[Any, ...]
    result: Any

    def assertion(self, function: str) -> str:
        return f"assert {call_of(function, self.arguments)} == {literal(self.result)}"


@dataclass(frozen=True, kw_only=True)
class Program:
    """A function without a name, and the arguments that its source gave it."""

    calls: tuple[Name, ...]  # the names of the library that it uses
    parameters: tuple[str, ...]
    arguments: tuple[Any, ...]
    statements: tuple[str, ...] = ()
    result: str  # the expression that it returns
    imports: tuple[str, ...] = ()  # of other modules

    def code(self, function: str) -> str:
        modules: dict[str, set[str]] = {}
        for name in self.calls:
            modules.setdefault(name.module, set()).add(name.imported)
        own = (f"from {key} import {', '.join(sorted(modules[key]))}" for key in sorted(modules))
        body = indent("\n".join([*self.statements, f"return {self.result}"]), "    ")
        head = "\n".join([*self.imports, *own])
        return f"{head}\n\ndef {function}({', '.join(self.parameters)}):\n{body}"

    @property
    def operations(self) -> list[str]:
        """The paths of what it calls. Making an object counts only if nothing else is done."""
        paths = [name.path for name in self.calls if name.kind != "class"]
        return paths or [name.path for name in self.calls]

    def identifiers(self) -> set[str]:
        """Return every name in the program, so that a new one can avoid them."""
        nodes = ast.walk(ast.parse(self.code("_")))
        return {*self.parameters, *(node.id for node in nodes if isinstance(node, ast.Name))}

    def substituted(self, expressions: Mapping[str, str]) -> Self:
        """Return the program with an expression in place of each of some variables."""

        class Substitute(ast.NodeTransformer):
            def visit_Name(self, node: ast.Name) -> ast.AST:
                return ast.parse(expressions.get(node.id, node.id), mode="eval").body

        def changed(code: str) -> str:
            return ast.unparse(Substitute().visit(ast.parse(code)))

        return replace(
            self,
            parameters=tuple(expressions.get(name, name) for name in self.parameters),
            statements=tuple(map(changed, self.statements)),
            result=changed(self.result),
        )

    def with_constant(self, position: int) -> Self:
        """Return the program with one parameter's argument in its place."""
        others = [n for n in range(len(self.parameters)) if n != position]
        return replace(
            self.substituted({self.parameters[position]: literal(self.arguments[position])}),
            parameters=tuple(self.parameters[n] for n in others),
            arguments=tuple(self.arguments[n] for n in others),
        )

    def then(self, other: Self) -> Self:
        """Return the program that gives this one's result to `other`, as its first argument."""
        taken = self.identifiers() | other.identifiers()
        own = {*other.parameters, *_assigned(other.statements)}
        other = other.substituted({n: unused(n, taken) for n in own & self.identifiers()})
        if other.statements or len(self.result) > 40:
            between = unused("result", taken)
            steps = (*self.statements, f"{between} = {self.result}")
        else:
            between, steps = self.result, self.statements
        rest = other.substituted({other.parameters[0]: between})
        return replace(
            self,
            calls=tuple(dict.fromkeys([*self.calls, *other.calls])),
            parameters=(*self.parameters, *other.parameters[1:]),
            arguments=(*self.arguments, *other.arguments[1:]),
            statements=(*steps, *rest.statements),
            result=rest.result,
            imports=tuple(dict.fromkeys([*self.imports, *other.imports])),
        )


def call_of(function: str, arguments: Iterable[Any]) -> str:
    return f"{function}({', '.join(map(literal, arguments))})"


def unused(name: str, taken: set[str]) -> str:
    """Return `name`, or with a number if that is taken by the program or by Python."""
    options = (f"{name}{number if number > 1 else ''}" for number in count(1))
    return next(
        one
        for one in options
        if not (one in taken or keyword.iskeyword(one) or hasattr(builtins, one))
    )


def programs_in(script: str, subject: Name, api: Api) -> Iterator[Program]:
    """Yield a program for each call of `subject` in `script`, and for each result that uses one."""
    tree = parse_python(script)
    statements = [_WithoutModules(api).visit(one) for one in tree.body] if tree else []
    for position, statement in enumerate(statements):
        for value in _results_in(statement, subject):
            needed = _needed_by(value, statements[:position])
            program = _program(copy.deepcopy(needed), copy.deepcopy(value), subject, api)
            size = len(program.parameters) if program and subject in program.calls else 0
            if program and 0 < size <= _MOST_PARAMETERS:
                yield program


def _results_in(statement: ast.stmt, subject: Name) -> list[ast.expr]:
    """Return the bare calls of `subject`, or if there is none, what the statement prints."""
    if not isinstance(statement, ast.Expr | ast.Assign):
        return []
    calls = (node for node in ast.walk(statement) if isinstance(node, ast.Call))
    own: list[ast.expr] = [call for call in calls if _called_by(call) == subject.called]
    match statement:
        case ast.Expr(ast.Call(ast.Name("print"), [ast.Compare()])):
            return own
        case ast.Expr(ast.Call(ast.Name("print"), [printed])) if not own or subject.kind == "class":
            return [*own, printed]
    return own


def calls_spelled_in(tree: ast.AST) -> set[str]:
    """Return how the calls in some code are spelled."""
    return {_called_by(node) for node in ast.walk(tree) if isinstance(node, ast.Call)}


def _called_by(call: ast.Call) -> str:
    """Return what stands before a call's parentheses, after any dot."""
    return getattr(call.func, "id", None) or getattr(call.func, "attr", "")


class _WithoutModules(ast.NodeTransformer):
    """Turns `toolz.first` into `first`, since a program imports each name."""

    def __init__(self, api: Api) -> None:
        self._api = api

    def visit_Attribute(self, node: ast.Attribute) -> ast.AST:
        owner = ast.unparse(node.value)
        for name in self._api.called(node.attr):
            if name.kind != "method" and f".{owner}." in f".{name.module}.":
                return ast.Name(node.attr, ast.Load())
        return self.generic_visit(node)


def _needed_by(value: ast.expr, earlier: list[ast.stmt]) -> list[ast.stmt]:
    """Return the statements that make or change the variables of `value`, in their order."""
    wanted, needed = _loaded(value), list[ast.stmt]()
    for statement in reversed(earlier):
        match statement:
            case ast.Expr(ast.Call(ast.Attribute(ast.Name(owner)))) | ast.Assign(
                [ast.Subscript(ast.Name(owner))]
            ):
                bound, is_needed = set[str](), owner in wanted
            case ast.Assign([ast.Name(name)]) | ast.FunctionDef(name):
                bound, is_needed = {name}, name in wanted
            case ast.Import(aliases) | ast.ImportFrom(_, aliases):
                statement = copy.copy(statement)
                statement.names = [one for one in aliases if (one.asname or one.name) in wanted]
                bound, is_needed = set(), bool(statement.names)
            case _:
                continue
        if is_needed:
            wanted = wanted - bound | _loaded(statement)
            needed.insert(0, statement)
    return needed


def _program(needed: list[ast.stmt], value: ast.expr, subject: Name, api: Api) -> Program | None:
    imports = [one for one in needed if isinstance(one, ast.Import | ast.ImportFrom)]
    others = tuple(ast.unparse(one) for one in imports if api.title not in ast.unparse(one))
    body = [one for one in needed if one not in imports]
    calls = _calls_in([*body, value], subject, api)
    match body, value:
        # A teacher's whole function, with a call of it.
        case [ast.FunctionDef(name, given, [*steps, ast.Return(returned)])], ast.Call(
            ast.Name(called), values, []
        ) if returned and name == called:
            with suppress(ValueError):
                return Program(
                    calls=calls,
                    parameters=tuple(one.arg for one in given.args),
                    arguments=tuple(map(_value_of, values)),
                    statements=tuple(ast.unparse(one) for one in steps if not _is_docstring(one)),
                    result=ast.unparse(returned),
                    imports=others,
                )
    if len(body) > _MOST_STATEMENTS:
        return None
    lifting = _Lifting(calls, {*_loaded(value), *(name for one in body for name in _loaded(one))})
    statements = tuple(ast.unparse(one) for one in map(lifting.visit, body) if one)
    result = ast.unparse(lifting.visit(value))
    return Program(
        calls=calls,
        parameters=tuple(lifting.parameters),
        arguments=tuple(lifting.parameters.values()),
        statements=statements,
        result=result,
        imports=others,
    )


def _calls_in(nodes: Iterable[ast.AST], subject: Name, api: Api) -> tuple[Name, ...]:
    """Return the library's names in `nodes`. Of several with one spelling, the nearest is meant."""
    inner = [one for node in nodes for one in ast.walk(node)]
    stored = {
        one.id for one in inner if isinstance(one, ast.Name) and isinstance(one.ctx, ast.Store)
    }
    found = []
    for node in (one for one in inner if isinstance(one, ast.Name) and one.id not in stored):
        meant = [name for name in api.called(node.id) if name.kind != "method"]
        found += sorted(meant, key=lambda name: name.module != subject.module)[:1]
    for method in (one.attr for one in inner if isinstance(one, ast.Attribute)):
        found += [
            api.names[path] for one in found if (path := f"{one.path}.{method}") in api.names
        ][:1]
    return tuple(dict.fromkeys(found))


class _Lifting(ast.NodeTransformer):
    """Turns the literals that are assigned, or given to the library, into parameters."""

    def __init__(self, calls: tuple[Name, ...], taken: set[str]) -> None:
        self._calls, self._taken = {name.called: name for name in calls}, taken
        self.parameters: dict[str, Any] = {}

    def visit_Assign(self, node: ast.Assign) -> ast.AST | None:
        if isinstance(target := node.targets[0], ast.Name) and target.id not in self.parameters:
            with suppress(ValueError):
                self.parameters[target.id] = _value_of(node.value)
                return None
        return self.generic_visit(node)

    def visit_Lambda(self, node: ast.AST) -> ast.AST:
        return node

    visit_FunctionDef = visit_Lambda

    def visit_Call(self, node: ast.Call) -> ast.AST:
        node.func = self.visit(node.func)
        name = self._calls.get(_called_by(node))
        if not name:
            return self.generic_visit(node)
        labels = [one.name for one in name.parameters] or ["value"]
        node.args = [
            self._lifted(one, labels[min(n, len(labels) - 1)]) for n, one in enumerate(node.args)
        ]
        for one in node.keywords:
            one.value = self._lifted(one.value, one.arg or "options")
        return node

    def _lifted(self, node: ast.expr, label: str) -> Any:
        with suppress(ValueError):
            if not isinstance(value := _value_of(node), bool | None):  # A flag is part of the task.
                label = unused(label, self._taken | {*self.parameters})
                self.parameters[label] = value
                return ast.Name(label, ast.Load())
        return self.visit(node)


def _value_of(node: ast.expr) -> Any:
    """Return the plain value that `node` spells, or raise ValueError. A short range is a list."""
    try:
        match node:
            case ast.Call(ast.Name("range"), limits, []):
                return [*range(*map(ast.literal_eval, limits))[:_LONGEST_RANGE]]
            case ast.Call(ast.Name("iter" | "list"), [inner], []):
                return [*_value_of(inner)]
        return ast.literal_eval(node)
    except (TypeError, SyntaxError, MemoryError, RecursionError) as error:
        raise ValueError from error


def _is_docstring(statement: ast.stmt) -> bool:
    return isinstance(statement, ast.Expr) and isinstance(statement.value, ast.Constant)


def _loaded(node: ast.AST) -> set[str]:
    names = (one for one in ast.walk(node) if isinstance(one, ast.Name))
    return {one.id for one in names if not isinstance(one.ctx, ast.Store)}


def _assigned(statements: Iterable[str]) -> set[str]:
    names = (one for code in statements for one in ast.walk(ast.parse(code)))
    return {one.id for one in names if isinstance(one, ast.Name) and isinstance(one.ctx, ast.Store)}
