"""Compute an arm's "facts": statistics of its data and its cost, which tables show as columns."""

from collections.abc import Mapping
from typing import Any

from core.data.reading.rows import read_rows
from core.store.steps import upstream
from core.store.store import Store
from experiments.arms.arm import Arm
from synth.reporting.funnel import funnel, kept_in
from synth.steps.bills import bills_of, total_of
from synth.steps.graph import MAIN

# Every fact's column name and number format, in display order. `table.columns` takes these names.
FORMATS = {
    "pairs": "{:,.0f}",
    "training-tokens": "{:,.0f}",
    "optimizer-steps": "{:,.0f}",
    "learning-rate": "{:g}",
    "validation-loss": "{:.3f}",
    "yield": "{:.0%}",
    "teacher-tokens": "{:,.0f}",
    "matched-tokens": "{:,.0f}",
    "usd": "{:,.2f}",
    "seconds": "{:,.1f}",
    "gigabytes": "{:.2f}",
    "instruction-tokens": "{:.1f}",
    "response-tokens": "{:.1f}",
    "uniformity": "{:.4f}",
    "nearest-distance": "{:.3f}",
    "passes-tests": "{:.0%}",
    "judge-accuracy": "{:.1%}",
    "false-accepts": "{:.1%}",
    "false-rejects": "{:.1%}",
    "kappa": "{:.2f}",
}
# The headings of the facts whose names would be unclear in a table.
HEADINGS = {
    "pairs": "examples",
    "yield": "share of attempts kept",
    "matched-tokens": "tokens for the kept examples",
    "usd": "US dollars",
    "seconds": "seconds of synthesis",
    "gigabytes": "peak memory of synthesis (GB)",
    "instruction-tokens": "tokens per instruction",
    "response-tokens": "tokens per response",
}
COSTS = ("teacher-tokens", "matched-tokens", "usd", "seconds", "gigabytes")


def facts_of(arm: Arm, found: Mapping[str, Any], store: Store) -> dict[str, float]:
    """Return the facts that apply to `arm`. `found` holds the arm's record so far."""
    facts = _of_measures(found["measures"])
    if arm.mode != "score":
        examples = found.get("training", {}).get("kept")
        facts["pairs"] = examples or sum(1 for _ in read_rows(store.path(arm.training_data)))
        facts["training-tokens"] = (found.get("training") or found.get("cutting", {})).get("tokens")
        facts["optimizer-steps"] = found.get("training", {}).get("steps")
        facts["learning-rate"] = found.get("rate_choice", {}).get("learning_rate")
        facts["validation-loss"] = found.get("training", {}).get("validation", {}).get("last_loss")
    if arm.synthesizes:
        runs = [*map(store.run, arm.stages()[MAIN].rounds())]
        peaks = [run.gigabytes for run in runs if run.gigabytes]
        cost = total_of(bills_of(upstream(arm.data_steps.values()), store))
        facts |= {
            "yield": kept_in(funnel(found)).share,
            "teacher-tokens": cost["tokens"],
            "usd": cost.get("usd"),
            "seconds": sum(run.seconds for run in runs),
            "gigabytes": max(peaks) if len(peaks) == len(runs) else None,
        }
        if matched := found.get("matching"):
            facts["matched-tokens"] = matched["tokens"]
    return {name: facts[name] for name in FORMATS if facts.get(name) is not None}


def _of_measures(measures: Mapping[str, Any]) -> dict[str, Any]:
    facts: dict[str, Any] = {}
    if lengths := measures.get("lengths"):
        facts |= {
            f"{part}-tokens": lengths["tokens"][part]["mean"]
            for part in ("instruction", "response")
        }
    if spread := measures.get("spread"):
        facts["uniformity"] = spread["uniformity"]
        facts["nearest-distance"] = spread["mean_nearest_distance"]
    if (tested := measures.get("execution")) and tested["of"]:
        facts["passes-tests"] = tested["passed"] / tested["of"]
    if audit := measures.get("judge"):
        facts["judge-accuracy"], facts["kappa"] = audit["accuracy"]["rate"], audit["kappa"]
        facts |= {
            f"false-{kind}": audit[f"false_{kind}"].get("rate") for kind in ("accepts", "rejects")
        }
    return facts
