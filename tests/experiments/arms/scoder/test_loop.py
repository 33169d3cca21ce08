"""The bootstrap's graph under each switch, and a miniature of the whole."""

import html
import io
import json
from contextlib import redirect_stderr

import pytest

from core.config import configure
from core.errors import UserError
from core.store import worker
from core.store.steps import inputs_of, upstream
from experiments.demo import world
from experiments.run import Experiment
from tests.support.commands import results, rows


def graph(*words, scale="paper"):
    if "bootstrap=null" not in words:
        words = ["bootstrap.fit.enabled=false", "held_out=null", *words]
    command = configure(Experiment, "+exp=scoder", f"scale={scale}", *words)
    return {step.title: step for step in upstream(command.steps())}


def sampled(steps, round_):
    """Each step's model, its adapters, and its samples from each."""
    return [
        (engine.model.name, [one.name for one in engine.adapters], step.method.samples)
        for title, step in steps.items()
        if title.startswith(f"synthesize (round {round_}")
        for engine in step.role_models.teachers.values()
    ]


def test_at_the_papers_size_it_is_the_papers_loop():
    steps = graph()
    assert [steps[f"snippets (round {n})"].size for n in range(3)] == [10_000, 40_000, 80_000]
    assert [steps[f"select (round {n})"].top for n in (1, 2)] == [20_000, 40_000]
    assert (
        steps["synthesize (round 0)"].role_models.teachers["synthesizer"].model
        == "gpt-4o-2024-08-06"
    )
    names = [*(f"checkpoints/{n}" for n in range(1, 5)), "model"]
    assert sampled(steps, 2) == [(name, [], 3) for name in names]
    tunings = [steps[f"train (synthesizer, round {n})"] for n in range(3)]
    assert [one.student.model.step for one in tunings[1:]] == tunings[:2]
    assert steps["synthesize"].role_models.models() == [tunings[2].output("model")]
    assert steps["clean (marks, round 2)"].role_models.models() == [
        steps["train (scorer)"].output("model")
    ]
    assert steps["train (reference model)"].data.step == steps["clean (round 0)"]
    first, second = steps["train (first phase)"], steps["train"]
    assert second.student.model.step == first
    assert [(one.recipe.batch_size, one.recipe.schedule) for one in (first, second)] == [
        (512, "linear"),
        (64, "linear"),
    ]


def test_adapters_share_one_engine_on_the_model_that_they_were_trained_on():
    steps = graph(scale="gpu")
    assert sampled(steps, 2) == [("model", [f"checkpoints/{n}" for n in range(1, 6)], 3)]
    engine = steps["synthesize (round 2)"].role_models.teachers["synthesizer"]
    assert engine.model.step == steps["train (synthesizer, round 0)"]
    assert engine.adapters[0].step == steps["train (synthesizer, round 1)"]


def test_the_last_checkpoint_alone_gives_as_many_samples():
    assert sampled(graph("bootstrap.sample_from=last"), 1) == [("model", [], 15)]


@pytest.mark.slow
@pytest.mark.parametrize(
    ("word", "gone", "there"),
    [
        ("bootstrap=null", "snippets", "synthesize"),
        ("held_out=null", "weights", "best (round 2)"),
        ("bootstrap.tune=false", "round", "synthesize"),
        ("bootstrap.rounds=[]", "round 1", "train (synthesizer, round 0)"),
        ("bootstrap.rank=random", "marks", "best (round 2)"),
        ("bootstrap.distill.enabled=false", "scorer", "clean (marks, round 2)"),
        ("bootstrap.select=null", "select (round", "clean (round 2)"),
        ("bootstrap.select=random", "influence", "select (round 2)"),
        ("bootstrap.select=lowest_perplexity", "influence", "perplexity (round 2)"),
        ("first_phase.data=null", "first phase", "train"),
    ],
)
def test_an_ablation_leaves_out_its_steps(word, gone, there):
    steps = graph(word)
    assert there in steps and not [title for title in steps if gone in title]


def test_without_selection_a_round_is_as_large_and_without_continuing_it_starts_afresh():
    steps = graph("bootstrap.select=null", "bootstrap.continues=false")
    assert [steps[f"snippets (round {n})"].size for n in (1, 2)] == [20_000, 40_000]
    assert steps["train (synthesizer, round 2)"].student.model == "Qwen/Qwen2.5-Coder-7B-Instruct"


def test_fitted_weights_rank_every_round_and_the_held_out_benchmark_is_kept_out():
    words = ["bootstrap.fit.enabled=true", "held_out=mbpp", "benchmark=humaneval"]
    steps = graph(*words, "synth.rank=weighted", "synth.samples=2")
    weights = steps["weights"].output("weights.json")
    assert steps["best (round 1)"].weights == steps["best (round 2)"].weights == weights
    assert steps["synthesize"].method.weights == weights
    assert steps["synthesize"].method.tuned == ("synthesizer", "scorer")
    scored = [step for step in inputs_of(steps["weights"]) if step.name == "score"]
    assert [step.benchmark.name for step in scored] == ["mbpp"] * 20
    assert {one.name for one in steps["clean (for the trials)"].benchmarks} == {"humaneval", "mbpp"}


@pytest.mark.parametrize(
    ("name", "only"),
    [
        ("scoder_table4", "q7,q7_one_checkpoint,q14_no_influence"),
        pytest.param("scoder_table2", "q7_round_1,llama_round_2", marks=pytest.mark.slow),
        pytest.param("scoder_table3", "q7,q14", marks=pytest.mark.slow),
        pytest.param("scoder_figure4", "scoder,rounds_60k", marks=pytest.mark.slow),
    ],
)
def test_arms_have_their_own_candidates_but_one_scorer_and_one_fit(name, only):
    words = f"+exp={name}", "scale=paper", f"only=[{only}]", "bootstrap.fit.runs=3"
    full, *others = (arm.loop for arm in configure(Experiment, *words).arms)
    for loop in others:
        ours, theirs = (one.rounds[1].data_steps for one in (loop, full))
        assert ours["distinct"] != theirs["distinct"] == loop.scorer.candidates
        assert ours["rated"].role_models.models() == [full.scorer.distillation.output("model")]
        assert ours["best"].weights == full.scorer.fitting.output("weights.json")


@pytest.mark.parametrize(
    ("words", "message"),
    [
        (["chain.first=questions"], "bootstrap=null"),
        (["teachers.synthesizer=simulated"], r"bootstrap\.synthesizer\.model"),
        (["synth.language=rust"], "on Python alone"),
        (["bootstrap.fit.enabled=true"], "held_out=mbpp"),
        (["bootstrap.fit.enabled=true", "held_out=demo"], "share tasks of demo"),
        (["bootstrap.fit.enabled=true", "bootstrap.weights=w.json"], "Leave it out"),
        (["synth.weights=w.json"], "give bootstrap.weights=FILE"),
        (["bootstrap.weights=nowhere.json"], "cannot be read"),
    ],
)
def test_a_mistake_stops_the_run_before_any_step(tmp_path, words, message):
    with pytest.raises(UserError, match=message):
        configure(Experiment, "+exp=scoder", "scale=demo", f"out={tmp_path}", *words).run()
    assert not (tmp_path / "store/steps").exists()


MINIATURE = (
    # It learns the form of a reply and little more, so only chance makes its tasks differ.
    *("bootstrap.train.learning_rate=2e-3", "synth.synthesizer.temperature=0.7"),
    *("+exp=scoder", "scale=demo", "seeds.step.programs=2000", "wandb.mode=disabled"),
    *("bootstrap.teacher_set=1600", "bootstrap.rounds=[32]", "bootstrap.checkpoints=2"),
    *("synth.target=48", "train.epochs=1", "benchmark.subset=4"),
    *("held_out=demo-validation", "held_out.subset=4"),
)


def in_miniature(*words):
    with pytest.MonkeyPatch.context() as patch, redirect_stderr(io.StringIO()) as output:
        patch.setattr(worker, "run_in_subprocess", worker.run_in_process)
        configure(Experiment, *MINIATURE, *words).run()
    return output.getvalue()


@pytest.fixture(scope="module")
def miniature(tmp_path_factory):
    out = tmp_path_factory.mktemp("miniature")
    return out, in_miniature(f"out={out}")


@pytest.mark.slow
@pytest.mark.xdist_group("miniature")
class TestOneRoundInMiniature:
    def test_a_trained_synthesizer_writes_and_its_best_pairs_train_the_next(self, miniature):
        out, output = miniature
        found = results(out / "scoder-demo")
        folders = {step["title"]: out / "store/steps" / step["key"] for step in found["steps"]}
        round_ = found["bootstrap"]["rounds"]["1"]
        assert round_["written"]["usage"]["synthesizer"]["requests"] == 64 * 2 * 2
        assert round_["selected"]["kept"] == round_["training"]["kept"] == 32
        kept, dropped = (
            rows(folders["select (round 1)"] / f"{n}.jsonl") for n in ("data", "dropped")
        )
        influences = [[row["scores"]["influence"] for row in part] for part in (kept, dropped)]
        assert min(influences[0]) >= max(influences[1])
        sft_data = rows(folders["lessons (round 1)"] / "data.jsonl")
        assert [row["id"] for row in sft_data] == [row["id"] for row in kept]
        final = rows(out / "scoder-demo/data.jsonl")
        assert len(final) > 40 and all(world.chain_in_task(row["instruction"]) for row in final)
        assert "no weights are fitted" in output and "more than once" not in output
        page = html.unescape((out / "scoder-demo/report.html").read_text())
        assert "The synthesizer's rounds" in page and "no weights are fitted" in page
        assert (
            "the model of train (synthesizer, round 1)" in (out / "scoder-demo/card.md").read_text()
        )

    def test_a_distilled_scorer_and_a_fit_reuse_the_candidates(self, miniature, tmp_path):
        words = [
            *("bootstrap.distill.enabled=true", "bootstrap.distill.train.epochs=20"),
            *("bootstrap.fit.enabled=true", "bootstrap.fit.runs=3", "bootstrap.fit.size=16"),
            "bootstrap.select=random",
        ]
        in_miniature(*words, f"store={miniature[0]}/store", f"out={tmp_path}")
        found = results(tmp_path / "scoder-demo")
        reused = {step["title"]: step["reused"] for step in found["steps"]}
        assert reused["gather (round 1)"] and not reused["train (scorer)"]
        round_ = found["bootstrap"]["rounds"]["1"]
        assert round_["rated"]["kept"] > 0.9 * round_["distinct"]["kept"]
        fit = json.loads((tmp_path / "scoder-demo/weights.json").read_text())
        assert len(fit["runs"]) == 3
        assert ("no weights" in found["bootstrap"]["ranked_by"]) == (fit["weights"] is None)

    def test_table_4_shares_round_0_among_its_arms(self, miniature, tmp_path):
        words = ["+exp=scoder_table4", "only=[q7,q7_no_scoring,q7_no_influence]"]
        in_miniature(*words, f"store={miniature[0]}/store", f"out={tmp_path}")
        found = results(tmp_path / "scoder_table4-demo")
        assert list(found["arms"]) == ["q7", "q7_no_scoring", "q7_no_influence"]
        assert all(step["reused"] for step in found["steps"] if "round 0" in step["title"])
        assert found["arms"]["q7_no_scoring"][0]["bootstrap"]["ranked_by"] == "chance"
