"""Say what an experiment would cost and what it lacks, before it runs. This downloads nothing.

`plan=true` prints that step by step, and saves it as plan.json. A run on a CPU starts with a short
forecast.
"""

import json
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import suppress
from dataclasses import asdict
from pathlib import Path
from typing import Any

from core.errors import UserError
from core.llm.checks import check_budgets, retirement_warnings
from core.llm.teacher import Teacher
from core.models import hub
from core.models.embedding import Embedder
from core.sandbox import SandboxError
from core.store.steps import Source, Step, parts_of, upstream
from core.store.store import Store
from core.system.console import columns, rounded, say, warn, warn_once
from core.system.downloads import NotDownloaded, without_downloads
from core.system.files import check_format, write_json
from core.system.secrets import redact
from eval.benchmarks import Benchmark
from experiments.assumptions import Assumptions
from experiments.config import ExperimentConfig
from experiments.planning.estimates import Estimate, Estimator
from experiments.planning.memory import gpu_gigabytes, misfit
from experiments.planning.schedule import Hardware
from experiments.planning.sizes import weights_in_name
from experiments.reporting.provenance import merged, provenance
from synth.steps.smaller_runs import SmallerRuns

PLAN, PLAN_FORMAT = "plan.json", 1
Plan = dict[str, Any]  # the contents of plan.json
# The printed columns, by their keys in plan.json. Those about GPUs are left out on a CPU.
_COLUMNS = {
    "requests": "requests",
    "input_tokens": "tokens in",
    "output_tokens": "tokens out",
    "usd": "USD",
    "hours": "GPU-hours",
    "gpus": "GPUs",
    "gpu_gigabytes": "GB a GPU",
    "wall_hours": "wall hours",
    "gigabytes": "GB on disk",
}
_BYTES_PER_PARAMETER = 2


def show_plan(experiment: ExperimentConfig) -> Plan:
    """Print each step's estimated cost and whatever is missing. Save and return the same."""
    with without_downloads():
        plan: Plan = redact(_plan_of(experiment))
    print(_as_text(plan))
    path = experiment.folder / PLAN
    try:
        _check_is_a_plan(path)
        write_json(path, plan)
        print(f"\nThe plan is saved as {path}")
    except (OSError, UserError) as error:
        warn(f"the plan was not saved: {error}")
    return plan


def _plan_of(experiment: ExperimentConfig) -> Plan:
    steps, store = upstream(experiment.steps()), experiment.store_to_read()
    assume = experiment.assume if experiment.launcher else experiment.assume.on_this_machine()
    estimator, hardware = Estimator(assume), Hardware.of(experiment)
    due = [step for step in steps if not store.holds(step)]
    stored = [step for step in steps if store.holds(step)]
    smaller_runs = SmallerRuns(experiment.arms, store)
    for step in (*stored, *smaller_runs.repeated):
        estimator.of(step)  # Its responses are cached, so the other steps get them for nothing.
    estimates = [estimator.of(step) for step in due]
    on_gpus = experiment.scale in ("paper", "gpu")
    rows: dict[int, dict[str, Any]] = {
        id(step): {"step": step.name, "title": step.title, "stored": True} for step in steps
    }
    slots, too_large = hardware.schedule(due, estimates), list[str]()
    for step, estimate, slot in zip(due, estimates, slots, strict=True):
        row = {"stored": False, **_figures(estimate), "start_hour": slot.start}
        row["wall_hours"] = slot.hours
        if on_gpus:
            row |= {"gpus": slot.gpus, "gpu_gigabytes": gpu_gigabytes(step, slot.gpus_per_job)}
            if slot.gpus > hardware.gpus:
                too_large.append(
                    f"{step.title} needs {slot.gpus} GPUs at once, and {hardware.gpus} are assumed."
                )
            too_large += filter(None, [misfit(step, slot.gpus_per_job, assume.gpu_gb)])
        rows[id(step)] |= row
    total = _figures(sum(estimates, Estimate()))
    total["wall_hours"] = max((slot.start + slot.hours for slot in slots), default=0)
    if on_gpus:
        total["gpus"] = hardware.gpus
        total["gpu_gigabytes"] = max(row.get("gpu_gigabytes", 0) for row in rows.values())
    missing, downloads = problems_and_downloads(experiment, due)
    notes = {arm.name: provenance(arm, store, stored) for arm in experiment.arms[::-1]}
    return {
        "format": PLAN_FORMAT,
        "experiment": experiment.exp,
        "scale": experiment.scale,
        "command": experiment.command_line,
        "on_a_cluster": bool(hardware.cluster),
        "steps": [*rows.values()],
        "total": total,
        "assumed": {name: value for name, value in asdict(assume).items() if value},
        "too_large": too_large,
        "departures": {k: v for k, v in experiment.table.substitutions.items() if v},
        "uses": [f"{topic}: {text}" for topic, text in merged(dict(reversed(notes.items())))],
        "warnings": [" ".join(text.split()) for text in smaller_runs.warnings],
        "downloads": downloads,
        "missing": missing,
    }


def _figures(estimate: Estimate) -> dict[str, float]:
    figures = asdict(estimate) | {"tokens": estimate.tokens}
    del figures["api_hours"], figures["rate_limited_hours"]
    return figures


def _as_text(plan: Plan) -> str:
    steps, total = plan["steps"], plan["total"]
    headings = {key: heading for key, heading in _COLUMNS.items() if key in total}
    where = "this machine"
    if "gpus" in total:
        where = f"{total['gpus']} GPU{'s' * (total['gpus'] > 1)} of "
        where += "a cluster, without time in its queue" if plan["on_a_cluster"] else "one machine"
    else:
        headings["hours"] = "machine-hours"

    def cells(row: dict[str, Any]) -> list[str]:
        if row.get("stored"):
            return ["stored", *[""] * (len(headings) - 1)]
        return [
            "" if row[key] < 0.005 else str(row[key]) if key == "gpus" else rounded(row[key])
            for key in headings
        ]

    table = [["step", *headings.values()], *([row["title"], *cells(row)] for row in steps)]
    due = sum(not row["stored"] for row in steps)
    assumed = " ".join(f"{name}={value:g}" for name, value in plan["assumed"].items())
    lines = [
        f"{plan['experiment']} at scale={plan['scale']}: {due} of {len(steps)} steps to run\n",
        columns([*table, ["in all", *cells(total)]]),
        f"\nThe wall time is for {where}. Responses that steps share are counted once.",
        f"Assumed (change with assume.NAME=): {assumed}",
        *_listed("Too large for the assumed GPUs", plan["too_large"]),
        *_listed("Departures from the paper", [f"{k}: {v}" for k, v in plan["departures"].items()]),
        *_listed("What the arms use", plan["uses"]),
        *_listed("Before you spend", plan["warnings"]),
        *_listed("To be downloaded", plan["downloads"]),
        *(_listed("Missing", plan["missing"]) or ["\nNothing is missing."]),
    ]
    return "\n".join(lines)


def _listed(heading: str, items: Sequence[str]) -> list[str]:
    return [f"\n{heading}:", *(f"  - {item}" for item in items)] if items else []


def _check_is_a_plan(path: Path) -> None:
    """Raise UserError if `path` exists and is not a plan that this release may replace."""
    if not (path.exists() or path.is_symlink()):
        return
    with suppress(LookupError, TypeError, ValueError):
        contents = json.loads(path.read_bytes())
        if "on_a_cluster" in contents:
            check_format(contents["format"], PLAN_FORMAT, path)
            return
    raise UserError(f"{path} was not made by CodeBreeder. Move it away, or choose another out=.")


def problems_and_downloads(
    experiment: ExperimentConfig, steps: Sequence[Step]
) -> tuple[list[str], list[str]]:
    """Return the problems that would stop the run, and what it would have to download."""
    distinct_needs = () if experiment.launcher else dict.fromkeys(step.needs for step in steps)
    missing = [text for needs in distinct_needs if (text := needs.lacking_here())]
    if not experiment.has_saved_sizes:
        missing += SmallerRuns(experiment.arms, experiment.store_to_read()).refusals
    downloads = []
    for check in _checks(experiment, steps):
        try:
            check()
        except NotDownloaded as error:
            downloads.append(str(error))
        except (UserError, SandboxError) as error:
            missing.append(str(error))
    return [*dict.fromkeys(" ".join(text.split()) for text in missing)], [*dict.fromkeys(downloads)]


def _checks(experiment: ExperimentConfig, steps: Sequence[Step]) -> Iterator[Callable[[], object]]:
    """Yield every check that a real run would make.

    A step's check stops at its first error. Its teachers, embedders and benchmarks are therefore
    also checked one by one, so that the plan can list all the problems.
    """
    yield experiment.check
    yield lambda: check_budgets(experiment.budget, steps)
    store = experiment.store_to_read()
    yield lambda: [*map(warn_once, retirement_warnings(steps, store))]
    if any(step.holds_model for step in steps):
        yield experiment.check_hardware
    parts: list[Any] = []
    for step in steps:
        if launcher := experiment.launcher:
            yield lambda step=step: launcher.gpus(step.needs)  # type: ignore[misc]
        yield step.check
        for part in parts_of(step):
            if isinstance(part, Teacher | Embedder | Benchmark) and part not in parts:
                parts.append(part)
                yield part.check
    for model in dict.fromkeys(source for source in experiment.models() if isinstance(source, str)):
        yield lambda model=model: (hub.check_model(model), hub.model_folder(model))  # type: ignore[misc, func-returns-value]


def say_forecast(
    steps: Sequence[Step], models: Iterable[Source], store: Store, assume: Assumptions
) -> None:
    """Print the models to download and the expected time, if any remaining step loads a model."""
    with without_downloads():
        pending = [step for step in steps if not store.holds(step)]
        if not any(step.holds_model for step in pending):
            return
        assume = assume.on_this_machine()
        estimator = Estimator(assume)
        minutes = 60 * sum(estimator.of(step).hours for step in pending)
        names = dict.fromkeys(model for model in models if isinstance(model, str))
        downloads = [_with_size(name) for name in names if not hub.find_local(name)]
    time = f"{max(2, round(minutes))} minutes" if minutes < 120 else f"{minutes / 60:.1f} hours"
    say(
        f"This run will download {', '.join(downloads) or 'nothing'}.\n"
        f"It should then take about {time}, at the {rounded(assume.cpu_gflops or 0)} GFLOP/s of "
        "this machine. If you stop it, the same command resumes from there.\n"
        "For a first look, scale=demo takes a minute or two and downloads nothing."
    )


def _with_size(name: str) -> str:
    """Return a model's name, with its download size if the name gives a parameter count."""
    if not (weights := weights_in_name(name)):
        return name
    return f"{name} ({rounded(_BYTES_PER_PARAMETER * weights.stored / 1e9)} GB)"
