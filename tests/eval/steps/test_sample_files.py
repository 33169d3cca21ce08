"""Other tools' sample files are scored as they come."""

import gzip
import json

import pytest

from core.errors import UserError
from core.store.store import Store
from eval.benchmarks.evalplus import HumanEval, Mbpp
from eval.steps.scoring import Score
from tests.support.benchmarks import contest, contests, functions
from tests.support.commands import jsonl, rows

RIGHT, WRONG = "def double(x):\n    return 2 * x\n", "def double(x):\n    return x\n"
BODIES = [program.partition("\n")[2] for program in (RIGHT, WRONG)]
FILES = {
    "BigCode's harness": {"generations.json": [[RIGHT, WRONG]]},
    "LiveCodeBench": {"out.json": [{"question_id": "T", "code_list": [RIGHT, WRONG]}]},
    "a list of solutions": {"out.json": [{"task_id": "T", "solution": [RIGHT, WRONG]}]},
    "lm-eval": {"log.jsonl": {"doc": {"task_id": "T"}, "filtered_resps": [[RIGHT, WRONG]]}},
    "MultiPL-E": {"T.json.gz": {"name": "T", "completions": BODIES}},
    "MultiPL-E's folder": {
        "T.json.gz": {"name": "T", "completions": BODIES},
        "T.results.json.gz": {"name": "T", "results": []},
    },
    "EvalPlus's folder": {"T/2.py": RIGHT, "T/10.py": WRONG},
}


def passed(benchmark, samples, folder):
    step = Score(benchmark=benchmark, samples=str(samples))
    return [row["passed"] for row in rows(Store(folder).path(step.output("verdicts.jsonl")))]


@pytest.mark.parametrize("files", FILES.values(), ids=FILES)
def test_each_tools_samples_get_their_verdicts_in_order(tmp_path, files):
    for name, contents in files.items():
        (path := tmp_path / "samples" / name).parent.mkdir(parents=True, exist_ok=True)
        text = (contents if name.endswith(".py") else json.dumps(contents)).encode()
        path.write_bytes(gzip.compress(text) if name.endswith(".gz") else text)
    samples = tmp_path / "samples" if len(files) > 1 else path
    assert passed(functions(tmp_path), samples, tmp_path) == [True, False]


def test_positions_are_not_matched_to_another_number_of_tasks(tmp_path):
    (tmp_path / "generations.json").write_text(json.dumps([[RIGHT], [RIGHT]]))
    with pytest.raises(UserError, match="2 tasks by position, and mbpp has 1"):
        passed(Mbpp(file=functions(tmp_path).file), tmp_path / "generations.json", tmp_path)


def test_a_task_without_tests_is_refused(tmp_path):
    task = rows(functions(tmp_path).file)[0] | {"base_input": []}
    empty = HumanEval(file=jsonl(tmp_path / "empty.jsonl", [task]))
    samples = jsonl(tmp_path / "samples.jsonl", [{"task_id": "T", "solution": WRONG}])
    for benchmark in (empty, contests(tmp_path, contest(tests=()))):
        with pytest.raises(UserError, match="every program would pass"):
            Score(benchmark=benchmark, samples=samples).check()
