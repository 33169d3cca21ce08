"""Benchmark items planted among real pairs, against the default checks. `-s` prints the figures."""

import ast
import re
from collections import Counter

import pytest

from core.config import configure
from core.data.reading.layouts import read_samples
from eval.benchmarks.evalplus import HumanEval, Mbpp
from synth.clean import CleanCommand
from tests.support.commands import jsonl, rows

REAL = ("alpaca-2k", "evol-2k-round1", "evol-2k-round2")


def disguised(program):
    """Other names, no docstring, a comment and another layout."""
    tree = ast.parse(program)
    nodes = list(ast.walk(tree))
    own = {node.name for node in nodes if isinstance(node, ast.FunctionDef)}
    own |= {node.arg for node in nodes if isinstance(node, ast.arg)}
    own |= {n.id for n in nodes if isinstance(n, ast.Name) and isinstance(n.ctx, ast.Store)}
    for node in nodes:
        for field in ("id", "arg", "name"):
            name = getattr(node, field, None)
            if name in own and not isinstance(node, ast.keyword | ast.alias):
                setattr(node, field, f"my_{name[::-1]}")
        if isinstance(node, ast.FunctionDef) and ast.get_docstring(node) and node.body[1:]:
            del node.body[0]
    return f"# my own work\n{ast.unparse(tree)}"


def is_trivial(task):
    """A single statement on a single line."""
    lines = [
        line for line in task.solution.splitlines() if line.startswith((" ", "\t")) and line.strip()
    ]
    return len(lines) < 2


def planted(task):
    def respaced(text):
        return re.sub(r" ?([=+,<>*]) ?", r"\1", text).replace(" ", "  ").replace("\n", "\n\n")

    yield "copied", task.problem, task.solution
    yield "problem alone", task.problem, "No idea."
    yield "statement alone", task.statement, "No idea."
    yield (
        "program alone",
        "Help.",
        task.program.removeprefix(task.problem * ("Mbpp" in task.task_id)),
    )
    yield "respaced", respaced(task.problem), respaced(task.solution)
    yield "recased", task.problem.upper(), task.solution.title()
    yield (
        f"renamed, {'trivial' if is_trivial(task) else 'non-trivial'}",
        "Help.",
        f"```python\n{disguised(task.program)}\n```",
    )


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:invalid escape")
def test_the_default_checks_remove_planted_items_and_few_real_pairs(
    benchmarks, public_data, tmp_path
):
    pairs = [
        {"kind": name, "instruction": sample.instruction, "response": sample.response}
        for name in REAL
        for sample in read_samples(public_data / f"seeds/{name}.jsonl.gz")
    ]
    for task in (*HumanEval().task_texts(), *Mbpp().task_texts()):
        for kind, instruction, response in planted(task):
            row = {"instruction": instruction, "response": response}
            pairs.append({"kind": kind, "task": task.task_id, **row})
    data = jsonl(tmp_path / "in.jsonl", pairs)
    configure(CleanCommand, f"data={data}", f"out={tmp_path}", "wandb.mode=disabled").run()

    sizes, dropped = Counter(pair["kind"] for pair in pairs), rows(tmp_path / "dropped.jsonl")
    # A planted item that goes as the duplicate of another does not count as found.
    removed = Counter(
        r["kind"] for r in dropped if r["reason"] == "contaminated" or r["kind"] in REAL
    )
    for kind, size in sizes.items():
        print(kind, size, dict(Counter(row["reason"] for row in dropped if row["kind"] == kind)))
    for kind in ("copied", "respaced", "recased", "problem alone"):
        assert removed[kind] == sizes[kind]
    assert removed["renamed, non-trivial"] >= 0.9 * sizes["renamed, non-trivial"]
    assert all(removed[name] <= 0.02 * sizes[name] for name in REAL)
    copies = [row for row in dropped if row["kind"] == "copied"]
    assert sum(row["detail"].startswith(f"{row['task']}:") for row in copies) >= 0.98 * len(copies)
