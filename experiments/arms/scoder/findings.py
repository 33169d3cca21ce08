"""Summarize a finished bootstrap for the `bootstrap` entry of results.json."""

from collections import Counter
from pathlib import Path
from typing import Any

from core.data.reading.layouts import read_samples
from core.data.writer import DATA
from core.store.store import Store
from core.system.console import warn
from core.system.files import concatenate
from experiments.arms.scoder.fitting import WEIGHTS
from experiments.arms.scoder.loop import Loop, Round
from synth.runtime.usage import summed
from train.sft import MODEL


def findings(loop: Loop, store: Store, folder: Path) -> dict[str, Any]:
    """Return each round's counts, cost and mean scores, and the paths of the tuned models.

    If the aspects' weights were fitted, also copy weights.json into `folder`.
    """
    pool = store.run(loop.pool).summary
    needed = sum(taken.size or pool["pool"] for taken in loop.snippet_sets)
    if needed > pool["pool"]:
        warn(
            f"the pool has {pool['pool']:,} snippets, and the bootstrap takes {needed:,}, so some "
            "serve more than once; seeds= names a larger pool"
        )
    summary: dict[str, Any] = {
        "snippets": pool | {"dealt": needed},
        "rounds": {
            str(number): _round_summary(round_, store) for number, round_ in enumerate(loop.rounds)
        },
    }
    if loop.rounds:
        summary["synthesizer"] = str(store.path(loop.rounds[-1].training.output(MODEL)))
    if loop.settings.schedule:
        summary["ranked_by"] = summary["rounds"]["1"]["best"]["ranked_by"]
    if loop.settings.rates and loop.settings.distill.enabled:
        summary["reviews"] = store.run(loop.scorer.reviews).summary
        summary["scorer"] = str(store.path(loop.scorer.distillation.output(MODEL)))
    if loop.settings.fits:
        fitted = store.run(loop.scorer.fitting)
        summary["fit"] = fitted.summary
        concatenate([fitted.folder / WEIGHTS], folder / WEIGHTS)
    return summary


def _round_summary(round_: Round, store: Store) -> dict[str, Any]:
    written = [store.run(step).summary for step in round_.written]
    data_steps = {name: store.run(step) for name, step in round_.data_steps.items()}
    summaries = [*written, *(result.summary for result in data_steps.values())]
    totals: Counter[str] = Counter()
    origins: Counter[str] = Counter()
    for sample in read_samples([*data_steps.values()][-1].folder / DATA):
        totals.update(sample.scores)
        origins[sample.operation] += 1
    return {
        "written": {
            "kept": sum(summary["kept"] for summary in written),
            "dropped": summed([summary["dropped"] for summary in written]),
            "usage": {
                "synthesizer": summed([summary["usage"]["synthesizer"] for summary in written])
            },
        },
        **{name: result.summary for name, result in data_steps.items()},
        "mean_scores": {name: total / origins.total() for name, total in totals.items()},
        "usd": sum(
            usage["usd"] for summary in summaries for usage in summary.get("usage", {}).values()
        ),
        "origins": dict(sorted(origins.items())),
        "training": store.run(round_.training).summary,
    }
