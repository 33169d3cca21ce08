"""A shortcut through Hydra's composition, which merges and resolves plain dicts.

OmegaConf takes a third of a second for each selection of config files, and an experiment needs a
dozen. Here Hydra still reads the files and decides their order. Only the ordinary cases are
handled: for anything else, errors included, `UnusualError` sends the caller the long way.
"""

import copy
import re
from functools import cache
from typing import Any

from hydra._internal.defaults_list import create_defaults_list
from hydra.core.global_hydra import GlobalHydra
from hydra.core.override_parser.overrides_parser import OverridesParser
from omegaconf import MISSING, OmegaConf

Node = dict[str, Any]
_REFERENCE = re.compile(r"\$\{(?:(\w[\w.]*)|oc\.select:(\w[\w.]*),null)\}")
_ESCAPED = re.compile(r"(?<!\\)\\\$\{")
_LONGEST_CHAIN = 20  # More references in a row than this are taken for a cycle.


class UnusualError(Exception):
    """The config needs a feature that only Hydra and OmegaConf have."""


class Files:
    """The config files on Hydra's search path, each of which is read once."""

    def __init__(self) -> None:
        self._repository = cache(_repository)
        self._contents: dict[tuple[Any, str], Any] = {}

    def merged(self, choices: tuple[str, ...]) -> tuple[Node, Node]:
        """Return the config without its `hydra` key, and the option chosen in each group."""
        repository = self._repository(*(c for c in choices if "hydra.searchpath=" in c))
        parsed = OverridesParser.create().parse_overrides(list(choices))
        if any(override.is_sweep_override() for override in parsed):
            raise UnusualError
        found = create_defaults_list(repository, "config", parsed, True, skip_missing=False)
        if not all(override.is_hydra_override() for override in found.config_overrides):
            raise UnusualError
        node: Node = {}
        for default in found.defaults:
            if not (default.package or "").startswith("hydra"):
                content = self._content(repository, default.config_path or "")
                for key in reversed([*filter(None, (default.package or "").split("."))]):
                    content = {key: content}
                _merge(node, content)
        node.pop("hydra", None)
        return node, dict(found.overrides.known_choices)

    def _content(self, repository: Any, path: str) -> Any:
        if (repository, path) not in self._contents:
            content = OmegaConf.to_container(repository.load_config(path).config)
            if not isinstance(content, dict) or "searchpath" in (content.get("hydra") or ()):
                raise UnusualError
            content.pop("defaults", None)
            self._contents[repository, path] = content
        return self._contents[repository, path]


def _repository(*search_path: str) -> Any:
    loader: Any = GlobalHydra.instance().config_loader()
    return loader._parse_overrides_and_create_caching_repo("config", list(search_path))[1]


def _merge(node: Node, later: Node) -> None:
    for key, value in later.items():
        earlier = node.get(key)
        if isinstance(value, dict) and isinstance(earlier, dict):
            _merge(earlier, value)
        elif {type(value), type(earlier)} == {dict, list} or (
            isinstance(value, dict | list) and _is_reference(earlier)
        ):
            raise UnusualError
        elif value != MISSING or key not in node:
            node[key] = copy.deepcopy(value)


def resolved(root: Node) -> Node:
    """Return a copy of a config in which each value `${KEY}` is replaced by that key's."""

    def resolve(value: Any, followed: int) -> Any:
        if isinstance(value, dict):
            return {key: resolve(item, followed) for key, item in value.items()}
        if isinstance(value, list):
            return [resolve(item, followed) for item in value]
        if not _is_reference(value):
            return value
        if not _is_reference(_ESCAPED.sub("", value)):
            return _ESCAPED.sub("${", value)
        if not (match := _REFERENCE.fullmatch(value)) or followed > _LONGEST_CHAIN:
            raise UnusualError
        target: Any = root
        for key in (match[1] or match[2]).split("."):
            if not isinstance(target, dict) or (key not in target and match[1]):
                raise UnusualError
            target = target.get(key)
        if target == MISSING:
            raise UnusualError
        return resolve(target, followed + 1)

    return dict(resolve(root, 0))


def _is_reference(value: Any) -> bool:
    return isinstance(value, str) and "${" in value
