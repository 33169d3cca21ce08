"""Our prompts, data and verdicts against stock EvalPlus and the published files."""

import gc
import gzip
import hashlib
import inspect
import tempfile
from dataclasses import replace
from unittest.mock import Mock, patch

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from core.data.reading.rows import read_rows
from core.errors import UserError
from core.llm.teacher import encode
from core.models.chat import ChatFormat
from core.store.store import Store
from eval.benchmarks.evalplus import HumanEval, Mbpp
from eval.benchmarks.functions import INSTRUCTION, PREFILL
from eval.benchmarks.releases import Release
from eval.harness import expected
from eval.harness.functions import is_right
from eval.steps.runner import ProgramRunner, RunnerConfig
from eval.steps.scoring import Score
from tests.support.benchmarks import statuses
from tests.support.commands import rows

TASK = {"prompt": '\ndef f(x):\n    """Do it."""\n'}


def test_the_chat_prompt_is_evalpluss_token_for_token(tiny_model):
    from evalplus import codegen
    from evalplus.provider.utility import make_raw_chat_prompt

    opening = PREFILL.splitlines()[0]
    assert f'"{INSTRUCTION}"' in inspect.getsource(codegen)
    assert f'"{opening}"' in inspect.getsource(codegen)
    chat = ChatFormat(tiny_model)
    theirs = make_raw_chat_prompt(TASK["prompt"].strip(), INSTRUCTION, opening, chat.tokenizer)
    assert encode(chat, HumanEval().request(TASK, "prefilled")) == chat.tokenizer.encode(theirs)


@pytest.mark.parametrize("benchmark", [HumanEval(), Mbpp()])
def test_the_stop_strings_are_evalpluss(benchmark):
    from evalplus.provider.utility import EOS, extra_eos_for_direct_completion

    expected = {*EOS, *extra_eos_for_direct_completion(benchmark.name)}
    assert set(benchmark.request(TASK, "base").stop) == expected


def test_a_download_is_checked_and_then_kept(server, monkeypatch, tmp_path):
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path))
    release = Release("v1", server.url, ("tasks.jsonl.gz",), hashlib.sha256(b"{}\n").hexdigest())
    with pytest.raises(UserError, match="BREEDER_BENCHMARKS"):
        release.locate()
    monkeypatch.delenv("HF_HUB_OFFLINE")
    for answer in [(403, b""), (200, b"<html>"), (200, gzip.compress(b"{}\n")[:-4])]:
        server.on_get = lambda _, answer=answer: answer
        with pytest.raises(UserError, match="BREEDER_BENCHMARKS"):
            release.locate()
    server.on_get = lambda _: (200, gzip.compress(b"{}\n"))
    path = release.locate()
    server.on_get = lambda _: (500, b"")
    assert release.locate() == path
    assert gzip.decompress(path.read_bytes()) == b"{}\n"


@pytest.mark.parametrize(
    ("kind", "version", "size"), [(HumanEval, "v0.1.10", 164), (Mbpp, "v0.2.0", 378)]
)
def test_the_published_files_are_known_and_subsets_nest(benchmarks, kind, version, size):
    assert (kind().edition()["version"], len(kind().chosen())) == (version, size)
    assert set(kind(subset=10).chosen()) < set(replace(kind(), subset=20).chosen())


def test_humaneval_32_passes_with_its_reference_and_fails_without_a_root(benchmarks, workspace):
    task = HumanEval().tasks()["HumanEval/32"]
    programs = [task["prompt"] + body for body in (task["canonical_solution"], "    return 0.5\n")]
    assert statuses(HumanEval(), "HumanEval/32", programs, workspace) == ["pass", "wrong_answer"]


VALUES = st.recursive(
    st.sampled_from([None, True, 0, 1, 3, 1.0, 1 + 1e-7, 1.001, 0.0, float("nan"), "", "1"]),
    lambda inner: st.lists(inner, max_size=2) | st.lists(inner, max_size=2).map(tuple),
    max_leaves=3,
)
NAMES = [
    "f",
    "are_equivalent",
    "sum_div",
    "surface_Area",
    "digit_distance_nums",
    "Diff",
    "check_str",
]


@pytest.mark.slow
@settings(max_examples=500)
@given(
    st.lists(
        st.tuples(VALUES, VALUES) | VALUES.map(lambda one: (one, one)), min_size=1, max_size=3
    ),
    st.sampled_from([0, 1e-2]),
    st.sampled_from(NAMES),
    st.sampled_from(["humaneval", "mbpp"]),
)
def test_outputs_are_compared_as_evalpluss_own_checker_compares_them(pairs, atol, name, rules):
    """All code that runs here is the test's own."""
    import evalplus.eval as stock

    code = f"nan = float('nan')\ndef {name}(n, _): return {{!r}}[n]"
    outputs, wanted = (code.format(list(side)) for side in zip(*pairs, strict=True))
    inputs = [[number, 1] for number in range(len(pairs))]
    task = {"prompt": "", "canonical_solution": wanted, "entry_point": name, "atol": atol}
    with tempfile.TemporaryFile() as file, patch.object(expected, "inputs_of", lambda *_: inputs):
        expected.write(file, task, "", rules, Mock(call=lambda _, work, *given: work(*given)))
        gc.enable()
        file.flush()
        suite = expected.Suite(file.fileno())
    exec(outputs, names := {})
    ours = all(
        is_right(names[name](*given), suite.output(test), given, test.atol, name, rules)
        for given, test in zip(inputs, suite.tests, strict=True)
    )
    status, seconds = Mock(), [60] * len(inputs)
    theirs = [suite.output(test) for test in suite.tests]
    with patch.object(stock, "reliability_guard"):
        arguments = rules, name, outputs, inputs, theirs, seconds, atol, True
        stock.unsafe_execute(*arguments, status, [None] * len(inputs), Mock(value=0))
    assert ours == (status.value == stock._SUCCESS)


@pytest.mark.slow
@pytest.mark.parametrize("benchmark", [HumanEval(), Mbpp()], ids=["humaneval", "mbpp"])
def test_every_reference_solution_passes(benchmarks, workspace, benchmark):
    tasks = benchmark.tasks()
    programs = [(id_, task["prompt"] + task["canonical_solution"]) for id_, task in tasks.items()]
    with ProgramRunner(benchmark, RunnerConfig(), workspace) as runner:
        verdicts = runner.verdicts(programs)
    assert {id_: v for id_, v in zip(tasks, verdicts, strict=True) if v.status != "pass"} == {}


@pytest.mark.slow
def test_raw_chat_replies_lose_no_task_that_evalpluss_sanitizer_wins(
    benchmarks, public_data, workspace
):
    from evalplus.sanitize import sanitize

    benchmark, ours, theirs = HumanEval(), [], []
    for _, row in read_rows(public_data / "samples/qwen2-72b-chat-replies-humaneval.jsonl.gz"):
        task = benchmark.tasks()[row["task_id"]]
        ours.append((row["task_id"], benchmark.program(task, row)))
        theirs.append((row["task_id"], sanitize(row["completion"], task["entry_point"])))
    with ProgramRunner(benchmark, RunnerConfig(), workspace) as runner:
        found = [runner.verdicts(programs) for programs in (ours, theirs)]
    for passes, least in ((lambda v: v.passed_base, 135), (lambda v: v.status == "pass", 122)):
        won, to_win = ({n for n, v in enumerate(verdicts) if passes(v)} for verdicts in found)
        print(f"ours {len(won)}, sanitized {len(to_win)}")
        assert won >= to_win and len(won) >= least


@pytest.mark.slow
@pytest.mark.parametrize(
    ("file", "benchmark", "stock"),
    [
        ("reflectioncoder-cl-7b-humaneval", HumanEval(), (123, 113)),
        ("reflectioncoder-ds-6.7b-humaneval", HumanEval(), (133, 125)),
        ("reflectioncoder-cl-7b-mbpp", Mbpp(), (273, 232)),
        ("reflectioncoder-ds-6.7b-mbpp", Mbpp(), (308, 263)),
    ],
)
def test_published_samples_get_stock_evalpluss_counts(
    benchmarks, public_data, tmp_path, file, benchmark, stock
):
    step = Score(benchmark=benchmark, samples=str(public_data / f"samples/{file}.jsonl.gz"))
    verdicts = rows(Store(tmp_path).path(step.output("verdicts.jsonl")))
    # Stock EvalPlus passes no sample for the first of these, and no extra tests for the others.
    base = [v["passed"] for v in verdicts if v["task_id"] != "HumanEval/32"]
    faults = ("HumanEval/32", "Mbpp/255", "Mbpp/392")
    # One program for this task takes about the time limit, so a fast processor passes it.
    borderline = "Mbpp/160"
    plus = [v["passed_plus"] for v in verdicts if v["task_id"] not in (*faults, borderline)]
    assert (sum(base), sum(plus)) == stock
    endings = {v["status"] for v in verdicts if v["task_id"] == borderline and v["passed"]}
    assert endings <= {"pass", "timeout"}
