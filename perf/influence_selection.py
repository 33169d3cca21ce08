"""Check whether selecting data by influence trains a better student, at the demo scale.

python -m perf.influence_selection OUT

The simulated teacher makes mistakes. Students are trained on all of its data, on the halves with
the highest and the lowest influence, and on a random half.
"""

import argparse
from collections import defaultdict
from pathlib import Path
from statistics import fmean
from typing import Any

from core.config import configure
from core.data.reading.layouts import read_samples
from core.data.writer import DATA
from experiments.demo.world import chain_in_code, chain_in_task
from experiments.run import Experiment
from synth.run import SynthCommand

_PAIRS_TO_A_REFERENCE, _ERROR_RATE = 10, 0.4
_STUDENT = (
    *("student.model.step.layers=3", "train.packing=null"),
    *("train.epochs=6", "train.learning_rate=1e-3"),
)
_ENDS = {"top": "influence", "bottom": "lowest_influence"}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("out", type=Path)
    parser.add_argument("--pairs", type=int, default=3000)
    parser.add_argument("--seeds", type=int, default=3)
    options = parser.parse_args()
    out, reference = options.out, options.pairs // _PAIRS_TO_A_REFERENCE
    shared = [
        "scale=demo",
        "benchmark.version=1",
        "seeds.step.programs=12000",
        "wandb.mode=disabled",
        f"out={out}",
    ]
    shared += ["synth=scoder", "synth.samples=1", "synth.rank=random"]
    faultless = ["teacher.error_rate=0", f"synth.target={reference}", "seed=100", "tag=reference"]
    configure(SynthCommand, *shared, *faultless).run()
    shared += ["+exp=scoder", "bootstrap=null", f"reference={out / 'reference' / DATA}"]
    shared += [f"teacher.error_rate={_ERROR_RATE}", f"synth.target={options.pairs}"]
    shared += _STUDENT
    shared += ["train.batch_size=16"]  # so that half of the data still gives enough optimizer steps
    found: dict[str, list[tuple[float, float]]] = defaultdict(list)

    def arm(name: str, seed: int, *words: str) -> dict[str, Any]:
        command = configure(Experiment, *shared, f"seed={seed}", f"tag={name}-{seed}", *words)
        results = command.run()
        wrong = fmean(
            chain_in_task(pair.instruction) != chain_in_code(pair.response)
            for pair in read_samples(command.folder / DATA)
        )
        found[name].append((results["scores"][-1]["pass@1"], wrong))
        return results

    for seed in range(options.seeds):
        # The untrained student knows no code, so influence is also measured with a student that was
        # trained on all the data.
        trained = arm("all", seed)["model"]
        arm("random", seed, "select.by=random")
        for end, criterion in _ENDS.items():
            arm(f"{end}-untrained", seed, f"select.by={criterion}")
            arm(f"{end}-trained", seed, f"select.by={criterion}", f"influence.model={trained}")
    for name, runs in found.items():
        rates, wrong = zip(*runs, strict=True)
        each = ", ".join(f"{rate:.0%}" for rate in rates)
        print(f"{name}: pass@1 {fmean(rates):.1%} ({each}); wrong pairs {fmean(wrong):.1%}")


if __name__ == "__main__":
    main()
