import pytest

from core.config import configure
from core.errors import UserError
from core.models.chat import ChatFormat
from synth.analysis.ambiguity import Ambiguity, Probe
from synth.analysis.history import families, yields
from synth.analysis.spread import uniformity
from synth.analyze import AnalyzeCommand
from synth.run import SynthCommand
from tests.support.commands import jsonl, rows
from tests.support.teachers import on_circle

QUIET = ("scale=demo", "wandb.mode=disabled")


def test_u_is_the_population_variance_of_the_distances_to_nearest_neighbours():
    # The nearest neighbours are 60, 60 and 120 degrees away: chords of 1, 1 and root 3.
    assert uniformity(on_circle(0, 60, 180))["uniformity"] == pytest.approx(
        2 / 9 * (3**0.5 - 1) ** 2
    )
    assert uniformity(on_circle(0, 90, 180, 270))["uniformity"] == pytest.approx(0, abs=1e-9)
    # Copies are at no distance: 0, 0, 2.
    assert uniformity(on_circle(0, 0, 180))["uniformity"] == pytest.approx(8 / 9, abs=1e-3)


def test_acceptance_leaves_out_what_was_set_aside_and_cost_does_not():
    row = {"operation": "x", "kept": 1, "failed": 1, "set_aside": 5, "tokens": 30, "usd": 1.0}
    (found,) = yields([row | {"generation": 1}, row | {"generation": 2, "kept": 5}], "operation")
    assert (found["acceptance"], found["tokens_per_pair"], found["usd"]) == (0.75, 10, 2.0)


def test_families_follow_first_parents_also_through_dropped_samples(tmp_path):
    def sample(id_, *parents):
        return {
            "id": id_,
            "instruction": "x",
            "response": "",
            "parents": parents,
            "breeder_format": 1,
        }

    jsonl(tmp_path / "data.jsonl", [sample("c", "b", "t"), sample("d", "s"), sample("e", "t")])
    jsonl(tmp_path / "dropped.jsonl", [sample("b", "s")])
    counts, (tree,) = families(tmp_path / "data.jsonl", 1)
    assert (counts, tree.id) == ({"families": 2, "largest": 3, "deepest": 2}, "s")


def test_ambiguity_rests_on_the_models_own_loss(tiny_model, tmp_path, workspace):
    import torch
    from transformers import AutoModelForCausalLM

    chat, model = ChatFormat(tiny_model), AutoModelForCausalLM.from_pretrained(tiny_model)

    def loss(instruction):
        turns = [{"role": "user", "content": instruction}, {"role": "assistant", "content": "ok"}]
        ids, labels = (torch.tensor([row]) for row in chat.labelled(turns))
        return model(ids, labels=labels).loss.item()

    data = jsonl(tmp_path / "d.jsonl", [{"instruction": "go go go go go", "response": "ok"}])
    found = Ambiguity(data=data, model=str(tiny_model), probe=Probe(drop=0.4)).run(workspace)
    assert found["probability"] == pytest.approx(1 / loss("go go go go go"))
    assert found["uncertainty"] == pytest.approx(
        abs(loss("go go go") - loss("go go go go go")), rel=0.01
    )


def test_ambiguity_can_measure_all_examples_and_a_killed_run_keeps_its_points(
    tiny_model, tmp_path, workspace, monkeypatch
):
    data = jsonl(
        tmp_path / "d.jsonl", [{"instruction": "go", "response": f"{n}"} for n in range(210)]
    )
    step, seen = Ambiguity(data=data, model=str(tiny_model), probe=Probe(samples=None)), []

    def loss(model, chat, pair):
        seen.append(pair.response)
        if len(seen) == 6 * 100 + 1:  # An example takes six passes.
            raise KeyboardInterrupt
        return 1 / (1 + int(pair.response))

    monkeypatch.setattr("synth.analysis.ambiguity.response_loss", loss)
    with pytest.raises(KeyboardInterrupt):
        step.run(workspace)
    assert step.run(workspace)["samples"] == 210 and len(seen) == 6 * 210 + 1
    points = rows(workspace.folder / "ambiguity.jsonl")
    assert sorted(round(point["probability"]) for point in points) == [*range(1, 211)]


@pytest.mark.slow
def test_the_command_describes_several_data_sets_together(tmp_path, tiny_model):
    configure(SynthCommand, *QUIET, "synth.target=40", f"out={tmp_path}/made").run()
    other = jsonl(
        tmp_path / "o.jsonl",
        [
            {"instruction": "- Add one", "response": "ab"},
            {"instruction": "- Add one\n- Sort them", "response": "ab"},
        ],
    )
    words = [
        *QUIET,
        f"data={tmp_path}/made/data.jsonl",
        f"compare.other={other}",
        "analyze.label='$x_$'",
    ]
    found = configure(
        AnalyzeCommand, *words, f"analyze.tokenizer={tiny_model}", f"out={tmp_path}/out"
    ).run()
    made, other = found["datasets"].values()
    assert other["tokens"]["instruction"]["mean"] == (1 + 3) / 2  # A line is one token.
    assert sum(row["kept"] for row in made["by_generation"]) == made["samples"] == 40
    assert len(rows(tmp_path / "out/tsne.jsonl")) == 42
    assert {path.stem for path in tmp_path.glob("out/*.png")} == {
        "tokens",
        "tsne",
        "yields",
        "lineages",
    }
    with pytest.raises(UserError, match="write over"):
        configure(AnalyzeCommand, *words, f"out={tmp_path}/made").run()
