"""What holds for every method, one's own included."""

import re
from dataclasses import replace

import pytest

from core.config import configure
from core.errors import UserError
from synth.run import SynthCommand
from tests.support import pages
from tests.support.commands import ROOT, jsonl, results, rows, run
from tests.support.library import write_package
from tests.support.teachers import Erratic
from tests.support.wandb_log import read_run

METHODS = sorted(path.stem for path in ROOT.glob("conf/synth/*.yaml"))


def command(out, *words):
    return configure(SynthCommand, "scale=demo", f"out={out}", "wandb.mode=disabled", *words)


@pytest.mark.parametrize("method", METHODS)
def test_it_reaches_its_target_with_the_same_bytes_in_any_order_of_replies(tmp_path, method):
    library = write_package(tmp_path / "project") if method == "code_first" else []
    plain = command(tmp_path / "a", f"synth={method}", *library, "synth.target=50")
    made = plain.run()["synthesis"]
    replace(plain, teacher=Erratic(), out=str(tmp_path / "b")).run()
    pairs = rows(tmp_path / "a/data.jsonl")
    assert len({pair["instruction"] for pair in pairs}) == len({pair["id"] for pair in pairs}) == 50
    assert all(pair["response"] for pair in pairs) or method == "questions"
    assert pairs == rows(tmp_path / "b/data.jsonl")
    by_role = sum(
        used["prompt_tokens"] + used["completion_tokens"] for used in made["usage"].values()
    )
    assert sum(row["tokens"] for row in made["operations"]) == by_role


@pytest.mark.slow
@pytest.mark.parametrize("method", sorted({*METHODS} - {"answers", "code_first"}))
def test_at_the_demos_own_size_no_run_of_drops_trips_the_floor_on_acceptance(tmp_path, method):
    made = command(tmp_path, f"synth={method}")
    assert made.run()["synthesis"]["kept"] == made.synth.target


@pytest.mark.parametrize(
    ("method", "seed", "remedy"),
    [
        ("evol_instruct", {"content": "x = 1"}, "chain.first=questions"),
        ("oss_instruct", {"instruction": "Sort."}, "source folder"),
    ],
)
def test_seeds_of_the_wrong_kind_are_refused_with_the_way_out(tmp_path, method, seed, remedy):
    with pytest.raises(UserError, match=remedy):
        command(tmp_path, f"synth={method}", f"seeds={jsonl(tmp_path / 's.jsonl', [seed])}").run()


@pytest.mark.slow
def test_a_chain_feeds_each_method_the_output_of_the_one_before(tmp_path):
    chain = ["chain.z=questions", "chain.a=evol_instruct", "chain.a.target=30"]
    found = command(tmp_path, *chain, "synth=fusion", "synth.target=20").run()
    sizes = [
        (made["method"], made["seeds"], made["kept"])
        for made in (*found["chain"].values(), found["synthesis"])
    ]
    assert sizes == [("questions", 1500, 300), ("evol_instruct", 300, 30), ("fusion", 30, 20)]
    card = (tmp_path / "card.md").read_text()
    assert re.findall("Method: `(.*)`", card) == ["questions", "evol_instruct", "fusion"]
    assert "simulated teacher" in card and "Decontaminated against: nothing" in card


@pytest.mark.slow
def test_the_manuals_example_gets_budget_resume_lineage_and_wandb_for_nothing(tmp_path):
    pages.save_files(page := pages.HOW_TO / "add-a-method.md", tmp_path)
    assert len((tmp_path / "retell.py").read_text().splitlines()) < 60
    module, *words = pages.blocks(page)[0][0].split()

    assert "budget is spent" in run(
        module, *words, "teacher.budget_tokens=9000", status=1, cwd=tmp_path
    )
    assert 0 < len(rows(tmp_path / "retold/data.jsonl")) < 100
    (tmp_path / "retold/wandb").rename(tmp_path / "first")
    run(module, *words, cwd=tmp_path)
    out = tmp_path / "retold"
    usage = results(out)["synthesis"]["usage"]
    journalled = sum(len(rows(path)) - 1 for path in out.glob("store/journal/*/*.jsonl"))
    assert journalled == sum(used["requests"] for used in usage.values())
    seeds = {seed["id"] for seed in rows(next(out.glob("store/steps/synthesize-*/seeds.jsonl")))}
    assert {pair["parents"][0] in seeds for pair in rows(out / "data.jsonl")} == {True}
    assert read_run(out).summary["synthesis/kept"] == 100
