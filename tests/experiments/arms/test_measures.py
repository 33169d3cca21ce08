"""The plots of Instruction Fusion's two analyses."""

import pytest

from core.config import configure
from core.store import worker
from experiments.reporting.plots import of_data
from experiments.reporting.study import Study
from experiments.run import Experiment
from tests.support.commands import rows


def test_the_ambiguity_plot_has_every_fusion_that_the_uniformity_pays_for_too():
    ambiguity, uniformity = (
        configure(Experiment, f"+exp=fusion_{name}", "scale=paper", "only=fused").arms[0]
        for name in ("ambiguity", "uniformity")
    )
    assert ambiguity.stages() == uniformity.stages() and ambiguity.synth.target == 20_000
    probe = ambiguity.measuring["ambiguity"].probe
    assert probe.samples is None
    assert [probe.on(hardware).precision for hardware in ("gpu-bf16", "x86")] == ["bf16", "fp32"]


@pytest.mark.slow
def test_fused_tasks_lie_over_their_seeds_on_one_map(tmp_path, monkeypatch):
    monkeypatch.setattr(worker, "run_in_subprocess", worker.run_in_process)
    words = "+exp=fusion_uniformity", "scale=demo", "only=fused", "wandb.mode=disabled"
    configure(
        Experiment, *words, "synth.target=20", "chain.evolved.target=50", f"out={tmp_path}"
    ).run()
    folder = tmp_path / "fusion_uniformity-demo"
    (plot,) = of_data(Study.of([folder]))
    seeds, fused = plot.series
    assert (seeds.name, len(seeds.points), fused.name, len(fused.points)) == (
        "seeds",
        30,
        "fused",
        8,
    )
    (tsne,) = tmp_path.glob("store/steps/spread-*/tsne.jsonl")
    fusions = {row["id"] for row in rows(folder / "data.jsonl")}
    places = [[round(row[axis], 4) for axis in "xy"] for row in rows(tsne) if row["id"] in fusions]
    assert fused.points == places
