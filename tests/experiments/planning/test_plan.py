"""What a plan says of cost, time and memory."""

import json
from dataclasses import asdict, dataclass, replace

import pytest
import yaml

from codebreeder import Demand, Method, Sampling, UserError
from core.config import configure
from experiments.assumptions import Assumptions
from experiments.run import Experiment
from tests.support.commands import ROOT, rows, run


def plan(folder, *words):
    return configure(Experiment, *words, "plan=true", f"out={folder}").run()


def step(plan, title):
    return next(row for row in plan["steps"] if row["title"] == title)


def test_the_assumptions_in_the_config_are_the_codes():
    assert yaml.safe_load((ROOT / "conf/config.yaml").read_text())["assume"] == asdict(
        Assumptions()
    )


@dataclass(frozen=True, kw_only=True)
class Silent(Method):
    """A user's method that gives no estimate."""

    name = "own"
    prompt_names = ("answer",)

    coder: Sampling = Sampling()

    def generate(self, seeds, ctx):
        raise AssertionError("A plan runs nothing.")


@dataclass(frozen=True, kw_only=True)
class Thrice(Silent):
    asks: str = "coder"

    def demand(self, work):
        yield Demand(self.asks, "answer", 3 * work.examples, work.task_tokens, 7)


def test_a_users_method_can_give_its_own_estimate(tmp_path):
    words = "+exp=self_instruct", "scale=demo", "mode=data", "plan=true", f"out={tmp_path}"
    experiment = configure(Experiment, *words)

    def total(method):
        return replace(experiment, arms=(replace(experiment.arms[0], synth=method),)).run()["total"]

    assert total(Silent(target=90))["requests"] == pytest.approx(90 / 0.9)
    own = total(Thrice(target=90))
    assert (own["requests"], own["output_tokens"]) == (270, 270 * 7)
    with pytest.raises(UserError, match=r"Thrice\.demand names the role 'judge'"):
        total(Thrice(target=90, asks="judge"))


@pytest.mark.slow
def test_a_plan_names_all_that_is_missing_and_loads_no_heavy_library(tmp_path):
    words = ["+exp=toe_table3", "scale=paper", "plan=true"]
    said = run("experiments.run", *words, cwd=tmp_path, PYTHONPROFILEIMPORTTIME="1")
    for lacking in ("OPENAI_API_KEY", "needs 4 GPUs", "Qwen2.5-72B-Instruct"):
        assert lacking in said.partition("Missing:")[2]
    imported = {line.rpartition("|")[2].strip() for line in said.splitlines()}
    assert not imported & {"torch", "transformers", "datasets", "wandb", "openai"}


@pytest.mark.slow
@pytest.mark.parametrize("method", ["genetic", "tree_of_evolution", "fusion", "oss_instruct"])
def test_planned_tokens_are_near_those_spent_and_a_second_plan_finds_them_stored(tmp_path, method):
    words = ["+exp=genetic_instruct", f"synth={method}", "scale=demo", "mode=data"]
    words += ["synth.target=600", f"out={tmp_path}", "wandb.mode=disabled"]
    planned = configure(Experiment, *words, "plan=true").run()["total"]["tokens"]
    spent = configure(Experiment, *words).run()["facts"]["teacher-tokens"]
    assert planned == pytest.approx(spent, rel=0.3)
    assert all(step["stored"] for step in configure(Experiment, *words, "plan=true").run()["steps"])


@pytest.mark.slow
@pytest.mark.parametrize("name", ["toe_figure3", "fusion_table1"])
def test_responses_that_arms_share_are_planned_once(tmp_path, name):
    words = [f"+exp={name}", "scale=demo", "mode=data", "measure.what=[]", "wandb.mode=disabled"]
    words += ["only=[size_33,size_67,size_100]"] * (name == "toe_figure3")
    planned = plan(tmp_path, *words)["total"]
    configure(Experiment, *words, f"out={tmp_path}").run()
    paid = [
        row["reply"] for path in tmp_path.glob("store/journal/*/*.jsonl") for row in rows(path)[1:]
    ]
    assert planned["requests"] == pytest.approx(len(paid), rel=0.25)
    for ours, theirs in (("input_tokens", "prompt_tokens"), ("output_tokens", "completion_tokens")):
        assert planned[ours] == pytest.approx(sum(reply[theirs] for reply in paid), rel=0.3)


@pytest.mark.slow
def test_wall_time_follows_the_gpus_that_each_step_can_use(tmp_path):
    words = ["+exp=genetic_ablation", "scale=paper", "only=[both,mutation_only]"]
    one_node, five, many = (plan(tmp_path, *words, f"assume.gpus={n}") for n in (8, 40, 1000))
    # One node does one thing at a time. Mixtral takes 8 GPUs in each of up to 20 array tasks.
    assert one_node["total"]["wall_hours"] == pytest.approx(
        one_node["total"]["hours"] / 8, rel=0.01
    )
    for found, gpus in ((five, 40), (many, 160)):
        row = step(found, "synthesize (both)")
        assert (row["gpus"], row["wall_hours"]) == (gpus, pytest.approx(row["hours"] / gpus))
    assert step(many, "synthesize (mutation_only)")["start_hour"] == 0
    cleaning, training = step(many, "clean (both)"), step(many, "train (both)")
    assert training["start_hour"] == pytest.approx(cleaning["start_hour"] + cleaning["wall_hours"])
    assert "needs 8 GPUs at once" in plan(tmp_path, *words, "assume.gpus=4")["too_large"][0]


@pytest.mark.slow
def test_an_apis_rate_limit_sets_the_wall_time_and_its_prices_the_cost(tmp_path):
    words = ["+exp=instruction_fusion", "scale=paper", "teacher.requests_per_minute=100"]
    row = step(plan(tmp_path, *words, "assume.gpus=64"), "synthesize")
    assert row["wall_hours"] == pytest.approx(row["requests"] / 100 / 60)
    assert row["usd"] == pytest.approx((10 * row["input_tokens"] + 30 * row["output_tokens"]) / 1e6)


@pytest.mark.slow
def test_a_step_that_does_not_fit_a_gpu_is_named(tmp_path):
    words = ["+exp=fusion_table2", "scale=paper", "only=[fused_13b,fused_34b]", "assume.gpus=16"]
    found = plan(tmp_path, *words, "train.nodes=1")
    # ZeRO-3 alone takes 33.7e9 parameters x 16 bytes / 8 GPUs = 67.5 GB.
    assert 80 < step(found, "train (fused_34b)")["gpu_gigabytes"] < 110
    assert [note.partition(" needs")[0] for note in found["too_large"]] == ["train (fused_34b)"]
    assert not plan(tmp_path, *words)["too_large"]


def test_a_plan_is_saved_but_never_over_a_users_file(tmp_path, capsys):
    words, path = (
        ["+exp=genetic_instruct", "scale=demo"],
        tmp_path / "genetic_instruct-demo/plan.json",
    )
    assert plan(tmp_path, *words) == json.loads(path.read_text())
    path.write_text('{"format": 1}')
    plan(tmp_path, *words)
    assert path.read_text() == '{"format": 1}' and "not saved" in capsys.readouterr().err


def test_a_plan_names_a_budget_that_cannot_be_held_and_each_model_and_benchmark(tmp_path, server):
    words = ["+exp=genetic_instruct", "scale=demo", "budget.usd=5"]
    found = plan(
        tmp_path, *words, "teacher=api", f"teacher.base_url={server.url}", "teacher.model=m"
    )
    assert any("without the prices of m" in text for text in found["missing"])
    titles = [row["title"] for row in found["steps"] if row["step"] == "score"]
    assert titles == ["score (base, demo)", "score (demo)"]


def test_a_misspelt_column_is_named():
    words = "+exp=genetic_instruct", "scale=demo", "table.columns=[pairs,teacher_tokens]"
    (caution,) = configure(Experiment, *words).cautions()
    assert caution.endswith("Did you mean 'teacher-tokens'?")
