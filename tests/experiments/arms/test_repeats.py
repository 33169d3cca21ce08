"""`repeats=auto` adds seeds until the comparison is settled, or the budget ends."""

import pytest

from core.config import configure
from core.errors import BudgetSpent, UserError
from experiments.reporting import records
from experiments.run import Experiment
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
