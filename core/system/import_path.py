"""Keep a user's own `train.py`, `eval.py` or `conf/` from hiding our packages of those names."""

import os
import sys
from pathlib import Path

ROOT = Path(__file__).resolve().parents[2]
PACKAGES = ("conf", "core", "eval", "experiments", "influence", "synth", "train")


def prefer_our_packages() -> None:
    """Move each folder on `sys.path` that would hide one of our packages to the end.

    The folder stays on the path, so that `_target_: my_module.MyClass` still loads from it.
    """
    folders = [Path(entry).resolve() for entry in sys.path]
    # An editable install is not on the path: its import hook runs only after the path is searched.
    root_index = folders.index(ROOT) if ROOT in folders else len(folders)
    hiding = [entry for entry in sys.path[:root_index] if _has_one_of_our_names(Path(entry))]
    if hiding:
        others = [entry for entry in sys.path if entry not in hiding]
        sys.path[:] = [*others, *([] if ROOT in folders else [str(ROOT)]), *hiding]


def _has_one_of_our_names(folder: Path) -> bool:
    paths = (folder / f"{name}{ending}" for name in PACKAGES for ending in ("", ".py"))
    return any(map(os.path.exists, paths))


def is_ours(kind: type) -> bool:
    """Return whether a class belongs to CodeBreeder rather than to a user's module."""
    return kind.__module__.partition(".")[0] in PACKAGES
