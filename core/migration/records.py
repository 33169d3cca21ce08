"""Upgrading the files from which reports are built: experiment.json and arm.json.

Both earlier releases wrote them in format 1. They are upgraded as they are read and never written
back, so a folder that is read-only opens too.
"""

from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path
from typing import Any

from core.migration.names import Node, with_current_names
from core.store.outputs import LIST, Outputs
from core.system.hashing import digest

_REPORT = ("report.html", "table.md", "table.csv", "table.tex")
# Part of the page's Content-Security-Policy, by which it is recognized as ours.
_SIGNATURE = b"default-src 'none'; style-src 'unsafe-inline'; script-src 'sha256-"
_HIDDEN = "***"  # 0.1.0 took a step's key for a secret.


def upgraded_outline(outline: Node) -> Node:
    """Return the contents of an experiment.json in today's format.

    Runs share a table only if their `hardware` is the same. The earlier releases did not record it,
    and each scored in its own way, so the runs of each get a table of their own.
    """
    if outline["format"] > 1:
        return outline
    release = "0.2.0" if "presets" in outline["settings"] else "0.1.0"
    return outline | {
        "format": 2,
        "hardware": f"not recorded by {release}",
        "table": with_current_names(outline["table"]) | {"primary": "pass@1", "gap": None},
        "looks": 1,
        "budget_ended": False,
        "bills": {},
    }


def upgraded_record(record: Node) -> Node:
    """Return the contents of an arm.json in today's format."""
    if record["format"] > 1:
        return record
    steps, measures = [*map(_with_key, record["steps"])], record["measures"]
    if spread := measures.get("spread"):
        measures = measures | {"spread": spread | {"parts": [None] * len(spread["points"])}}
    return record | {
        "format": 2,
        "scores": [{"unanswered": 0} | score for score in record["scores"]],
        "measures": measures,
        "steps": steps,
        "provenance": record.get("provenance", {}),
        "bills": _bills(record["facts"], steps),
        "facts": _facts(record),
        **({} if "relatives" in record else _with_relatives(record.get("samples", []))),
    }


def migrate_report(folder: Path) -> None:
    """List as ours the joint report that 0.1.0, which kept no list of files, wrote to `folder`."""
    outputs = Outputs(folder, _REPORT)
    with suppress(OSError):
        if not (folder / LIST).exists() and _SIGNATURE in (folder / _REPORT[0]).read_bytes():
            outputs.adopt(path for path in outputs.files() if not path.is_symlink())


def _with_key(step: Node) -> Node:
    """Give a step whose key was hidden one that is the same in all the arms that share it."""
    if step["key"] != _HIDDEN:
        return step
    likeness = digest(step["step"], step["seconds"], step["inputs"])
    return step | {"key": f"not recorded ({likeness[:8]})"}


def _bills(facts: Node, steps: list[Node]) -> Node:
    """Make one bill of an arm's totals. Arms with the same syntheses and totals share it."""
    paid = {"tokens": facts.get("teacher-tokens", 0), "usd": facts.get("usd", 0)}
    syntheses = [step["key"] for step in steps if step["step"] == "synthesize"]
    return {digest(syntheses, paid): {"paid": paid, "reused": {}}}


def _facts(record: Node) -> Node:
    """Return the facts as they are defined today.

    `gigabytes` was the memory of the whole command, and `yield` left out the later stages.
    """
    facts = {name: value for name, value in record["facts"].items() if name != "gigabytes"}
    if "training" in record:
        facts["optimizer-steps"] = record["training"]["steps"]
    if made := record.get("synthesis"):
        summaries = (one for key, one in record.items() if key not in ("training", "chain"))
        *_, last = (one for one in summaries if isinstance(one, dict) and "kept" in one)
        facts["yield"] = last["kept"] / max(1, made["kept"] + sum(made["dropped"].values()))
    return facts


def _with_relatives(samples: list[Node]) -> Node:
    """Turn each sample's `lineage` into relatives.

    0.1.0 saved the operation and the text of at most five first parents, the oldest first.
    """
    relatives: dict[str, Node] = {}
    upgraded = []
    for sample in samples:
        ancestors = [*_ancestors(sample["lineage"])]
        relatives |= {ancestor["id"]: ancestor for ancestor in ancestors}
        ids = [ancestor["id"] for ancestor in ancestors[-1:]]
        ids += ["another example"] * (sample["parents"] - len(ids))
        upgraded.append({k: v for k, v in sample.items() if k != "lineage"} | {"parent_ids": ids})
    return {"samples": upgraded, "relatives": [*relatives.values()]}


def _ancestors(lineage: list[list[str]]) -> Iterator[dict[str, Any]]:
    parent = "an earlier example"
    for number, (operation, text) in enumerate(lineage, 1):
        parent_ids = [] if operation in ("seed", "") else [parent]
        parent = f"ancestor {digest(lineage[:number])[:8]}"
        yield {
            "id": parent,
            "operation": operation,
            "generation": "unknown",
            "parents": len(parent_ids),
            "parent_ids": parent_ids,
            "instruction": text,
            "reason": "",
        }
