import dataclasses
from pathlib import Path

import pytest
import yaml

import conf
from core import config
from core.config import configure
from core.errors import UserError
from core.llm.api import ApiTeacher
from core.llm.local.transformers import TransformersTeacher
from core.llm.local.vllm import VllmTeacher
from core.schema.settings import build
from eval.benchmarks.evalplus import HumanEval
from eval.run import EvalCommand
from experiments.demo.teacher import SimulatedTeacher
from experiments.run import Experiment
from synth.clean import CleanCommand
from synth.methods.evol_instruct import EvolInstruct
from synth.methods.genetic import GeneticInstruct
from synth.methods.inverse_instruct import InverseInstruct
from synth.methods.oss_instruct import OssInstruct
from synth.methods.scoder import SCoder
from synth.methods.self_instruct import SelfInstruct
from synth.methods.selfcodealign import SelfCodeAlign
from synth.run import SynthCommand
from tests.support.commands import jsonl
from train.settings import TrainConfig

CONF = Path(conf.__file__).parent


def experiment(*words):
    return configure(Experiment, "+exp=ablation_crossover_only", *words).arms[0]


@pytest.mark.parametrize(
    ("file", "kind", "differing"),
    [
        ("synth/genetic", GeneticInstruct, {"target"}),
        ("synth/self_instruct", SelfInstruct, {"target", "exact_up_to"}),
        ("synth/evol_instruct", EvolInstruct, {"grow_seeds"}),
        ("synth/oss_instruct", OssInstruct, set()),
        ("synth/inverse_instruct", InverseInstruct, set()),
        ("synth/scoder", SCoder, set()),
        ("synth/selfcodealign", SelfCodeAlign, set()),
        ("train/sft", TrainConfig, set()),
        ("teacher/api", ApiTeacher, {"model"}),
        ("teacher/vllm", VllmTeacher, {"model"}),
        ("teacher/transformers", TransformersTeacher, {"model"}),
        ("teacher/simulated", SimulatedTeacher, set()),
        ("benchmark/humaneval", HumanEval, set()),
    ],
)
def test_a_file_lists_every_setting_with_the_codes_default(file, kind, differing):
    node = yaml.safe_load((CONF / f"{file}.yaml").read_text().replace("???", "m"))
    node.pop("_when_", None)
    assert node.keys() - {"_target_"} == {field.name for field in dataclasses.fields(kind)}
    assert build(kind, node) == kind(**{key: node[key] for key in differing})


def test_the_command_line_beats_the_scale_which_beats_the_experiment():
    paper, cpu = experiment("scale=paper"), experiment("scale=cpu", "synth.colonies=7")
    assert (paper.student.model, paper.teacher.tensor_parallel) == ("meta-llama/Llama-3.1-8B", 8)
    assert (cpu.student.model, cpu.synth.colonies) == ("HuggingFaceTB/SmolLM2-135M", 7)
    assert cpu.synth.mutation_probability == 0 and cpu.synth.target < paper.synth.target


def test_the_manuals_own_table_is_composed_and_a_slip_in_it_is_named(tmp_path):
    page = (
        (CONF.parent / "docs/how-to/compare-methods.md")
        .read_text()
        .partition("## Write your own experiment")[2]
    )
    file = tmp_path / "my conf/exp/mine.yaml"
    file.parent.mkdir(parents=True)
    file.write_text(page.split("```")[1].removeprefix("yaml\n"))
    words = ["--config-dir", str(tmp_path / "my conf"), "+exp=mine", "scale=demo"]
    assert [arm.name for arm in configure(Experiment, *words).arms] == ["strict", "fused"]
    file.write_text(file.read_text().replace('"', ""))
    with pytest.raises(UserError, match=r"not YAML.*mine\.yaml.*line 3"):
        configure(Experiment, *words)


def test_a_later_releases_results_are_not_written_over(tmp_path):
    command = configure(Experiment, "+exp=genetic_instruct", "scale=demo", f"out={tmp_path}")
    command.folder.mkdir()
    (command.folder / "results.json").write_text('{"format": 2}')
    with pytest.raises(UserError, match="Upgrade"):
        command.run()
    assert (command.folder / "results.json").read_text() == '{"format": 2}'


@pytest.mark.slow
def test_choosing_a_teacher_replaces_all_of_it(tmp_path):
    (tmp_path / "exp").mkdir()
    mine = "# @package _global_\nteacher: {tensor_parallel: 4, model: mine}\n"
    (tmp_path / "exp/mine.yaml").write_text(mine)

    def teacher(*words):
        return (
            configure(Experiment, "+exp=mine", f"--config-dir={tmp_path}", *words).arms[0].teacher
        )

    assert teacher("scale=paper") == VllmTeacher(model="mine", tensor_parallel=4)
    assert teacher("scale=gpu") == VllmTeacher(model="Qwen/Qwen2.5-Coder-7B-Instruct")
    assert teacher("scale=paper", "teacher=api", "teacher.model=m") == ApiTeacher(model="m")


@pytest.mark.slow
def test_short_prompts_and_no_judge_come_only_with_the_small_teacher():
    def recipe(*words):
        arm = experiment("scale=cpu", *words)
        return arm.synth.prompts, arm.pool.short, bool(arm.synth.judge)

    assert recipe() == recipe("teacher.model=org/mine") == ("short", True, False)
    assert recipe("teacher=api", "teacher.model=m") == (None, False, True)
    assert recipe("teachers.judge=api", "teachers.judge.model=m") == (None, False, True)


@pytest.mark.parametrize("words", [[], ["teacher=simulated"], ["teachers.judge=simulated"]])
def test_a_method_has_the_same_settings_in_a_chain(words):
    command = configure(SynthCommand, "scale=cpu", "chain.first=genetic", "synth=genetic", *words)
    assert command.chain["first"] == command.synth
    assert (command.synth.prompts == "short") == (not words)


@pytest.mark.parametrize("word", ["plan=true", "preview=3", "smoke=true"])
def test_a_command_that_cannot_stop_early_does_not_run_in_full_instead(word):
    with pytest.raises(UserError, match="would run in full"):
        configure(CleanCommand, "scale=demo", "data=a.jsonl", word)
    configure(CleanCommand, "scale=demo", "data=a.jsonl", "plan=false", "preview=null")


def test_a_role_takes_a_teacher_of_its_own():
    role_models = (
        experiment("scale=demo", "teachers.judge=api", "teachers.judge.model=m")
        .stages()["synth"]
        .role_models.teachers
    )
    assert (role_models["judge"], role_models["coder"]) == (
        ApiTeacher(model="m"),
        SimulatedTeacher(),
    )


@pytest.mark.parametrize("path", ["my data (1).jsonl", "données/é.jsonl", "a=b[0].jsonl", "it's"])
def test_a_path_needs_no_quotes_for_hydra(path):
    assert experiment("scale=demo", f"seeds={path}").seeds == path


@pytest.mark.parametrize(
    ("word", "message"),
    [
        ("+exp=genetic_instrct", "Did you mean 'genetic_instruct'"),
        ("scale=huge", "Choose from: .*cpu"),
        ("teacher=apy", "Did you mean 'api'"),
        ("sead=1", "Did you mean 'seed'"),
        ("does=data", "There is no setting does"),
        ("train.learning_rat=1", "Did you mean 'learning_rate'"),
        ("+synth.coder.temp=1", "no setting synth.coder.temp"),
        ("train.epochs=-1", "train.epochs=-1 is not valid"),
        ("synth.target=many", "synth.target='many' is not valid"),
        ("teacher=api", "Add teacher.model="),
        ("teacher.api_key=sk-1", "environment variable"),
        ("demo", "KEY=VALUE"),
        (["seed=1"], "unpack a list"),
        ("clean.minhash=false", "clean.minhash.enabled=false"),
        ("clean.minhsh.enabled=false", "Did you mean 'minhash'"),
        ("synth=fusion", "does not suit your synth="),
        ("teacher=null", "no teacher called 'null'"),
        ("teachers.jugde=simulated", "Did you mean 'judge'"),
        ("mix.other.weight=1", "mix.other.data=FILE"),
        ("clean.select.enabled=true", "at_least, below, top or share"),
    ],
)
def test_a_mistake_is_named_with_its_remedy(word, message):
    with pytest.raises(UserError, match=message):
        experiment("scale=demo", word)


def test_auto_goes_by_the_hardware_even_if_no_model_can_be_had(monkeypatch):
    assert experiment().scale == "cpu"
    monkeypatch.setattr(config, "has_gpu", lambda: True)
    assert experiment().scale == "gpu"


def test_a_missing_model_stops_only_a_command_that_needs_it(tmp_path):
    data = jsonl(tmp_path / "a.jsonl", [{"instruction": "Add.", "response": "x = 1"}])
    words = f"data={data}", f"out={tmp_path}/out", "benchmark=basics", "wandb.mode=disabled"
    with pytest.raises(UserError, match=r"(?s)all-MiniLM-L6-v2 is not available.*scale=demo"):
        configure(CleanCommand, *words, "clean.similar.enabled=true").run()
    assert not (tmp_path / "out").exists()
    assert configure(CleanCommand, *words).run()["scale"] == "cpu"


@pytest.mark.parametrize(
    ("kind", "key"),
    [
        (EvalCommand, "model"),
        (EvalCommand, "samples"),
        (EvalCommand, "benchmark"),
        (EvalCommand, "engine"),
        (Experiment, "teachers.judge"),
        (Experiment, "student.model"),
        (Experiment, "teacher.model"),
        (Experiment, "seeds"),
    ],
)
def test_a_list_is_refused_where_one_value_is_taken(kind, key):
    words = ["+exp=genetic_instruct"] * (kind is Experiment)
    with pytest.raises(UserError, match=rf"(?s){key} takes one value.*--multirun"):
        configure(kind, *words, "scale=cpu", f"{key}=[org/a,org/b]")


@pytest.mark.slow
def test_a_link_of_an_experiments_chain_is_sized_replaced_or_removed():
    def chain(*words):
        return configure(Experiment, "+exp=instruction_fusion", "scale=demo", *words).arms[0].chain

    assert chain() == {"evolved": EvolInstruct(target=1000, grow_seeds=True)}
    assert chain("chain.evolved=inverse_instruct") == {
        "evolved": InverseInstruct(target=256, candidates=4)
    }
    assert chain("chain.evolved=null") == {}
