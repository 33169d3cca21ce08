"""Nested dicts of settings. Unlike in OmegaConf, a text with `${` is only a text here."""

from typing import Any

Node = dict[str, Any]


def merged(earlier: Node, later: Node) -> Node:
    """Merge two dicts at every depth, and change neither. Where they disagree, `later` wins."""
    both = (key for key in later if {type(later[key]), type(earlier.get(key))} == {dict})
    return earlier | later | {key: merged(earlier[key], later[key]) for key in both}


def nested(key: str, value: Any) -> Node:
    """Return the tree that has only `value` at a dotted key: `a.b` gives `{a: {b: value}}`."""
    first, _, rest = key.partition(".")
    return {first: nested(rest, value) if rest else value}


def holds(node: Any, key: str) -> bool:
    """Return whether a tree contains the dotted `key`."""
    first, _, rest = key.partition(".")
    return isinstance(node, dict) and first in node and (not rest or holds(node[first], rest))
