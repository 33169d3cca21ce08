"""Listing a package's public functions, classes and methods from its source, with griffe."""

import re
from collections import deque
from collections.abc import Iterator
from functools import lru_cache
from pathlib import Path
from typing import Any

from core.errors import UserError, short_message
from synth.library.api import Name, Parameter

_NOT_PUBLIC = re.compile(r"_|(tests?|testing|conftest|setup)$|test_")
_POSITIONAL = ("positional-only", "positional or keyword", "variadic positional")


@lru_cache(maxsize=4)
def public_names(module: str, location: Path, _hash: str) -> tuple[list[Name], dict[str, str]]:
    """Walk the modules from the top, so that each object is met first under its shortest path."""
    import griffe

    try:
        top = griffe.load(
            module,
            search_paths=[location.parent],
            try_relative_path=False,
            allow_inspection=False,
            resolve_aliases=True,
            resolve_implicit=True,
            resolve_external=False,
        )
    except (ImportError, KeyError, griffe.GriffeError) as error:
        raise UserError(f"{module} cannot be read: {short_message(error)}.\nCheck it.") from None
    names, left_out, seen, modules = list[Name](), dict[str, str](), set[str](), deque([top])
    while modules:
        for label, member in sorted((current := modules.popleft()).members.items()):
            target = _target(member)
            if _NOT_PUBLIC.match(label) or not target or target.path in seen:
                continue
            if target.is_module:
                modules += [target] * (not member.is_alias)
            elif _is_exported(current, label, member):
                seen.add(target.path)
                for name, outcome in _read(current.path, label, target):
                    if isinstance(outcome, Name):
                        names.append(outcome)
                    else:
                        left_out[f"{current.path}.{name}"] = outcome
    return names, left_out


def _target(member: Any) -> Any:
    """Return the object that a member stands for, or None if that is outside the package."""
    import griffe

    try:
        return member.final_target if member.is_alias else member
    except (griffe.AliasResolutionError, griffe.CyclicAliasError):
        return None


def _is_exported(module: Any, label: str, member: Any) -> bool:
    if module.exports:
        return label in map(str, module.exports)
    return bool(module.is_init_module or not member.is_alias)


def _read(module: str, name: str, target: Any) -> Iterator[tuple[str, Name | str]]:
    """Yield an object and its methods, each as a `Name` or as the reason to leave it out."""
    is_method = "." in name
    if target.is_class and not is_method:
        if re.search("Error|Exception|Warning", str([name, *map(str, target.bases)])):
            yield name, "an exception"
            return
        yield name, _name(module, name, "class", target)
        for label, member in sorted(target.all_members.items()):
            if not label.startswith("_") and (method := _target(member)):
                yield from _read(module, f"{name}.{label}", method)
    elif not target.is_function:
        yield name, "not a function"
    elif "async" in target.labels:
        yield name, "asynchronous"
    else:
        yield name, _name(module, name, "method" if is_method else "function", target)


def _name(module: str, name: str, kind: Any, target: Any) -> Name:
    given = [one for one in target.parameters if one.name not in ("self", "cls")]
    stars = {"variadic positional": "*", "variadic keyword": "**"}
    shown = (
        stars.get(one.kind.value, "") + one.name + f"={one.default}" * _has_default(one)
        for one in given
    )
    documented = (target, *(target.all_members.get("__init__"),) * (kind == "class"))
    return Name(
        module=module,
        name=name,
        kind=kind,
        parameters=tuple(
            Parameter(one.name, str(one.annotation or ""), not _has_default(one))
            for one in given
            if one.kind.value in _POSITIONAL
        ),
        signature=f"({', '.join(shown)})",
        doc="\n\n".join(one.docstring.value for one in documented if one and one.docstring),
    )


def _has_default(parameter: Any) -> bool:
    return parameter.default is not None and not parameter.kind.value.startswith("variadic")
