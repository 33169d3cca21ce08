"""Every reason and stage that a page can show has a meaning."""

import ast
from pathlib import Path

import synth.reporting
from synth.reporting import funnel
from synth.reporting.page import Terms

TEMPLATES = Path(synth.reporting.__file__).with_name("templates")
ROOT, TERMS = TEMPLATES.parents[2], Terms.of([TEMPLATES])
# These drop seeds or exported rows, which no page shows.
NOT_SHOWN = "synth/seeds/", "synth/steps/export_formats.py", "synth/steps/rl_tasks.py"


def reasons_in(path):
    """Yield the reasons that a module gives to `Drop` or `Dropped` as text or as a constant."""
    tree = ast.parse(path.read_text())
    constants = {n.targets[0].id: n.value for n in tree.body if is_constant(n)}
    for call in (node for node in ast.walk(tree) if isinstance(node, ast.Call)):
        if ast.unparse(call.func) in ("Drop", "Dropped") and call.args[1:]:
            reason = constants.get(ast.unparse(call.args[1]), call.args[1])
            choices = [reason.body, reason.orelse] if isinstance(reason, ast.IfExp) else [reason]
            yield from (one.value for one in choices if isinstance(one, ast.Constant))


def is_constant(node):
    return isinstance(node, ast.Assign) and isinstance(node.targets[0], ast.Name)


def test_every_reason_in_the_source_is_explained():
    packages = "synth", "train", "influence", "experiments"
    paths = (path for package in packages for path in (ROOT / package).rglob("*.py"))
    shown = (path for path in paths if not path.relative_to(ROOT).as_posix().startswith(NOT_SHOWN))
    reasons = {
        reason for path in shown if "Drop" in path.read_text() for reason in reasons_in(path)
    }
    assert {"beyond the target", "judge: no", "refused by the chat template"} <= reasons
    assert reasons == TERMS.among("reason", reasons).keys()


def test_every_stage_is_explained():
    assert all(TERMS.meaning("stage", name) for name in funnel._STAGES.values())


def test_a_reason_of_any_role_has_its_meaning_and_a_users_own_has_none():
    found = TERMS.among("reason", ["critic: cut off", "has a TODO"])
    assert [*found] == ["critic: cut off"] and "limit on tokens" in found["critic: cut off"]
