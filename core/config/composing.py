"""Put a config together from the files that the overrides choose and the values that they set.

When a key is set in several places, the first of these wins:

1. an override that sets its value
2. what comes with the teacher
3. the method's size at this scale
4. the scale
5. the experiment
6. the defaults

Hydra composes 4 to 6 once for all the arms that differ only in their method or in values. Each
arm's method is then put underneath, and 1 to 3 on top.
"""

import re
from collections.abc import Iterator, Sequence
from functools import cache

import yaml

from core.config.files import CONF, Files, Resolver
from core.config.overrides import assignment, key_of, sets_a_value, value_of, without
from core.data.importing import with_imports
from core.errors import UnknownSettingError, UserError, suggest
from core.schema.trees import Node, merged, nested

# This section of a method's or a bootstrap's file says what other choices change in it. Each
# condition names its own file too, so that a file which builds on that one does not inherit it.
WHEN = "_when_"
_CONDITION = re.compile(r"synth=\S+ (scale|prompts|teacher)=\S+|bootstrap=\S+ scale=\S+")
# The settings for a condition may also be a file of their own, such as sizes/cpu/METHOD.yaml.
_FOLDER_OF = {"scale": "sizes", "prompts": "prompts", "teacher": "recipe"}


class Composer:
    """Composes the configs of one command, such as those of its arms, at one scale."""

    def __init__(self, overrides: Sequence[str], scale: str) -> None:
        self.overrides, self.scale = without(overrides, "scale"), scale
        self._files = Files([word for word in overrides if key_of(word) == "hydra.searchpath"])
        self._resolver, self._selected = Resolver(), cache(self._select)

    def node(self, overrides: Sequence[str]) -> Node:
        """Return the config for `overrides`, with its interpolations resolved."""
        return with_imports(self._resolver.resolved(self.unresolved(overrides)))

    def unresolved(self, overrides: Sequence[str]) -> Node:
        """Return the config for `overrides`, with its `${...}` left in place. Do not modify it."""
        # If two overrides choose a file for the same key, the later one wins.
        choices = {key_of(word): word for word in overrides if not sets_a_value(word)}
        node = self._selected(*(choices[key] for key in choices if not key.startswith("hydra")))
        for override in filter(sets_a_value, overrides):
            node = merged(node, nested(*assignment(override)))
        return node

    def _select(self, *choices: str) -> Node:
        """Return the config that these choices of files make."""
        shared = [word for word in choices if key_of(word) != "synth" or word in self.overrides]
        node, chosen = self._files.composed("config", [*shared, f"scale={self.scale}"])
        node |= self._teachers(choices, node, chosen)
        if len(shared) < len(choices):
            chosen["synth"] = value_of("synth", choices)
        # Hydra has left only the changes to the method in `synth`: see conf/without_method.yaml.
        changes = {"synth": node["synth"] or {}}
        node["synth"] = self._files.read("synth", str(chosen.get("synth")), "synth").get("synth")
        variants = _Variants(self._files, node, chosen)
        layers = [*variants.of("synth", "prompts"), changes, *self._on_top(variants, choices)]
        node = self._resolver.merged(node, layers)
        _check_top_level(node, self._files)
        return node | {"scale": self.scale, "exp": chosen["exp"]}

    def _teachers(self, choices: Sequence[str], node: Node, chosen: Node) -> Node:
        """Return `teacher` and `teachers`, if the user or the scale chose the teacher.

        Hydra merges key by key, which would mix the experiment's settings into that teacher.
        """
        roles, is_typed = _roles_in(choices), bool(value_of("teacher", choices))
        if not (is_typed or chosen["exp"]):
            return {}
        alone, chosen = self._files.composed(None, [f"+teacher={chosen.get('teacher')}", *roles])
        if not is_typed and _teachers_in(alone) != _teachers_in(node):
            # Only a config without the experiment shows what the scale chooses and sets.
            alone, chosen = self._files.composed("config", [f"scale={self.scale}", *roles])
        return {} if chosen["teacher"] == "default" else _teachers_in(alone)

    def _on_top(self, variants: "_Variants", choices: Sequence[str]) -> Iterator[Node]:
        """Yield the settings that win over the scale and the experiment, the weakest first."""
        places = ["synth", *variants.chain]
        for place in places:
            yield from variants.of(place, "scale")
        yield from variants.of_bootstrap()
        for place in variants.chain:
            yield from variants.of(place, "prompts")
        if value_of("prompts", choices) == "paper" and self.scale != "paper":
            # The scale's token limits and the teacher's prompts are for short responses.
            yield self._files.read("prompts/paper", "smaller_scales", "_global_")
            yield from variants.of("synth", "prompts")
        elif not _roles_in(choices):  # What comes with the teacher might turn such a role off.
            teacher = variants.chosen.get("teacher")
            yield from self._files.optional("recipe", teacher, "_global_")
            for place in places:
                yield from self._files.optional("recipe/method", teacher, place)
                yield from variants.of(place, "teacher")


class _Variants:
    """What the scale, the prompts and the teacher change in the chosen methods and bootstrap."""

    def __init__(self, files: Files, node: Node, chosen: Node) -> None:
        """Take the `_when_` sections out of `node`."""
        self.files, self.chosen, self.sections = files, chosen, Node()
        self.chain = [key.partition("@")[2] for key in chosen if key.startswith("synth@chain.")]
        for settings in (node["synth"], node.get("bootstrap"), *(node["chain"] or {}).values()):
            if isinstance(settings, dict):
                self.sections |= _checked(settings.pop(WHEN, None) or {})

    def of(self, place: str, key: str) -> Iterator[Node]:
        """Yield what the choice of `key` changes in the method at `place`, if anything."""
        name = self.chosen["synth" if place == "synth" else f"synth@{place}"]
        option = self.chosen.get(key)
        if section := self.sections.get(f"synth={name} {key}={option}"):
            yield nested(place, section)
        else:
            by_header = (place, key) == ("synth", "scale")  # Such a file may size the training too.
            folder = f"{_FOLDER_OF[key]}/{option}"
            yield from self.files.optional(folder, name, "" if by_header else place)

    def of_bootstrap(self) -> Iterator[Node]:
        """Yield what the scale changes in a run with the chosen bootstrap, if anything."""
        name, scale = self.chosen.get("bootstrap"), self.chosen["scale"]
        if section := self.sections.get(f"bootstrap={name} scale={scale}"):
            yield section
        else:
            yield from self.files.optional(f"sizes/{scale}/bootstrap", name, "_global_")


def _checked(sections: Node) -> Node:
    """Return the sections of a `_when_`, unless a slip in one would keep it from ever applying."""
    if isinstance(sections, dict) and all(
        _CONDITION.fullmatch(str(condition)) and isinstance(section, dict)
        for condition, section in sections.items()
    ):
        return sections
    raise UserError(
        f"{WHEN} is not valid in one of your files.\nEach of its keys names the method and then "
        "a scale, a set of prompts or a teacher, as in 'synth=mine scale=cpu: {target: 48}'."
    )


@cache
def top_level_keys() -> frozenset[str]:
    """Return the keys and the groups of conf/config.yaml."""
    root = yaml.safe_load((CONF / "config.yaml").read_bytes())
    groups = (key for entry in root.pop("defaults") if isinstance(entry, dict) for key in entry)
    return frozenset({*root, *(key.rpartition("@")[2] for key in groups if " " not in key)})


def _check_top_level(node: Node, files: Files) -> None:
    """Refuse what the user's files put where nothing would read it."""
    for group, package in {"exp": "_global_", "scale": "_global_", "sizes": "synth"}.items():
        if isinstance(node.get(group), dict):
            raise UserError(
                f"Your file in {group}/ does not say where its keys go.\n"
                f"Begin it with the line '# @package {package}'."
            )
    for key in sorted({*map(str, node)} - top_level_keys()):
        # A key of the user's own may hold a value for others, through `${key}` or a YAML anchor.
        use = re.compile(rf"\$\{{(oc\.[\w.]+:)?{re.escape(key)}\b|^{re.escape(key)}: *&", re.M)
        if not any(map(use.search, files.texts())):
            raise UnknownSettingError(key, suggest(key, top_level_keys()))


def _teachers_in(node: Node) -> Node:
    return {"teacher": node.get("teacher"), "teachers": node.get("teachers", {})}


def _roles_in(choices: Sequence[str]) -> list[str]:
    return [choice for choice in choices if key_of(choice).startswith("teachers.")]
