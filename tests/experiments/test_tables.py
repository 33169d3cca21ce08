"""The papers' settings written out, and how the command line reaches an experiment's arms."""

import pytest

from core.config import configure
from core.data.reading import hub_datasets
from core.errors import UserError
from core.store.steps import upstream
from core.store.store import Store
from experiments.demo.world import OPERATIONS, code_of, fenced, task_of
from experiments.run import Experiment
from tests.support.commands import jsonl, rows


def arms(name, *words, scale="paper"):
    return {
        arm.name: arm
        for arm in configure(Experiment, f"+exp={name}", f"scale={scale}", *words).arms
    }


def has(settings, **values):
    return {name: getattr(settings, name) for name in values} == values


@pytest.mark.slow
def test_genetic_instruct_is_the_papers():
    arm = arms("genetic_ablation")["both"]
    assert has(arm.synth, target=7_500_000, generations=5, colonies=20, mutation_probability=0.5)
    assert has(arm.synth, mutation_batch=100, crossover_batch=10, shots=3, children=20)
    assert [one.temperature for one in arm.synth.roles().values()] == [1.2, 1.0, 1.0]
    assert arm.teacher.model == "mistralai/Mixtral-8x22B-Instruct-v0.1"
    assert (arm.synth.instructor.max_tokens, arm.teacher.max_model_len) == (8192, 16384)
    draw = arm.stages()["synth"].seeds.step
    assert draw.part.size == 512 and "leetcodesolutions" in draw.data.step.dataset
    assert arm.student.model == "meta-llama/Llama-3.1-8B" and arm.clean["reworded"].enabled
    assert has(arm.train, epochs=3, learning_rate=5e-6, schedule="cosine", min_lr_ratio=0.1)
    assert [one.synth.colonies for one in arms("genetic_colonies").values()] == [1, 5, 10, 20]


@pytest.mark.slow
def test_tree_of_evolution_is_the_papers():
    table = arms("toe_table2")
    arm, sizes = table["toe_7b"], ("1.5B", "7B", "14B")
    students = [one.student.model for name, one in table.items() if name.startswith("toe")]
    assert students == [f"Qwen/Qwen2.5-Coder-{size}" for size in sizes]
    assert has(arm.synth, target=75_000, rounds=3, children=3, beam=0.75, chosen_distance="cosine")
    assert [one.temperature for one in arm.synth.roles().values()] == [1.0, 0, 0]
    assert (arm.stages()["synth"].seeds.step.size, arm.teacher.model) == (5000, "gpt-4o-2024-08-06")
    assert arm.synth.embedder.model == "Alibaba-NLP/gte-large-en-v1.5"
    assert has(
        arm.train, max_length=4096, batch_size=256, epochs=2, learning_rate=5e-6, warmup=0.01
    )
    assert has(arm.clean["ngram"], enabled=True, words=10)
    contests, *others = arm.benchmark.benchmarks()
    assert has(contests, n=10, temperature=0.2, release="v4", start=None, end=None)
    assert [one.name for one in others] == [
        "bigcodebench-instruct-full",
        "bigcodebench-instruct-hard",
    ]
    assert arms("toe_table3")["other_teacher"].teacher.model == "Qwen/Qwen2.5-72B-Instruct"


def test_instruction_fusion_is_the_papers():
    table = arms("fusion_table4")
    arm, python = table["fused_34b"], table["fused_python_13b"]
    assert (arm.seeds, arm.chain) == ("theblackcat102/evol-codealpaca-v1", {})
    assert has(arm.synth, target=100_000, python_share=0.5)
    assert has(arm.synth.coder, temperature=1, max_tokens=4096)
    assert has(python.synth, target=50_000, python_share=1) and python.clean["python"].enabled
    assert (arm.teacher.model, arm.student.model) == (
        "gpt-4-1106-preview",
        "codellama/CodeLlama-34b-hf",
    )
    assert has(
        arm.train, batch_size=256, epochs=2, learning_rate=2e-5, schedule="cosine", warmup=0.1
    )
    assert "synthesize" not in [step.name for step in upstream(table["seeds_13b"].steps())]


@pytest.mark.slow
def test_scoder_is_the_papers():
    arm = arms("scoder_table3")["q14"]
    loop = arm.bootstrap
    assert has(
        loop, teacher_set=10_000, schedule=(20_000, 40_000), checkpoints=5, samples=3, share=0.5
    )
    assert has(loop.train, epochs=3, learning_rate=1e-5, batch_size=128)
    assert has(loop.distill.train, epochs=3, learning_rate=1e-5, batch_size=64)
    assert (loop.distill.pairs, loop.fit.runs, loop.fits) == (10_000, 20, True)
    assert has(arm.held_out, start="2024-10-06", end="2025-01-31")
    assert has(arm.influence.train, epochs=3, learning_rate=2e-5, batch_size=32)
    assert has(arm.influence.train.lora, rank=128, alpha=512)
    assert (arm.synth.target, arm.synth.synthesizer.temperature) == (60_000, 0.2)
    assert has(arm.first_training.recipe, epochs=2, learning_rate=5e-5, batch_size=512, warmup=0.05)
    assert has(arm.train, epochs=3, learning_rate=1e-5, batch_size=64, schedule="linear")
    assert not arm.first_cleaning.filters
    assert arm.student.model == "deepseek-ai/deepseek-coder-6.7b-base"
    other = arms("scoder_figure4", "only=rounds_40k_20k")["rounds_40k_20k"]
    assert (other.bootstrap.schedule, other.synth.target) == ((40_000, 20_000), 40_000)
    assert not other.first_training


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "arm"),
    [
        ("genetic_baselines", "released"),
        ("genetic_generators", "released_qwen"),
        ("toe_table1", "released_7b"),
        ("fusion_table2", "released_13b"),
    ],
)
def test_an_arm_on_the_authors_data_trains_and_asks_no_teacher(name, arm):
    (released,) = arms(name, f"only={arm}").values()
    assert released.training in upstream(released.steps())
    assert not any(models.teachers for models in released.all_role_models())


@pytest.mark.slow
def test_a_run_from_the_papers_own_seeds_credits_and_counts_them(tmp_path, monkeypatch):
    questions = [{"instruction": f"{task_of((o,))} {n}"} for o in OPERATIONS for n in range(20)]
    monkeypatch.setattr(hub_datasets, "dataset_revision", lambda name: "a" * 40)
    monkeypatch.setattr(hub_datasets, "streamed", lambda *_: iter(questions))
    words = ["+exp=genetic_instruct", "scale=demo", "seeds=null", "pool.published=leetcode"]
    words += ["mode=data", "synth.target=9", "wandb.mode=disabled", f"out={tmp_path}"]
    found = configure(Experiment, *words).run()
    assert found["provenance"]["seeds used"].startswith("512, from a draw among TigerResearch/")
    card = (tmp_path / "genetic_instruct-demo/card.md").read_text()
    assert "Source: `TigerResearch/" in card and "Kept 512; dropped `not drawn` 128" in card


@pytest.mark.slow
@pytest.mark.usefixtures("in_process")
def test_released_data_is_trained_on_as_it_is(tmp_path):
    pairs = [{"input": task_of((o,)), "output": fenced(code_of((o,)))} for o in OPERATIONS[:4] * 2]
    words = ["+exp=toe_table1", "scale=demo", "only=released_7b", "train.epochs=1"]
    words += [f"released={jsonl(tmp_path / 'theirs.jsonl', pairs)}", "benchmark.subset=2"]
    found = configure(Experiment, *words, "wandb.mode=disabled", f"out={tmp_path}").run()
    assert found["training"]["kept"] == 8 and "synthesize" not in [
        s["step"] for s in found["steps"]
    ]


@pytest.mark.slow
def test_released_arms_take_no_override_away_from_the_others():
    only = "only=[fused_13b,released_13b]"
    assert [*arms("fusion_table2", only, "mix.synth.data=org/mine")] == ["fused_13b"]
    assert [*arms("fusion_table2", only, "match.tokens=1000000")] == ["fused_13b"]
    for arm in arms(
        "fusion_table2", only, "mix.synth.clean=false", "mix.seeds.clean=false"
    ).values():
        assert not (arm.data_steps["cleaning"].filters or arm.mixed_in["seeds"].filters)


@pytest.mark.slow
def test_inverse_instruct_starts_from_the_evol_instruct_arms_data_at_any_size():
    only = "only=[evol_instruct,inverse_instruct]"
    for words in ([], ["synth.target=1000"]):
        evol, inverse = arms("genetic_baselines", only, *words).values()
        assert inverse.stages()["first"] == evol.stages()["synth"]


@pytest.mark.slow
def test_the_ambiguity_plot_shows_only_data_that_its_model_has_not_seen(tmp_path):
    seeds, fused = arms(
        "fusion_ambiguity", "synth.target=20", "chain.evolved.target=50", scale="demo"
    ).values()
    (training,) = {
        id(step): step
        for step in upstream([seeds.measuring["ambiguity"], fused.measuring["ambiguity"]])
        if step.name == "train"
    }.values()
    tuned_on, others, children = (
        rows(Store(tmp_path).path(data))
        for data in (training.data, seeds.training_data, fused.training_data)
    )
    ids = {row["id"] for row in tuned_on}
    assert len(others) > 15 and not ids & {row["id"] for row in others}
    assert {parent for row in children for parent in row["parents"]} <= ids


@pytest.mark.slow
def test_two_judges_each_score_the_same_examples_and_are_averaged(tmp_path):
    judges = arms("scoder_figure5", "only=scoder")["scoder"].measure.judges.values()
    assert [judge.model for judge in judges] == ["gpt-4o-2024-05-13", "gpt-4-turbo-2024-04-09"]
    words = [
        "+exp=oss_instruct",
        "scale=demo",
        "mode=data",
        "synth.target=20",
        "wandb.mode=disabled",
    ]
    words += [f"+teacher@measure.judges.{name}=simulated" for name in "ab"]
    words += [
        "measure.what=[aspects]",
        "measure.judges.a.error_rate=0",
        "measure.judges.b.error_rate=1",
    ]
    measures = configure(Experiment, *words, f"out={tmp_path}").run()["measures"]
    scores = [measures[name]["correctness"] for name in ("aspects/a", "aspects/b", "aspects")]
    assert scores == [8, 2, 5]


@pytest.mark.slow
@pytest.mark.parametrize("clean", [True, False])
def test_the_report_gives_the_true_counts_of_seeds_and_of_what_cleaning_removed(tmp_path, clean):
    pairs = [{"instruction": task_of((o,)), "response": fenced(code_of((o,)))} for o in OPERATIONS]
    seeds = jsonl(tmp_path / "seeds.jsonl", [*pairs[:10], *pairs[:3]])
    words = [
        "+exp=instruction_fusion",
        "scale=demo",
        "mode=data",
        "synth.target=5",
        f"out={tmp_path}",
    ]
    words += [
        f"seeds={seeds}",
        "chain.evolved=null",
        f"mix.seeds.clean={clean}",
        "wandb.mode=disabled",
    ]
    assert (
        f"seeds used: 13, from {seeds}" in configure(Experiment, *words, "plan=true").run()["uses"]
    )
    found = configure(Experiment, *words).run()
    report = (tmp_path / "instruction_fusion-demo/report.html").read_text()
    assert f"13, from {seeds}" in report and ("removed 3 of 13; duplicate: 3" in report) == clean
    assert found["facts"]["pairs"] == found["cleaning"]["kept"] + (10 if clean else 13)


@pytest.mark.slow
def test_the_command_line_reaches_the_arms_that_have_its_key():
    table = arms("toe_figure4", "synth.beam=0.5", "synth.target=7", scale="demo")
    assert [arm.synth.target for arm in table.values()] == [7, 7, 7]
    assert table["tree_of_evolution"].synth.beam == 0.5
    with pytest.raises(UserError, match=r"In the arm tree_of_evolution: .*synth\.bean"):
        arms("toe_figure4", "synth.bean=0.5", scale="demo")


def test_a_teacher_on_the_command_line_replaces_every_arms():
    table = arms("genetic_generators", "teacher=simulated")
    assert {type(arm.teacher).__name__ for arm in table.values()} == {"SimulatedTeacher"}


@pytest.mark.slow
def test_only_the_papers_own_settings_are_set_against_its_figures():
    def as_published(*words):
        entries = configure(
            Experiment, "+exp=toe_table1", "only=[instruct_1b5,toe_1b5]", *words
        ).entries
        return [entry.as_published for entry in entries.values()]

    assert as_published("scale=paper", "train.micro_batch=1", "teacher.concurrency=2") == [
        True,
        True,
    ]
    assert as_published("scale=paper", "train.epochs=1") == [True, False]
    assert as_published("scale=cpu", "benchmark=evalplus") == [True, False]
    assert as_published("scale=cpu") == [False, False]


@pytest.mark.slow
def test_a_preview_shows_a_few_samples_of_each_method_and_stops(tmp_path, capsys):
    words = ["+exp=toe_figure4", "scale=demo", "preview=2", f"out={tmp_path}"]
    shown = configure(Experiment, *words).run()["preview"]
    assert [len(samples) for samples in shown.values()] == [2, 2, 2]
    assert capsys.readouterr().out.count("def solve") == 6
    left = [path.name for path in tmp_path.glob("*/*") if path.parent.name != "store"]
    assert left == [".spent.json"]  # A preview counts against the budget too.


@pytest.mark.slow
def test_methods_are_matched_by_teacher_tokens(tmp_path):
    words = ["+exp=all_methods", "scale=demo", "mode=data", "only=[genetic,oss_instruct]"]
    words += ["match.tokens=100000", "measure.what=[]", f"out={tmp_path}", "wandb.mode=disabled"]
    genetic, oss = (
        runs[0]["facts"] for runs in configure(Experiment, *words).run()["arms"].values()
    )
    assert [one["matched-tokens"] for one in (genetic, oss)] == pytest.approx([1e5] * 2, rel=0.02)
    assert oss["pairs"] > 2 * genetic["pairs"]
    assert (tmp_path / "all_methods-demo/table.md").read_text().startswith("**The data")
