"""Verified data in an experiment: the verifier's tokens count, and answers suit the student."""

import pytest

from codebreeder import Experiment, UserError, configure
from core.store.steps import upstream
from experiments.assumptions import Assumptions
from experiments.demo import world
from experiments.planning.estimates import Estimator
from experiments.reporting import records
from synth.reporting.funnel import funnel
from tests.support.commands import jsonl, rows

QUIET = "scale=demo", "wandb.mode=disabled"


@pytest.mark.slow
def test_the_verifiers_tokens_count_in_the_budget_and_its_data_is_right(tmp_path):
    words = "+exp=verified", "only=[without_likeliest,unverified]", "mode=data", *QUIET
    words += "match.tokens=60000", "match.pilot=16", "teacher.error_rate=0.25"
    words += "synth.colonies=1", "synth.generations=1", "synth.children=2"
    (command := configure(Experiment, *words, f"out={tmp_path}")).run()
    wrong = {}
    for arm in ("without_likeliest", "unverified"):
        record = records.read(command.folder / f"arms/{arm}/arm.json")
        used = [*record["synthesis"]["usage"].values(), *record["cleaning"]["usage"].values()]
        tokens = sum(one["prompt_tokens"] + one["completion_tokens"] for one in used)
        sizes = [stage.size for stage in funnel(record)]
        assert sizes == sorted(sizes, reverse=True)
        if arm == "without_likeliest":
            paid_for = int(record["cleaning"]["kept"] * min(1, 60000 / tokens))
            assert (record["matching"]["kept"], len(used)) == (paid_for, 4)
        assert 45000 < record["facts"]["matched-tokens"] <= 60000
        data = rows(command.folder / f"arms/{arm}/data.jsonl")
        chains = (
            (world.chain_in_task(r["instruction"]), world.chain_in_code(r["response"]))
            for r in data
        )
        xs = [3, -7, 0, 3, 12, -4, 9, 7, 18, 5]
        wrong[arm] = sum(world.result(a, xs) != world.result(b, xs) for a, b in chains) / len(data)
    assert wrong["without_likeliest"] == 0 < wrong["unverified"]


@pytest.mark.slow
@pytest.mark.usefixtures("in_process")
def test_the_likeliest_verified_answer_is_trained_on(tiny_model, tmp_path):
    import torch
    from transformers import AutoModelForCausalLM

    from core.schema.record import Sample
    from train.examples import example_of, format_of
    from train.settings import Student

    texts = [world.fenced(world.code_of(world.OPERATIONS[n : n + 2])) for n in range(5)]
    chat, longest = format_of(Student(model=str(tiny_model)), 512)
    model = AutoModelForCausalLM.from_pretrained(tiny_model)

    def loss(text):
        example = example_of(Sample(id="", instruction="Do it.", response=text), chat, longest)
        return model(**{k: torch.tensor([example[k]]) for k in ("input_ids", "labels")}).loss.item()

    wrong, best, *others = sorted(texts, key=loss)
    given = {"instruction": "Do it.", "response": others[0], "tests": ["assert True"]}
    given |= {"candidates": [wrong, *others, best], "candidate_scores": [0.5, 1, 1, 1, 1]}
    plain = {"instruction": "Do that.", "response": wrong}
    words = f"data={jsonl(tmp_path / 'in.jsonl', [given, plain])}", f"student.model={tiny_model}"
    words += "for_student.likeliest=true", "for_student.attempts=0", "mode=data", f"out={tmp_path}"
    (command := configure(Experiment, "+exp=genetic_instruct", *words, *QUIET)).run()
    assert [row["response"] for row in rows(command.folder / "data.jsonl")] == [best, wrong]
    del given["candidate_scores"]
    jsonl(tmp_path / "in.jsonl", [given])
    with pytest.raises(UserError, match="cannot tell which are right"):
        configure(Experiment, "+exp=genetic_instruct", *words, "tag=unscored", *QUIET).run()


@pytest.mark.parametrize(
    ("words", "message"),
    [
        (["for_student.own_answers=true"], "attempts=8"),
        (["for_student={attempts:2,min_pass_rate:0.1,max_pass_rate:0.4}"], "no task can"),
        (["for_student.likeliest=true"], "clean.agreement.enabled=true"),
    ],
)
def test_settings_that_cannot_work_are_refused_before_any_request(tmp_path, words, message):
    with pytest.raises(UserError, match=message):
        configure(Experiment, "+exp=genetic_instruct", *words, *QUIET, f"out={tmp_path}").run()
    assert not list(tmp_path.glob("store/journal/*"))


def test_a_top_up_adds_nothing_to_the_plan(tmp_path):
    def requests(top_up):
        words = "+exp=verified", "only=[without_likeliest]", f"match.top_up={top_up}", *QUIET
        steps = upstream(configure(Experiment, *words, f"out={tmp_path}").arms[0].steps())
        estimator = Estimator(Assumptions())
        return sum(estimator.of(step).requests for step in steps)

    assert requests(True) == pytest.approx(requests(False), rel=0.02)
