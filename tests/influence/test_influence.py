import json
import math
import shutil
from pathlib import Path

import numpy as np
import pytest
import torch
from peft import PeftModel
from safetensors.torch import load_file, save_file
from transformers import AutoModelForCausalLM

from core.config import configure
from core.errors import UserError
from core.models.chat import ChatFormat
from core.store.store import Store
from influence import sketching
from influence.graph import Influence
from influence.ranking import checkpoint_weights
from influence.run import InfluenceCommand
from influence.selection import Selection
from influence.shards import read_shard, write_shard
from tests.support.commands import jsonl, kill_when, results, rows, run, start
from tests.support.gradients import gradient_alone, loss_alone

pytestmark = pytest.mark.usefixtures("in_process")


@pytest.fixture
def words(tmp_path, tiny_model, pairs):
    data, reference = jsonl(tmp_path / "d.jsonl", pairs[8:]), jsonl(tmp_path / "r.jsonl", pairs[:8])
    return [
        *("scale=demo", "wandb.mode=disabled", f"influence.model={tiny_model}"),
        *(f"data={data}", f"reference={reference}", f"out={tmp_path / 'out'}"),
    ]


def scores(*words):
    command = configure(InfluenceCommand, *words)
    command.run()
    return [row["influence"] for row in rows(command.folder / "influence.jsonl")]


def obvious(tiny_model, adapter, pairs, form=lambda gradient: gradient):
    base, chat = AutoModelForCausalLM.from_pretrained(tiny_model), ChatFormat(tiny_model)
    model = PeftModel.from_pretrained(base, adapter, is_trainable=True)
    gradients = torch.stack([gradient_alone(model, chat, pair) for pair in pairs])
    return torch.cosine_similarity(form(gradients[8:]), gradients[:8].mean(0)[None]).numpy()


@pytest.mark.parametrize(("kind", "within"), [("exact", 1e-5), ("sparse", 0.04), ("dense", 0.04)])
def test_influence_is_the_cosine_to_the_references_mean_gradient(
    words, tiny_model, adapter, pairs, kind, within
):
    found = scores(*words, f"influence.adapters=[{adapter}]", f"influence.projection={kind}")
    expected = obvious(tiny_model, adapter, pairs)
    assert found == pytest.approx(expected, abs=within) and np.ptp(expected) > 0.1


@pytest.mark.slow
def test_checkpoints_count_by_their_learning_rates_and_only_candidates_take_the_adam_form(
    words, tmp_path, tiny_model, pairs
):
    recipe = {"batch_size": 2, "epochs": 1, "schedule": "linear", "warmup": 0, "min_lr_ratio": 0}
    found = scores(
        *words,
        *("influence.checkpoints=2", "influence.form=adam", "influence.projection=exact"),
        *(f"influence.train.{key}={value}" for key, value in recipe.items()),
    )
    expected = 0
    # The four updates have rates of 4, 3, 2 and 1 quarters.
    for number, weight in ((1, 0.7), (2, 0.3)):
        kept = tmp_path / f"out/reference_model/{number}"
        state = torch.load(kept / "optimizer.pt")["state"].values()
        assert {int(one["step"]) for one in state} == {2 * number}
        m, v = (torch.cat([s[key].flatten() for s in state]) for key in ("exp_avg", "exp_avg_sq"))

        def adam(g, m=m, v=v):
            return (0.9 * m + 0.1 * g) / (0.999 * v + 0.001 * g**2 + 1e-8).sqrt()

        expected += weight * obvious(tiny_model, kept, pairs, adam)
    assert found == pytest.approx(expected, abs=1e-5)


def test_checkpoints_without_a_log_count_equally(adapter):
    assert checkpoint_weights([adapter] * 4) == [0.25] * 4


def test_a_score_depends_on_neither_batches_nor_shards_nor_order(words, tmp_path, adapter, pairs):
    words.append(f"influence.adapters=[{adapter}]")
    together = scores(*words)
    backwards = jsonl(tmp_path / "b.jsonl", pairs[:7:-1])
    apart = ["influence.batch_tokens=1", "influence.shard_size=3", f"data={backwards}"]
    assert scores(*words, *apart)[::-1] == pytest.approx(together, abs=1e-6)


@pytest.mark.parametrize("precision", ["fp32", "bf16"])
def test_a_sample_without_a_loss_keeps_its_place_and_says_why(
    words, tmp_path, adapter, pairs, precision
):
    odd = [pairs[0] | {"response": ""}, pairs[1] | {"own": 1}, pairs[2] | {"response": "~" * 300}]
    data = jsonl(tmp_path / "odd.jsonl", odd)
    found = scores(
        *words,
        *(f"influence.adapters=[{adapter}]", f"influence.precision={precision}"),
        *(f"data={data}", f"reference={data}", "influence.max_length=200"),
    )
    assert found == [None, pytest.approx(1), None]
    written = rows(tmp_path / "out/influence.jsonl")
    assert [row["unscored"] for row in written] == ["no response", "", "too long"]
    assert written[1]["own"] == 1


def test_a_row_that_overflowed_is_a_fault_and_a_later_format_is_refused(tmp_path):
    write_shard(tmp_path / "a.npz", np.array([[1, np.inf], [np.nan, 0], [1, 2]]), ["", "", ""])
    shard = read_shard(tmp_path / "a.npz")
    assert shard["rows"].tolist() == [[0, 0], [0, 0], [1, 2]]
    assert shard["faults"].tolist() == ["not finite", "not finite", ""]
    np.savez(tmp_path / "b.npz", format=2)
    with pytest.raises(UserError, match="Upgrade"):
        read_shard(tmp_path / "b.npz")


def test_a_second_reference_set_reuses_the_candidates_gradients(words, tmp_path, pairs):
    first = scores(*words)
    again = f"influence.adapters=[{tmp_path}/out/reference_model/1]"
    second = scores(*words, again, f"reference={jsonl(tmp_path / 'r2.jsonl', pairs[:2])}")
    reused = {step["step"]: step["reused"] for step in results(tmp_path / "out")["steps"]}
    assert reused == {"gradients": True, "reference": False, "influence": False}
    assert first != second


@pytest.mark.parametrize("fails_at", [2, 5], ids=["in the reference", "in the data"])
def test_a_broken_run_takes_no_finished_shards_gradient_again(
    words, tmp_path, adapter, monkeypatch, fails_at
):
    words += [f"influence.adapters=[{adapter}]", "influence.shard_size=4"]
    whole, taken = scores(*words, f"out={tmp_path / 'whole'}"), []
    gradients = sketching.Sketcher.gradients

    def failing(*arguments, **options):
        taken.append(1)
        if len(taken) == fails_at:
            raise MemoryError
        return gradients(*arguments, **options)

    monkeypatch.setattr(sketching.Sketcher, "gradients", failing)
    with pytest.raises(MemoryError):
        scores(*words)
    assert scores(*words) == whole
    assert len(taken) == 2 + 4 + 1


def test_the_adam_form_without_adams_state_stops_before_any_step(words, tmp_path, adapter):
    with pytest.raises(UserError, match=r"lacks optimizer\.pt"):
        scores(*words, f"influence.adapters=[{adapter}]", "influence.form=adam")
    assert not (tmp_path / "out").exists()


@pytest.mark.parametrize("damage", ["a layer less", "another shape", "cut short", "no config"])
def test_an_adapter_that_is_not_the_models_is_refused(words, tmp_path, adapter, damage):
    other = Path(shutil.copytree(adapter, tmp_path / "other"))
    file = other / "adapter_model.safetensors"
    *weights, (name, last) = load_file(Path(adapter, file.name)).items()
    changed = {"another shape": {name: last[:-1]}, "no config": {name: last}}.get(damage, {})
    save_file(dict(weights) | changed, file)
    if damage == "cut short":
        file.write_bytes(file.read_bytes()[:100])
    if damage == "no config":
        (other / "adapter_config.json").write_text("{")
    with pytest.raises(UserError, match=r"does not (fit the model|describe)"):
        scores(*words, f"influence.adapters=[{other}]")


def test_each_criterion_keeps_its_own_end_in_input_order(tmp_path, tiny_model, adapter, pairs):
    numbered = [{"id": str(n), **pair} for n, pair in enumerate(pairs[8:])]
    data = jsonl(tmp_path / "d.jsonl", [*numbered, pairs[0] | {"response": ""}])
    influence = Influence(model=str(tiny_model), adapters=(adapter,), projection="exact")
    reference, store = jsonl(tmp_path / "r.jsonl", pairs[:8]), Store(tmp_path)

    def kept(seed=0, **selection):
        folder = store.run(Selection(**selection).step(data, influence, reference, seed)).folder
        assert len(rows(folder / "data.jsonl") + rows(folder / "dropped.jsonl")) == 17
        return {row["id"]: row["scores"] for row in rows(folder / "data.jsonl")}

    model, chat = AutoModelForCausalLM.from_pretrained(tiny_model), ChatFormat(tiny_model)
    perplexities = [math.exp(loss_alone(model, chat, pair).item()) for pair in pairs[8:]]
    for score, values, low, high in (
        ("influence", obvious(tiny_model, adapter, pairs), "lowest_influence", "influence"),
        ("perplexity", perplexities, "lowest_perplexity", "highest_perplexity"),
    ):
        order = np.argsort(values)
        for found, expected in ((kept(by=low), order[:8]), (kept(by=high, top=3), order[-3:])):
            assert list(found.items()) == [
                (str(n), {score: pytest.approx(values[n], rel=1e-4)}) for n in sorted(expected)
            ]
    assert len(kept(by="random", share=0.25)) == 4
    assert kept(by="random") != kept(by="random", seed=1)


@pytest.mark.slow
def test_the_command_resumes_after_a_kill_and_its_file_loads_as_a_data_set(words, tmp_path, pairs):
    import datasets

    data = jsonl(tmp_path / "many.jsonl", [pairs[0] | {"response": ""}, *pairs * 20])
    words += [f"data={data}", "influence.shard_size=4", "select.by=influence"]
    out = tmp_path / "out"
    kill_when(start("influence.run", *words), lambda: any(out.glob("store/steps/*/shards/*2.npz")))
    assert "gradients: resuming" in run("influence.run", *words)
    found = datasets.load_dataset("json", data_files=str(out / "influence.jsonl"), split="train")
    unbroken = scores(*words, f"out={tmp_path / 'whole'}")
    assert list(found["influence"]) == pytest.approx(unbroken, abs=1e-6)
    assert (
        len(rows(out / "data.jsonl"))
        == json.loads((out / "results.json").read_text())["selection"]["kept"]
        == 240
    )
