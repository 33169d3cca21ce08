"""Check that influence detects corrupted responses, and that projection preserves its ranking.

python -m perf.influence_quality PAIRS OUT

A response is corrupted by shuffling its words, or by swapping it for another example's. The sparse
projection's ranking is compared with the exact one.
"""

import argparse
from dataclasses import replace
from pathlib import Path

import numpy as np
from scipy.stats import spearmanr
from sklearn.metrics import roc_auc_score

from core.config import configure
from core.data.reading.layouts import read_samples
from core.schema.record import Sample
from core.system.files import write_jsonl
from core.system.hashing import rng
from influence.run import SCORES, InfluenceCommand
from perf.pairs import drawn


def spoilt(clean: list[Sample]) -> dict[str, list[Sample]]:
    def shuffled(pair: Sample) -> str:
        words = pair.response.split()
        return " ".join(rng(pair.id).sample(words, len(words)))

    others = [*clean[1:], clean[0]]
    return {
        "shuffled": [replace(pair, response=shuffled(pair)) for pair in clean],
        "swapped": [replace(a, response=b.response) for a, b in zip(clean, others, strict=True)],
    }


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("pairs")
    parser.add_argument("out", type=Path)
    parser.add_argument("overrides", nargs="*", help="for influence.run")
    parser.add_argument("--reference", type=int, default=128)
    parser.add_argument("--candidates", type=int, default=120)
    options = parser.parse_args()
    pairs = drawn(options.pairs, options.reference + options.candidates, answer_words=2)
    clean = pairs[options.reference :]
    groups = {"clean": clean, **spoilt(clean)}
    data, reference = options.out / "candidates.jsonl", options.out / "reference.jsonl"
    write_jsonl(reference, (pair.row() for pair in pairs[: options.reference]))
    write_jsonl(data, (pair.row() for group in groups.values() for pair in group))

    def scores(form: str, projection: str) -> dict[str, list[float]]:
        configure(
            InfluenceCommand,
            *("scale=cpu", "wandb.mode=disabled", f"out={options.out}"),
            *(f"data={data}", f"reference={reference}", "influence.max_length=4096"),
            "influence.model=HuggingFaceTB/SmolLM2-135M-Instruct",
            *(f"influence.form={form}", f"influence.projection={projection}", *options.overrides),
        ).run()
        found = [pair.extra["influence"] for pair in read_samples(options.out / SCORES)]
        return dict(zip(groups, np.reshape(found, (len(groups), -1)).tolist(), strict=True))

    for form in ("plain", "adam"):
        both = {projection: scores(form, projection) for projection in ("sparse", "exact")}
        for projection, found in both.items():
            for name in list(groups)[1:]:
                truth = [1] * len(clean) + [0] * len(clean)
                area = roc_auc_score(truth, found["clean"] + found[name])
                print(f"{form}, {projection}: AUROC of clean over {name} {area:.3f}", flush=True)
        among_all = spearmanr(*(np.concatenate([*found.values()]) for found in both.values()))
        among_clean = spearmanr(*(found["clean"] for found in both.values()))
        print(f"{form}: Spearman {among_all[0]:.4f}; among the clean {among_clean[0]:.4f}")


if __name__ == "__main__":
    main()
