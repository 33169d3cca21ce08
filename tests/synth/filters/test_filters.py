import os
import random
import subprocess
import sys
from dataclasses import replace

import pytest

from core.errors import UserError
from core.models.embedding import SentenceEmbedder
from core.schema.settings import build, cache_identity, to_config
from core.store.store import Store
from eval.benchmarks.evalplus import HumanEval
from synth import filters
from synth.filters.duplicates import NearDuplicates, SimilarInstructions
from synth.filters.execution import PassesTests
from synth.filters.overlap import NgramOverlap, TaskOverlap
from synth.filters.reworded import RewordedProblems
from synth.filters.selection import ByScore
from synth.filters.structure import SameStructure
from synth.steps.cleaning import Clean
from tests.support.commands import ROOT, jsonl, rows
from tests.support.teachers import Compass, Says

STATEMENT = "Count the tides that rise above the harbour wall within any one week, at 0"
BODY = """    weeks = [tides[i : i + 7] for i in range(0, len(tides), 7)]
    sum = 0
    for week in weeks:
        sum = max(sum, len([tide for tide in week if tide > wall]))
    return sum
"""
TASK = {
    "task_id": "T/0",
    "prompt": f'def floods(tides, wall):\n    """{STATEMENT}\n    >>> floods([], 1)\n    """\n',
    "canonical_solution": BODY,
    **{"entry_point": "floods", "base_input": [], "plus_input": [], "atol": 0},
}


@pytest.fixture
def filtered(tmp_path):
    def run(one, samples, teacher=Says()):
        """For each sample, None if it is kept, or its reason and detail."""
        numbered = [{"id": n, "instruction": "Do it."} | sample for n, sample in enumerate(samples)]
        benchmark = HumanEval(file=jsonl(tmp_path / "tasks.jsonl", [TASK]))
        step = Clean.of(
            jsonl(tmp_path / "in.jsonl", numbered), {"one": one}, [benchmark], teacher, {}
        )
        folder = Store(tmp_path).run(step).folder
        dropped = {
            row["id"]: f"{row['reason']}: {row['detail']}" for row in rows(folder / "dropped.jsonl")
        }
        assert len(rows(folder / "data.jsonl")) + len(dropped) == len(samples)
        return [dropped.get(str(n)) for n in range(len(samples))]

    return run


@pytest.mark.parametrize(("threshold", "alike", "unlike"), [(0.85, 97, 80), (0.5, 80, 45)])
def test_minhash_drops_what_is_well_over_the_threshold_and_keeps_what_is_well_under(
    filtered, threshold, alike, unlike
):
    def text(
        family, shared, own
    ):  # Sharing s of 100 words is a Jaccard similarity of s / (200 - s).
        return {"instruction": " ".join(f"w{family}x{n}{own * (n >= shared)}" for n in range(100))}

    samples = [
        text(f, shared, own)
        for f in range(30)
        for shared, own in ((100, ""), (alike, "a"), (unlike, "b"))
    ]
    found = filtered(NearDuplicates(jaccard=threshold, shingle=1), samples)
    assert found[0::3] == found[2::3] == [None] * 30
    assert all(f"of {3 * n} " in why for n, why in enumerate(found[1::3]))


@pytest.mark.parametrize("batch", [2, 4096])
def test_an_instruction_goes_if_it_is_close_to_one_that_was_kept(filtered, monkeypatch, batch):
    monkeypatch.setattr(SimilarInstructions, "samples_per_batch", batch)
    samples = [{"instruction": f"At {degrees}"} for degrees in (0, 15, 30, 35, 5)]  # cos 18 is 0.95
    found = filtered(SimilarInstructions(embedder=Compass()), samples)
    assert [why and why.split()[3] for why in found] == [None, "0", None, "2", "0"]


def test_a_shared_system_prompt_makes_no_duplicates_and_hides_none(filtered):
    system = " ".join(f"rule{n}" for n in range(300))
    samples = [{"system": system, "instruction": f"At {n}", "output": "x"} for n in (0, 90, 0)]
    for one in (NearDuplicates(), SimilarInstructions(embedder=Compass())):
        assert [bool(why) for why in filtered(one, samples)] == [False, False, True]


@pytest.mark.parametrize("one", [TaskOverlap(), NgramOverlap(), SameStructure()])
def test_a_solution_in_a_reasoning_trace_is_contamination(filtered, one):
    answer = {"role": "assistant", "content": "Done."}
    turns = [answer | {"reasoning_content": f"def f(tides, wall):\n{BODY}"}, answer]
    found = filtered(one, [{"messages": [{"role": "user", "content": "Go."}, t]} for t in turns])
    assert found[0].startswith("contaminated: T/0") and found[1] is None


def test_a_reworded_problem_is_found_in_any_turn_of_the_user(filtered):
    samples = [
        {"system": "far 90", "instruction": "near 10"},
        {"history": [["far 90", "Done."]], "instruction": "near 10"},
        {"system": "near 10", "instruction": "far 90"},
    ]
    found = filtered(RewordedProblems(embedder=Compass(), comparer=None), samples)
    assert [bool(why) for why in found] == [True, True, False]


def test_overlap_takes_copies_in_any_spacing_and_leaves_an_idiom(filtered):
    found = filtered(
        TaskOverlap(),
        [
            {"instruction": "Please:\n" + STATEMENT.upper().replace(" ", "\n  ")},
            {
                "response": BODY.replace(" = ", "=")
                .replace(", ", ",")
                .replace("return sum", "print(0)")
            },
            {"response": "parts = [tides[i : i + 7] for i in range(0, len(tides), 7)]"},
        ],
    )
    assert found[0] == "contaminated: T/0: 100% of its statement"
    assert found[1].endswith("of its solution") and found[2] is None


def test_structure_sees_through_names_comments_and_layout_but_not_other_logic(filtered):
    disguised = """Here:
```python
def worst(levels: list, top: int) -> int:
    "Mine."
    chunks = [
        levels[k:k + 7]  # a week
        for k in range(0, len(levels), 7)
    ]
    best = 0
    for c in chunks: best = max(best, len([v for v in c if v > top]))
    return (best)
```"""
    changes = [
        ("", ""),
        ("```python\n", ""),
        ("v > top", "v < top"),
        ("max(", "min("),
        ("len(levels)", "len(top)"),
    ]
    found = filtered(
        SameStructure(), [{"response": disguised.replace(*change)} for change in changes]
    )
    assert found == ["contaminated: T/0: the structure of its solution"] * 2 + [None] * 3


def test_a_near_problem_goes_on_a_yes_in_either_order_and_a_far_one_is_not_asked_about(filtered):
    def yes_if_named_there(asked):
        return f"Verdict: {'yes' if 'A: first' in asked or 'B: second' in asked else 'no'}"

    teacher = Says(rule=yes_if_named_there)
    samples = [{"instruction": text} for text in ("first 10", "second 20", "other 30", "first 90")]
    found = filtered(RewordedProblems(embedder=Compass()), samples, teacher)
    assert [why and why[:17] for why in found] == ["contaminated: T/0"] * 2 + [None] * 2
    assert len(teacher.asked) == 1 + 2 + 2


def test_without_a_comparer_the_nearness_of_the_statement_decides(filtered):
    teacher, texts = Says(), ("near 30", "far 40", "near 10\nassert f() == 90")
    samples = [{"instruction": text} for text in texts]
    found = filtered(
        RewordedProblems(embedder=Compass(), cosine=0.8, comparer=None), samples, teacher
    )
    assert [why and why[:17] for why in found] == ["contaminated: T/0", None, "contaminated: T/0"]
    assert not teacher.asked


@pytest.mark.slow
def test_a_pair_stays_only_if_real_tests_of_its_own_code_run_to_their_end(filtered):
    right, wrong, test = "def f(x): return 2 * x", "def f(x): return x", "assert f(2) == 4"
    cases = [
        (f"{right}\nif __name__ == '__main__': input()", test, None),
        ("total = sum([1, 3])", "assert total == 4", None),
        (wrong, test, "tests fail"),
        (wrong, f"{right}\n{test}", "tests fail"),
        (wrong, f"def test_f():\n    {test}", "tests fail"),
        (wrong, f"if __name__ == '__main__':\n    {test}", "tests fail"),
        (f"{wrong}\nimport os; os._exit(0)", test, "tests fail"),
        ("def f(x):\n    while True: pass", test, "tests time out"),
        (wrong, "print(f(2))", "tester"),
        (wrong, "assert 1 + 1 == 2", "tester"),
        ("SELECT * FROM t;", test, "no Python to test"),
    ]
    teacher = Says(rule=lambda asked: f"```python\n{cases[int(asked.split()[1])][1]}\n```")
    samples = [{"instruction": str(n), "response": case[0]} for n, case in enumerate(cases)]
    found = filtered(PassesTests(seconds=2), samples, teacher)
    assert [why and why.partition(":")[0] for why in found] == [case[2] for case in cases]


@pytest.mark.parametrize(
    ("rule", "kept"),
    [
        ({"at_least": 3}, {3, 4, 5}),
        ({"below": 3}, {0, 1, 2}),
        ({"top": 2}, {4, 5}),
        ({"share": 0.5, "lowest": True}, {0, 1, 2}),
        ({"below": 4, "share": 0.5}, {2, 3}),
    ],
)
def test_selection_by_a_score(filtered, rule, kept):
    values = random.Random(0).sample(range(6), 6)
    select = ByScore(score="stars", **rule)
    found = filtered(select, [{"stars": value} for value in values])
    assert filtered(select, [{"stars": str(value)} for value in values]) == found  # as in a CSV
    assert {value for value, why in zip(values, found, strict=True) if not why} == kept
    with pytest.raises(UserError, match="Its numbers are: stars"):
        filtered(replace(select, score="star"), [{"stars": 1}])


@pytest.mark.slow
def test_a_real_embedder_finds_an_instruction_in_other_words(filtered, tmp_path):
    name = "sentence-transformers/all-MiniLM-L6-v2"
    fetch = [
        sys.executable,
        "-c",
        f"from core.models import hub; print(hub.model_folder('{name}'))",
    ]
    online = {**os.environ, "HF_HUB_OFFLINE": os.environ["BREEDER_TEST_OFFLINE"]}
    fetched = subprocess.run(fetch, env=online, cwd=ROOT, capture_output=True, text=True)
    if "is not available" in fetched.stderr:
        pytest.skip(f"{name} cannot be downloaded")
    tasks = [
        "Reverse a string in Python.",
        "Sum a matrix's diagonal.",
        "In Python, reverse a string.",
    ]
    similar = SimilarInstructions(
        embedder=SentenceEmbedder(model=fetched.stdout.strip()), cosine=0.9
    )
    found = filtered(similar, [{"instruction": task} for task in tasks])
    assert found[:2] == [None, None] and "to 0 " in found[2]


class WithoutARule(filters.SampleFilter):
    pass


class AnswersTrue(filters.SampleFilter):
    def drop_reason(self, sample):
        return True


def test_a_users_filter_that_gives_no_reason_is_refused(filtered):
    with pytest.raises(UserError, match="WithoutARule has no rule"):
        WithoutARule().check_settings()
    with pytest.raises(UserError, match="drop_reason returned True"):
        filtered(AnswersTrue(), [{}])


@pytest.mark.parametrize(
    ("module", "decorator", "remedy"),
    [
        ("undecorated", "", "Put @dataclass"),
        ("not_frozen", "@dataclass", "Put @dataclass"),
        ("train", "@dataclass(frozen=True)", "give your module another name"),
    ],
)
def test_a_slip_in_a_users_filter_is_named(tmp_path, monkeypatch, module, decorator, remedy):
    imports = "from dataclasses import dataclass\nfrom codebreeder import SampleFilter"
    code = f"{imports}\n{decorator}\nclass Mine(SampleFilter):\n    limit: int = 1\n"
    (tmp_path / f"{module}.py").write_text(code)
    monkeypatch.setattr(sys, "path", [*sys.path, str(tmp_path)])
    with pytest.raises(UserError, match=remedy):
        build(filters.SampleFilter, {"_target_": f"{module}.Mine", "limit": 2}, "clean.mine")


def has_words(sample, least: int = 2, banned: tuple[str, ...] = ()):
    words = sample.response.split()
    return "banned" if set(words) & set(banned) else "short" if len(words) < least else None


def test_a_function_is_a_filter_whose_arguments_are_checked_saved_and_hashed(filtered, monkeypatch):
    monkeypatch.setitem(sys.modules, "mine", sys.modules[__name__])
    node = {"_target_": "mine.has_words", "least": "3", "banned": ["x"]}
    one = build(filters.Filter, node, "clean.mine")
    samples = [{"response": text} for text in ("a b", "a b c", "a b x")]
    assert [why and why.rstrip(": ") for why in filtered(one, samples)] == ["short", None, "banned"]
    assert build(filters.Filter, to_config(one) | {"_target_": node["_target_"]}) == one
    assert cache_identity(one) != cache_identity(replace(one, least=4))
    with pytest.raises(UserError, match=r"no setting clean\.mine\.lest"):
        build(filters.Filter, node | {"lest": 1}, "clean.mine")
    with pytest.raises(UserError, match="not valid"):
        build(filters.Filter, node | {"least": "many"}, "clean.mine")
