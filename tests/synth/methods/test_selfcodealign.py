"""SelfCodeAlign keeps the first answer that passes its own tests."""

import pytest

from synth.methods.selfcodealign import SelfCodeAlign, concepts_in
from tests.support.commands import rows
from tests.support.teachers import synthesize
from tests.synth.filters.test_agreement import RIGHT, SQUARE, TESTS, block, scripted


@pytest.mark.parametrize(
    "reply",
    [
        "Concepts: sorting, list slicing, sorting.\n\nThese are basic.",
        "sorting, list slicing",
        "The concepts in it are:\n\n1. **sorting**: it orders, then cuts\n2. list slicing",
    ],
)
def test_concepts_are_read_from_a_line_or_a_list(reply):
    assert concepts_in(reply) == ["sorting", "list slicing"]


def test_a_concept_keeps_its_digits():
    assert concepts_in("**Concepts:** 2D arrays, SHA-256.") == ["2D arrays", "SHA-256"]


@pytest.mark.parametrize("answers", [3, 10])
def test_answers_are_tried_until_one_passes(tmp_path, answers):
    teacher = scripted(
        Name=["doubling, numbers"],
        these=["<task>Double a number with f.</task>"],
        fenced=[block(SQUARE), "No.", block(SQUARE.replace("f(", "g(")), block(RIGHT)],
        statements=[block(*TESTS)],
    )
    method = SelfCodeAlign(answers=answers)
    step = synthesize(tmp_path, method, [{"content": "def secret(): pass"}], teacher)
    prompts = [request.messages[-1]["content"] for request in teacher.asked]
    assert "doubling, numbers" in prompts[1] and "secret" not in " ".join(prompts[1:])
    assert step.summary["usage"]["coder"]["requests"] == min(answers, 4)
    if answers == 3:
        assert step.summary["dropped"] == {"no answer passes its tests": 1}
        return
    (row,) = rows(step.folder / "data.jsonl")
    assert (row["response"], row["tests"], row["scores"]) == (block(RIGHT), TESTS, {"attempts": 4})
    assert (row["candidates"], row["candidate_scores"]) == (
        [block(RIGHT), block(SQUARE)],
        [1, 0.3333],
    )
