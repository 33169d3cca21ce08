"""The names that classes and fields had in the keys and the saved settings of earlier releases."""

import re
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any

from core.schema.settings import TARGET
from core.system.import_path import PACKAGES

# Both tables go from today's name to the earlier one. A class that has only moved needs no entry.
_CLASSES = {
    "ArrayTask": "Share",
    "AuditCases": "Cases",
    "BuildSFTData": "Lessons",
    "ForwardConfig": "Passes",
    "RoleModels": "Cast",
    "RunnerConfig": "Judging",
    "TakeSnippets": "Deal",
    "TokenBudget": "Allowance",
    "TrainConfig": "Recipe",
    "TrimToBudget": "Afford",
}
_FIELDS = {
    "Arm": {"mode": "does"},
    "BuildSFTData": {"component": "asker"},
    "ClusterJob": {"array_task": "share"},
    "Table": {"substitutions": "stand_ins"},
    "TrainConfig": {"min_lr_ratio": "floor"},
    "TrimToBudget": {"token_budget": "allowance"},
    **{name: {"role_models": "cast"} for name in ("Clean", "Synthesize")},
    **{name: {"runner_config": "judging"} for name in ("Contrasts", "Generate", "Score")},
    **{
        name: {"forward": "passes"}
        for name in ("AtCheckpoint", "Gradients", "MeanGradient", "ResponseLosses")
    },
    **{
        name: {"official_checker": "stock"}
        for name in ("Basics", "DemoBenchmark", "DemoValidation", "HumanEval", "Mbpp")
    },
}
_SETTINGS_CLASS = re.compile(r"^@dataclass\(frozen=True.*\nclass (\w+)", re.M)
Node = dict[str, Any]


def with_current_names(saved: Any) -> Any:
    """Return saved settings, or a step's identity, with today's names and modules."""

    def renamed(node: Node) -> Node:
        module, _, name = node[TARGET].rpartition(".")
        if module and module.partition(".")[0] not in PACKAGES:
            return node
        name = _inverse(_CLASSES).get(name, name)
        target = f"{modules_of_classes().get(name, module)}.{name}" if module else name
        return _with_keys(node, _inverse(_FIELDS.get(name, {}))) | {TARGET: target}

    return with_nodes(saved, renamed)


def with_earlier_names(identity: Any) -> Any:
    """Return a step's identity as the earlier releases hashed it."""

    def renamed(node: Node) -> Node:
        name = node[TARGET]
        return _with_keys(node, _FIELDS.get(name, {})) | {TARGET: _CLASSES.get(name, name)}

    return with_nodes(identity, renamed)


def with_nodes(tree: Any, change: Callable[[Node], Node]) -> Any:
    """Return a copy of `tree` in which `change` has replaced each dict that names a class."""
    if isinstance(tree, list):
        return [with_nodes(item, change) for item in tree]
    if not isinstance(tree, dict):
        return tree
    node = {key: with_nodes(item, change) for key, item in tree.items()}
    return change(node) if isinstance(node.get(TARGET), str) else node


@cache
def modules_of_classes() -> dict[str, str]:
    """Return the module of each of our settings classes, without importing any."""
    root = Path(__file__).parents[2]
    return {
        name: ".".join(path.relative_to(root).with_suffix("").parts).removesuffix(".__init__")
        for package in PACKAGES
        for path in (root / package).rglob("*.py")
        for name in _SETTINGS_CLASS.findall(path.read_text(encoding="utf-8"))
    }


def _with_keys(node: Node, names: dict[str, str]) -> Node:
    return {names.get(key, key): value for key, value in node.items()}


def _inverse(names: dict[str, str]) -> dict[str, str]:
    return {earlier: current for current, earlier in names.items()}
