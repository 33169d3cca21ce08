"""Compose the config with Hydra, and return it as plain dicts.

When a key is set in several places, the command line wins over the scale, and the scale wins over
the experiment.
"""

import copy
from collections.abc import Iterator, Sequence
from functools import cache, partial
from typing import Any

import hydra
from hydra.core.global_hydra import GlobalHydra
from omegaconf import OmegaConf

from core.config.merging import Files, Node, UnusualError, resolved
from core.config.overrides import (
    as_choice,
    assignment,
    is_pending,
    key_of,
    sets_a_value,
    value_of,
    without,
)
from core.data.importing import with_imports

# Conf/recipe/ holds the settings that go with a teacher, such as `teacher=small`. They may turn a
# role off, so these overrides remove them when the user chooses a teacher for a particular role.
# They also choose short prompts, so `prompts=paper` removes them too.
_WITHOUT_RECIPES = ["~recipe@_global_", "~recipe/method@synth", "~recipe@synth"]


class Composer:
    """Composes configs at one scale.

    Each selection of config files is composed once and cached. Overrides that only set a value are
    then applied to a copy.
    """

    def __init__(self, overrides: Sequence[str], scale: str) -> None:
        self.overrides, self.scale = without(overrides, "scale"), scale
        self._files = cache(partial(_composed, Files()))

    def node(self, overrides: Sequence[str]) -> Node:
        """Return the config for `overrides`, with its interpolations resolved."""
        node = self.unresolved(overrides)
        try:
            plain: Any = resolved(node)
        except UnusualError:
            plain = OmegaConf.to_container(OmegaConf.create(node), resolve=True)
        return with_imports(plain)

    def unresolved(self, overrides: Sequence[str]) -> Node:
        """Return the config for `overrides`, with its `${...}` interpolations left in place."""
        values = [override for override in overrides if sets_a_value(override)]
        # The other overrides select config files. If two select the same group, the later one wins.
        choices = [
            *{
                key_of(override): override for override in overrides if override not in values
            }.values()
        ]
        long_prompts = value_of("prompts", choices) == "paper" and self.scale != "paper"
        if long_prompts or any(key_of(override).startswith("teachers.") for override in choices):
            choices += _WITHOUT_RECIPES
        node, chosen = self._chosen([*choices, f"scale={self.scale}"])
        late = [*_files_for_methods(f"sizes/{self.scale}", chosen, "synth@chain.")]
        if long_prompts:
            # The scale's token limits are for short responses. The command line beats the scale.
            late += [
                "+prompts/paper@_global_=smaller_scales",
                *_files_for_methods("prompts/paper", chosen, "synth"),
            ]
        else:
            late += _files_for_methods(f"prompts/{chosen['prompts']}", chosen, "synth@chain.")
        if any(place.startswith("synth@chain.") for place in chosen):
            late += _recipes_for_chain(chosen)
        if late:
            node, chosen = self._chosen([*choices, *late, f"scale={self.scale}"])
        node = node | {"scale": self.scale, "exp": chosen["exp"]}
        # Hydra merges key by key, which would mix the experiment's teacher settings into a teacher
        # that the user or the scale chose. So that teacher is composed alone and replaces them.
        teacher_choices = [
            override for override in choices if key_of(override).startswith(("teacher", "hydra"))
        ]
        scale = "paper" if value_of("teacher", choices) else self.scale
        teacher_node, teacher_chosen = self._chosen([*teacher_choices, f"scale={scale}"])
        if teacher_chosen["teacher"] != "default":
            node |= {key: teacher_node[key] for key in ("teacher", "teachers")}
        node = copy.deepcopy(node)
        for override in values:
            _set(node, *assignment(override))
        return node

    def _chosen(self, choices: list[str]) -> tuple[Node, Node]:
        """Return the composed config, and the option that Hydra chose in each config group.

        Pending choices (see `as_choice`) depend on the other choices, so they need a second pass.
        """
        node, chosen = self._files(*(choice for choice in choices if not is_pending(choice)))
        if not any(map(is_pending, choices)):
            return node, chosen
        return self._files(
            *(as_choice(choice, chosen) if is_pending(choice) else choice for choice in choices)
        )


def holds(node: Any, key: str) -> bool:
    """Return whether a config tree contains the dotted `key`."""
    first, _, rest = key.partition(".")
    return isinstance(node, dict) and first in node and (not rest or holds(node[first], rest))


def _composed(files: Files, *choices: str) -> tuple[Node, Node]:
    try:
        return files.merged(choices)
    except UnusualError:
        return composed_by_hydra(choices)


def composed_by_hydra(choices: Sequence[str]) -> tuple[Node, Node]:
    """Return what `Files.merged` does, for any config."""
    config = hydra.compose("config", list(choices), return_hydra_config=True)
    keys = [key for key in config if key != "hydra"]
    node: Any = OmegaConf.to_container(OmegaConf.masked_copy(config, keys))  # type: ignore[arg-type]
    return node, dict(config.hydra.runtime.choices)


def _set(node: Node, key: str, value: Any) -> None:
    """Set a dotted key in place. As in Hydra, a dict is merged into an existing dict."""
    first, _, rest = key.partition(".")
    if rest or (isinstance(value, dict) and isinstance(node.get(first), dict)):
        if not isinstance(node.get(first), dict):
            node[first] = {}
        for inner, item in ({rest: value} if rest else value).items():
            _set(node[first], inner, item)
    else:
        node[first] = value


def _files_for_methods(group: str, chosen: Node, prefix: str) -> Iterator[str]:
    """Yield overrides that merge each chosen method's file in `group` into that method's settings.

    Only the places that start with `prefix` count: "synth@chain." for the methods in `chain`, or
    "synth" for the main method too.
    """
    loader = GlobalHydra.instance().config_loader()
    for place, method in chosen.items():
        if place.startswith(prefix) and method in loader.get_group_options(group):
            yield f"+{group}@{place.rpartition('@')[2]}={method}"


def _recipes_for_chain(chosen: Node) -> Iterator[str]:
    """Yield overrides that give the methods in `chain` the settings that come with the teacher."""
    teacher = chosen.get("recipe/method@synth")
    if teacher in GlobalHydra.instance().config_loader().get_group_options("recipe/method"):
        places = (place for place in chosen if place.startswith("synth@chain."))
        yield from (f"+recipe/method@{place.partition('@')[2]}={teacher}" for place in places)
        yield from _files_for_methods(f"recipe/{teacher}", chosen, "synth@chain.")
