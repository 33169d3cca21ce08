"""The shortcut through composition, against Hydra and OmegaConf themselves."""

import json
from contextlib import suppress
from pathlib import Path

import hydra
import pytest
from hypothesis import given
from hypothesis import strategies as st
from omegaconf import OmegaConf

import conf
from core.config import configure, search_path
from core.config.composing import composed_by_hydra
from core.config.merging import Files, UnusualError, _merge, resolved
from synth.run import SynthCommand

EXPERIMENTS = sorted(file.stem for file in (Path(conf.__file__).parent / "exp").glob("*.yaml"))
KEYS = st.sampled_from("abc")
LEAVES = st.sampled_from(
    [
        1,
        None,
        "x",
        "???",
        "${a}",
        "${b.c}",
        "${oc.select:a.b,null}",
        "${c}x",
        [1],
        ["${b}"],
        "\\${a}",
    ]
)
TREES = st.dictionaries(KEYS, st.recursive(LEAVES, lambda inner: st.dictionaries(KEYS, inner)))


def check(choices):
    with hydra.initialize_config_module("conf", version_base="1.3"):
        (node, chosen), (expected, hydras) = Files().merged(choices), composed_by_hydra(choices)
    assert json.dumps(node) == json.dumps(expected)  # The order of the keys counts too.
    assert chosen == hydras
    assert resolved(node) == OmegaConf.to_container(OmegaConf.create(node), resolve=True)


@pytest.mark.parametrize(
    "choices",
    [
        "scale=cpu synth=fusion +teacher@teachers.judge=api ~recipe@_global_ ~recipe@synth",
        "scale=demo exp=all_methods +synth@chain.next=evol_instruct benchmark@held_out=evalplus",
    ],
)
def test_choices_on_the_command_line_give_what_hydra_gives(choices):
    check(tuple(choices.split()))


@pytest.mark.slow
@pytest.mark.parametrize("scale", ["paper", "cpu"])
def test_every_experiment_gives_what_hydra_gives(scale):
    for name in EXPERIMENTS:
        check((f"exp={name}", f"scale={scale}"))


@given(TREES, TREES)
def test_a_merge_is_omegaconfs_or_is_left_to_it(earlier, later):
    merged = json.loads(json.dumps(earlier))
    with suppress(UnusualError):
        _merge(merged, later)
        assert merged == OmegaConf.to_container(OmegaConf.merge(earlier, later))


@given(TREES)
def test_references_resolve_as_in_omegaconf_or_are_left_to_it(tree):
    with suppress(UnusualError):
        found = resolved(tree)
        assert found == OmegaConf.to_container(OmegaConf.create(tree), resolve=True)


def test_a_file_of_ones_own_may_use_all_of_omegaconf(tmp_path, monkeypatch):
    monkeypatch.setenv("SIZE", "37")
    (tmp_path / "exp").mkdir()
    (tmp_path / "exp/mine.yaml").write_text(
        "# @package _global_\nsynth: {target: '${oc.decode:${oc.env:SIZE}}'}\n"
    )
    command = configure(SynthCommand, search_path(str(tmp_path)), "+exp=mine", "scale=paper")
    assert command.synth.target == 37
