"""Translate command-line arguments into Hydra overrides, and take overrides apart.

Users write `KEY=VALUE` for everything. Hydra has different syntax for setting a value, for adding a
key and for selecting a config file, and `for_hydra` picks the right one.
"""

import copy
import re
from collections.abc import Container, Iterable
from functools import cache
from itertools import product
from typing import Any

from hydra.core.override_parser.overrides_parser import OverridesParser
from hydra.core.override_parser.types import Quote, QuotedString
from hydra.errors import HydraException

from core.errors import ListError, UserError
from core.system.hashing import digest
from core.system.secrets import is_secret_name, redact

# Keys that select a file from a config group in conf/.
_GROUPS = {
    "exp",
    "scale",
    "prompts",
    "synth",
    "clean",
    "teacher",
    "student",
    "train",
    "influence",
    "bootstrap",
    "benchmark",
    "embedder",
    "launcher",
}
# Keys that select a file from another key's group.
_ALIASES = {"engine": "teacher@engine", "held_out": "benchmark@held_out"}
# Keys whose values stay strings even if they look like numbers, as in `out=1.10`. `revision` is
# left out, because responses may already be cached under its numeric value.
TEXT_KEYS = {
    *("from", "out", "store", "tag", "arm", "only", "label", "title", "project", "entity", "group"),
    *(
        "data",
        "released",
        "seeds",
        "samples",
        "reference",
        "train_on",
        "file",
        "data_dir",
        "weights",
    ),
    *("model", "tokenizer", "prompts", "prompt", "deepspeed", "site", "score", "baseline"),
    *("instruction", "response", "snippet", "messages", "task_id"),
}
_PLAIN = re.compile(r"[\w.,+-]+")
# `teachers.ROLE` and `chain.NAME` select a file from the group that `_GROUP_OF` gives.
_NESTED_GROUP = re.compile(r"(teachers|chain)\.\w+")
_PENDING = "pending."  # a key prefix for an override that is translated later
_GROUP_OF = {"teachers": "teacher", "chain": "synth"}


def for_hydra(word: str) -> str:
    """Translate one argument into an override that Hydra accepts even if no file has the key.

    For example, `seed=1` becomes `++seed=1`, and `engine=vllm` becomes `teacher@engine=vllm`. An
    unknown key is rejected later by the typed settings, which can suggest the right spelling.
    """
    if word.startswith("~"):
        return word
    name, equals, value = word.lstrip("+").partition("=")
    if not (name and equals):
        raise UserError(
            f"'{word}' is no setting.\nWrite KEY=VALUE, such as data=FILE or +exp=genetic_instruct."
        )
    # A header may refer to a variable, as in `teacher.headers.x-api-key=$MY_KEY`.
    if is_secret_name(name) and not (".headers." in name and "$" in value):
        raise UserError(
            f"{name} would put a secret into saved configs.\n"
            "Put it in an environment variable; a teacher's api_key_env names which."
        )
    is_choice = name in _GROUPS or name in _ALIASES or _NESTED_GROUP.fullmatch(name)
    if is_choice and value.startswith("["):  # Hydra would merge the files, and the last would win.
        raise ListError(name, value)
    if (name, value) == ("held_out", "null"):
        return f"~{_ALIASES[name]}"
    # Hydra accepts null as a group's choice only if it is quoted, and then loads null.yaml.
    if name in _GROUPS or name in _ALIASES:
        choices = ("'null'" if option.lower() == "null" else option for option in value.split(","))
        return f"{_ALIASES.get(name, name)}={','.join(choices)}"
    if _NESTED_GROUP.fullmatch(name):  # `as_choice` finishes this once the experiment is known.
        return f"++{_PENDING}{name}={value}"
    if "/" in name or "@" in name or name.startswith("hydra."):
        return word
    if name.rpartition(".")[2] in TEXT_KEYS or name.startswith(("compare.", "datasets.")):
        value = ",".join(map(_as_text, value.split(","))) if _PLAIN.fullmatch(value) else value
    try:
        OverridesParser.create().parse_override(f"{name}={value}")
    except HydraException:  # such as a path with brackets, or a URL with a query
        value = quoted(value)
    return f"++{name}={value}"


def _as_text(word: str) -> str:
    """Quote `word` if Hydra would alter it by parsing it as a number, as it would 1.10."""
    value = _value_in(f"key={word}") if re.fullmatch(r"[+-]?[\d.][\w.+-]*", word) else word
    return quoted(word) if isinstance(value, int | float) and str(value) != word else word


def quoted(text: str) -> str:
    """Quote `text` so that Hydra's override parser reads it as one string."""
    return QuotedString(text, Quote.single).with_quotes()


def as_typed(override: str) -> str:
    """Return an override as a user would type it. This is the inverse of `for_hydra`."""
    key, value = key_of(override), override.partition("=")[2]
    if override.startswith("~"):
        return f"{key}=null" if key in _ALIASES else override
    if key in _GROUPS:
        return f"{'+' * (key == 'exp')}{key}={value.strip(chr(39))}"
    return f"{key}={value}" if override.startswith("++") or key in _ALIASES else override


def sets_a_value(override: str) -> bool:
    """Return whether an override sets a value, as opposed to selecting a config file."""
    return override.startswith("++") and not is_pending(override)


def assignment(override: str) -> tuple[str, Any]:
    """Return the key that an override sets, and its parsed value."""
    return key_of(override), copy.deepcopy(_value_in(override))


@cache
def _value_in(override: str) -> Any:
    return OverridesParser.create().parse_override(override).value()


def is_pending(override: str) -> bool:
    """Return whether an override still has to be translated by `as_choice`."""
    return override.startswith(f"++{_PENDING}")


def as_choice(override: str, chosen: Container[str]) -> str:
    """Translate a pending `teachers.ROLE=X` or `chain.NAME=X` into a choice of a config file.

    Hydra needs a leading `+` only if the config has no such choice yet. `chosen` holds those that
    it has. The value `null` removes the choice.
    """
    key, value = key_of(override), override.partition("=")[2]
    place = f"{_GROUP_OF[key.partition('.')[0]]}@{key}"
    if value == "null":
        return f"~{place}"
    return f"{place}={value}" if place in chosen else f"+{place}={value}"


def key_of(override: str) -> str:
    """Return the config key that an override sets, such as `engine` for `teacher@engine=vllm`."""
    return override.lstrip("+~").partition("=")[0].rpartition("@")[2].removeprefix(_PENDING)


def value_of(key: str, overrides: Iterable[str]) -> str | None:
    """Return the unparsed value of the last override of `key`, or None if there is none."""
    return {key_of(override): override.partition("=")[2] for override in overrides}.get(key)


def without(overrides: Iterable[str], *keys: str) -> list[str]:
    """Return the overrides that set none of `keys`."""
    return [override for override in overrides if key_of(override) not in keys]


def swept_keys(overrides: list[str]) -> set[str]:
    """Return the keys that are given several values, such as `seed` in `seed=0,1`."""
    parsed = OverridesParser.create().parse_overrides(overrides)
    return {
        key_of(text)
        for text, override in zip(overrides, parsed, strict=True)
        if override.is_sweep_override()
    }


def combinations(overrides: list[str]) -> list[list[str]]:
    """Expand a sweep into one list of overrides per job."""
    options = {}  # by key, since the later of two overrides wins
    for override in OverridesParser.create().parse_overrides(overrides):
        key = override.get_key_element()
        if override.is_sweep_override():
            options[key] = [f"{key}={value}" for value in override.sweep_string_iterator()]
        else:
            options[key] = [f"{key}={override.get_value_element_as_str()}"]
    return [*map(list, product(*options.values()))]


def sweep_tag(overrides: Iterable[str], swept: set[str], in_the_name: set[str]) -> str:
    """Return the part of a folder name that distinguishes one job of a sweep, such as `seed=1`.

    Keys in `in_the_name` are left out, because the folder's name shows them already. If the tag has
    to be redacted, sanitized or shortened, a hash is appended to keep it unique.
    """
    parts = [
        f"{key_of(override)}={override.partition('=')[2]}"
        for override in overrides
        if key_of(override) in swept - in_the_name
    ]
    exact = ",".join(parts)
    safe = re.sub(r"[^\w.,=+-]+", "_", redact(exact))[:80]
    return safe if safe == exact else f"{safe}-{digest(exact)[:6]}"
