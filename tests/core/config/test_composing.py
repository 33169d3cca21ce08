"""Which value wins, with the user's own files among the built-in ones."""

import pytest
from omegaconf import OmegaConf

from core.config import configure
from core.config.files import CONF, Resolver
from core.config.overrides import combinations
from core.errors import UserError
from experiments.run import Experiment
from synth.run import SynthCommand

GLOBAL = "# @package _global_\n"


@pytest.fixture
def own(tmp_path):
    """Write files into a config folder, and return the word that adds it."""

    def write(files):
        for name, text in files.items():
            (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
            (tmp_path / f"{name}.yaml").write_text(text)
        return f"--config-dir={tmp_path}"

    return write


def test_the_teacher_beats_the_size_and_the_papers_prompts_take_its_place():
    def limits(*words):
        method = configure(SynthCommand, "synth=genetic", *words).synth
        return method.colonies, method.coder.max_tokens

    assert limits("scale=paper") == (20, 4096)
    assert limits("scale=cpu", "teacher=simulated") == (4, 448)
    assert limits("scale=cpu") == (1, 128)
    assert limits("scale=cpu", "prompts=paper") == (4, 4096)


def test_an_experiment_changes_the_method_of_each_arm_as_hydra_would(own):
    text = """
synth: {embedder: {batch_size: 3}, coder: {max_tokens: 77}, target: '${oc.decode:${size}}'}
size: '37'
arms: {a: {set: [synth=fusion]}, b: {set: [synth=tree_of_evolution]}}
"""
    folder = own({"exp/mine": GLOBAL + text})
    arms = configure(Experiment, folder, "+exp=mine", "scale=paper").arms
    assert [arm.synth.name for arm in arms] == ["fusion", "tree_of_evolution"]
    for method in (arm.synth for arm in arms):
        assert (method.target, method.coder.max_tokens) == (37, 77)
        assert method.instructor.max_tokens == 4096
    embedder = arms[1].synth.embedder
    assert embedder.batch_size == 3 and "MiniLM" in embedder.model


def test_a_method_of_ones_own_has_only_its_own_sizes(own):
    files = {
        "synth/mine": "defaults: [genetic, _self_]\n_when_: {synth=mine teacher=small: {shots: 9}}",
        "sizes/cpu/mine": "# @package synth\n{target: 5, shots: 1}",
    }
    command = configure(SynthCommand, own(files), "scale=cpu", "synth=mine", "chain.first=mine")
    assert (command.synth.target, command.synth.shots, command.synth.colonies) == (5, 9, 20)
    assert command.chain["first"] == command.synth


@pytest.mark.parametrize(
    ("file", "text", "message"),
    [
        ("exp/mine", GLOBAL + "does: data", "There is no setting does"),
        ("exp/mine", "mode: data", "@package _global_"),
        ("synth/mine", "_when_: {scale=cpu: {target: 5}}", "synth=mine scale=cpu"),
    ],
)
def test_nothing_in_a_file_of_ones_own_is_silently_ignored(own, file, text, message):
    with pytest.raises(UserError, match=message):
        configure(SynthCommand, own({file: text}), "scale=cpu", file.replace("/", "="))


def test_each_built_in_condition_names_its_own_file_and_a_choice_that_exists():
    files = [*CONF.glob("synth/*.yaml"), CONF / "bootstrap/scoder.yaml"]
    for file in files:
        for condition in OmegaConf.load(file)["_when_"]:
            itself, other = condition.split()
            assert itself == f"{file.parent.name}={file.stem}"
            assert (CONF / f"{other.replace('=', '/')}.yaml").is_file()


def test_a_resolver_keeps_nothing_of_the_config_before():
    resolver, first = Resolver(), {"a": 1, "b": "${a}", "c": {"d": "\\${a}"}}
    assert resolver.resolved(first) == {"a": 1, "b": 1, "c": {"d": "${a}"}}
    assert resolver.merged(first, [{"c": {"e": 2}}])["c"] == {"d": "\\${a}", "e": 2}
    assert resolver.resolved(first)["c"] == {"d": "${a}"}
    last = resolver.resolved({"a": True, "b": "${a}"})
    assert last.keys() == {"a", "b"} and last["b"] is True


def test_a_sweep_has_one_job_for_each_combination():
    words = ["++seed=9", "synth=fusion,genetic", "++seed=range(2)", "++only=[a,b]", "++tag='a,b'"]
    assert combinations(words) == [
        [f"++seed={seed}", f"synth={method}", "++only=[a,b]", "++tag='a,b'"]
        for seed in (0, 1)
        for method in ("fusion", "genetic")
    ]
