"""`repeats=auto` adds seeds until the comparison is settled, or the budget ends."""

import json
from contextlib import nullcontext
from dataclasses import replace

import pytest

from core.config import configure
from core.errors import BudgetSpent, UserError
from core.store.budget import Budget
from core.store.steps import upstream
from experiments.reporting import records
from experiments.run import Experiment
from synth.reporting.page import dollars
from synth.steps.bills import bills_of
from tests.support.billing import PRICES, Provider
from tests.support.commands import jsonl
from tests.support.studies import write_run

WORDS = ("+exp=compare_data", "scale=demo", "wandb.mode=disabled")


@pytest.fixture
def experiment(tmp_path):
    pairs = [{"instruction": "Add.", "response": "def f(): pass"}]
    files = ",".join(str(jsonl(tmp_path / f"{name}.jsonl", pairs)) for name in "ab")
    return lambda *words: configure(
        Experiment, *WORDS, f"datasets=[{files}]", f"out={tmp_path}/out", *words
    )


@pytest.fixture
def outcome(experiment, monkeypatch):
    """Run the experiment on made-up students, which pass as many tasks as `solves` says."""

    def of(solves):
        def record(command, arm, _):
            models = {"base": range(9), arm.name: range(solves(arm.name, arm.seed))}
            folder = command.folder / records.place_of(arm, command.arms)
            write_run(folder, arm.name, arm.seed, models, 200, "", 0)

        monkeypatch.setattr(records, "record", record)
        found = experiment("repeats=auto").run()
        return found["primary"][0], found["verdict"]

    return of


@pytest.mark.slow
@pytest.mark.parametrize(
    ("gap", "luck", "seeds", "answer"),
    [
        (50, 1, 3, '"b" wins'),
        (20, 8, 5, '"b" wins'),
        (0, 2, 5, "The arms are equal"),
        (3, 30, 12, "It is not settled"),
    ],
)
def test_it_stops_at_the_first_look_that_settles_the_question(outcome, gap, luck, seeds, answer):
    row, verdict = outcome(lambda arm, seed: 100 + gap * (arm == "b") + luck * (seed % 3 - 1))
    assert row["seeds"] == [seeds] * 2 and verdict.startswith(answer)
    assert row["p_holm"] == pytest.approx(min(1, 4 * row["p"]))


def test_a_spent_budget_ends_it_with_the_seeds_that_all_arms_have(outcome):
    def solves(arm, seed):
        if (arm, seed) == ("b", 4):
            raise BudgetSpent("The budget is spent.")
        return 100 + 30 * (seed % 3)

    row, verdict = outcome(solves)
    assert row["seeds"] == [4, 4] and "The budget ended" in verdict


@pytest.mark.slow
@pytest.mark.parametrize("last", [1, 3], ids=["in the first look", "in an added seed"])
def test_the_cost_includes_the_seed_that_the_budget_stopped(tmp_path, server, monkeypatch, last):
    """The data is really synthesized and billed. Only the students' scores are made up."""
    provider = Provider(server)

    def record(command, arm, store):
        if arm.seed == last and arm.name == "mutation_only":  # It has room for a request or two.
            limit = Budget(tokens=provider.tokens + 2500)
            store = replace(command, budget=limit).opened_store()
        store.run(arm.final_data.step)
        folder = command.folder / records.place_of(arm, command.arms)
        models = {"base": range(9), arm.name: range(100 + 30 * (arm.seed % 3))}
        write_run(folder, arm.name, arm.seed, models, 200, "", 0)
        bills = {"bills": bills_of(upstream([arm.final_data.step]), store)}
        path = folder / records.RECORD
        path.write_text(json.dumps(records.read(path) | bills))
        finished.append(provider.tokens)

    finished = []
    monkeypatch.setattr(records, "record", record)
    words = "+exp=genetic_ablation", "only=[both,mutation_only]", "synth.target=4", "repeats=auto"
    words += "synth.colonies=1", "synth.generations=1", *WORDS[1:], *provider.words, *PRICES
    command = configure(Experiment, *words, f"out={tmp_path}")
    with pytest.raises(UserError, match="Not finished") if last < 3 else nullcontext():
        command.run()
    assert provider.tokens > finished[2 * last], "The step that was stopped had been billed."
    cost = f"{provider.tokens:,} teacher tokens, which cost {dollars(provider.usd)}"
    assert cost in (command.folder / "report.html").read_text()


def test_data_sets_are_compared_over_three_seeds_by_default(experiment):
    assert [arm.seed for arm in experiment().arms] == [0, 0, 1, 1, 2, 2]


@pytest.mark.parametrize(
    ("words", "message"),
    [
        (("repeats=auto", "mode=data"), "trains none"),
        (("repeats=auto", "launcher=slurm"), "submits all its jobs"),
        (("table.primary=margin", "eval.likelihood=false"), "would not be measured"),
    ],
)
def test_what_cannot_be_settled_is_refused_first(experiment, words, message):
    with pytest.raises(UserError, match=message):
        experiment(*words).check()
