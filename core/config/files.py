"""Compose config files with Hydra, and merge and resolve them with OmegaConf.

Both libraries are slow, and an experiment needs a dozen configs that differ in little, so no work
is done twice here. What comes in and goes out is plain dicts.
"""

import copy
from collections.abc import Iterable, Iterator, Sequence
from functools import cache
from importlib import resources
from pathlib import Path
from typing import Any, NamedTuple

import hydra
from hydra.core.global_hydra import GlobalHydra
from omegaconf import OmegaConf

from core.config.overrides import as_choice, is_pending
from core.schema.trees import Node, nested

CONF = Path(str(resources.files("conf")))
# Only `hydra.main` reads these groups, and they take almost half the time of a small composition.
_WITHOUT_HYDRAS_GROUPS = [
    f"~hydra/{group}"
    for group in ("help", "hydra_help", "launcher", "sweeper", "job_logging", "hydra_logging")
]


class Composition(NamedTuple):
    """What Hydra composed."""

    node: Node
    chosen: Node  # the name of each group's file, by keys such as `teacher` or `synth@chain.first`


def compose(root: str | None, *choices: str) -> Composition:
    """Compose `choices` with the config `root`, or on their own. Hydra must be initialized."""
    config = hydra.compose(root, [*choices, *_WITHOUT_HYDRAS_GROUPS], return_hydra_config=True)
    node = _plain(config)
    return Composition(node, node.pop("hydra")["runtime"]["choices"])


class Files:
    """The files in conf/ and in the folders of `search_path`, a list of overrides."""

    def __init__(self, search_path: Sequence[str]) -> None:
        self._search_path = tuple(search_path)
        self._compose, self._load, self._options = cache(compose), cache(_load), cache(_options)

    def composed(self, root: str | None, choices: Sequence[str]) -> Composition:
        """Return what `compose` does, for choices of which some may be pending (`as_choice`)."""
        settled = [*self._search_path, *(one for one in choices if not is_pending(one))]
        chosen = self._compose(root, *settled).chosen
        pending = [as_choice(choice, chosen) for choice in filter(is_pending, choices)]
        added = [choice for choice in pending if choice.startswith("+")]
        whole = self._compose(root, *settled, *(one for one in pending if one not in added))
        if not added:
            return copy.deepcopy(whole)
        more = self._compose(None, *self._search_path, *added)  # Hydra would merge these last too.
        node = _plain(OmegaConf.merge(whole.node, more.node))
        return Composition(node, whole.chosen | more.chosen)

    def read(self, folder: str, name: str, place: str = "") -> Node:
        """Return one file's settings under the key `place`, or else where its header puts them."""
        ours = CONF / folder / f"{name}.yaml"
        if place and ours.is_file() and "defaults" not in self._load(ours):  # Nothing to compose.
            node = copy.deepcopy(self._load(ours))
            return node if place == "_global_" else nested(place, node)
        package = "" if place in ("", folder) else f"@{place}"
        return self.composed(None, [f"+{folder}{package}={name}"]).node

    def optional(self, folder: str, name: str | None, place: str = "") -> Iterator[Node]:
        """Yield what `read` returns, if there is such a file."""
        if name and name in self._options(folder, *self._search_path):
            yield self.read(folder, name, place)

    def texts(self) -> Iterator[str]:
        """Yield the text of every file, whether it is chosen or not."""
        config = hydra.compose(None, list(self._search_path), return_hydra_config=True)
        sources = config.hydra.runtime.config_sources
        for folder in (*(Path(one.path) for one in sources if one.schema == "file"), CONF):
            yield from (file.read_text(errors="replace") for file in folder.rglob("*.yaml"))


class Resolver:
    """Merges and resolves configs in one `DictConfig`, and rebuilds only the keys that change."""

    def __init__(self) -> None:
        self._config, self._held = OmegaConf.create({}), dict[str, str]()

    def merged(self, node: Node, layers: Iterable[Node]) -> Node:
        """Return `node` with each of `layers` merged into it, as Hydra merges files."""
        self._hold(node)
        self._held = {}  # A merge that fails leaves the config half changed.
        self._config.merge_with(*layers)
        result: Node = _plain(self._config)
        self._held = _fingerprints(result)
        return result

    def resolved(self, node: Node) -> Node:
        """Return a copy of `node` in which each `${...}` is replaced by its value."""
        self._hold(node)
        result: Node = _plain(self._config, resolve=True)
        return result

    def _hold(self, node: Node) -> None:
        wanted = _fingerprints(node)
        self._held = dict(self._held.items() & wanted.items())
        for key in {*self._config} - self._held.keys():
            del self._config[key]
        for key in node:
            if key not in self._held:
                self._config[key] = node[key]
        self._held = wanted


def _fingerprints(node: Node) -> dict[str, str]:
    return {key: repr(value) for key, value in node.items()}  # `==` would equate 1 and True.


def _load(file: Path) -> Any:
    return _plain(OmegaConf.load(file))


def _options(folder: str, *search_path: str) -> list[str]:
    loader = GlobalHydra.instance().config_loader()
    return loader.get_group_options(folder, overrides=list(search_path))


def _plain(config: Any, resolve: bool = False) -> Any:
    return OmegaConf.to_container(config, resolve=resolve)
