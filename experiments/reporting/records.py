"""Run an arm, and write the result files from which reports are built.

experiment.json, the outline, lists the rows of the results table. Each arm's arm.json, its record,
holds that arm's results. A report needs only these files and the test results, so it can be rebuilt
without the store or any model.
"""

import json
import re
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

from core.command.results import versions
from core.data.formats.loadable import copy_loadable, write_rows
from core.data.reading.rows import read_rows
from core.data.writer import DATA, DROPPED
from core.errors import UserError
from core.migration.records import upgraded_outline, upgraded_record
from core.schema.settings import shallow_identity, to_config
from core.store.metrics import read_curve
from core.store.steps import METRICS, SEEDS, Output, Source, upstream
from core.store.store import Store
from core.system.files import check_format, write_json
from core.system.hashing import digest
from core.system.secrets import redact, redact_results, without_known_secrets
from eval.steps.scoring import PROGRAMS, VERDICTS
from experiments.arms.arm import BASE, FIRST_PHASE, TUNED, Arm
from experiments.arms.learning_rates import ChooseRate
from experiments.arms.measures import measured
from experiments.arms.scoder.findings import findings
from experiments.arms.table import settings_of
from experiments.config import ExperimentConfig
from experiments.given.spoiling import WARNINGS
from experiments.library.benchmark import LibraryTasks
from experiments.library.findings import library_findings, save_tasks
from experiments.reporting.facts import facts_of
from experiments.reporting.provenance import provenance
from synth.reporting.samples import SAMPLES, browsable, first_rows
from synth.steps.bills import Bills, bills_of
from synth.steps.card import write_card
from synth.steps.graph import MAIN
from train.sft import MODEL

RECORD_FORMAT = 2
OUTLINE, RECORD, ARMS = "experiment.json", "arm.json", "arms"
STALE = RECORD, f"{ARMS}/*/{RECORD}"  # records of an earlier run, which `begin` deletes
# Limits on the report's size: the fewest samples per arm, and the most points per loss curve.
_MIN_SAMPLES_PER_ARM, _MAX_CURVE_POINTS = 40, 400


def begin(experiment: ExperimentConfig) -> None:
    """Delete the records of any earlier run, and write experiment.json.

    After this, an arm without an arm.json counts as unfinished.
    """
    for stale in [path for pattern in STALE for path in experiment.folder.glob(pattern)]:
        stale.unlink()
    write_outline(experiment, experiment.looks[0])


def write_outline(
    experiment: ExperimentConfig,
    seeds: int,
    *,
    budget_ended: bool = False,
    bills: Bills | None = None,
) -> None:
    """Write experiment.json, for the results of the first `seeds` seeds.

    `bills` are those of the arms that the budget stopped, which count in the cost all the same.
    """
    contents = {
        "format": RECORD_FORMAT,
        "experiment": experiment.exp,
        "scale": experiment.scale,
        "hardware": experiment.chosen_hardware,
        "simulated": any(arm.simulated for arm in experiment.arms),
        "command": experiment.command_line,
        "table": to_config(experiment.table),
        "rows": list(_rows(experiment, seeds)),
        "primary_benchmarks": sorted(
            {
                one.name
                for arm in experiment.arms
                for one in arm.benchmarks()
                if isinstance(one, LibraryTasks)
            }
        ),
        "looks": len(experiment.looks),
        "budget_ended": budget_ended,
        "bills": bills or {},
        "versions": dict(versions()),
    }
    write_json(experiment.folder / OUTLINE, redact(contents))


def read(path: Path) -> dict[str, Any]:
    """Read an experiment.json or an arm.json, in today's format."""
    try:
        contents: dict[str, Any] = json.loads(path.read_bytes())
        check_format(contents["format"], RECORD_FORMAT, path)
        return (upgraded_outline if path.name == OUTLINE else upgraded_record)(contents)
    except (LookupError, TypeError, ValueError):
        raise UserError(f"{path} is damaged.\nThe experiment's command writes it again.") from None


def record(experiment: ExperimentConfig, arm: Arm, store: Store) -> None:
    """Run the steps of `arm` that are not stored yet, and write its results to its folder."""
    folder, names = (
        experiment.folder / place_of(arm, experiment.arms),
        _row_names(arm, experiment.arms),
    )
    results: dict[str, Any] = {"format": RECORD_FORMAT, "arm": arm.name, "seed": arm.seed}
    if arm.mode != "score":
        sample_count = max(_MIN_SAMPLES_PER_ARM, SAMPLES // len(experiment.entries))
        results |= _record_data(arm, store, folder, sample_count * (arm.seed == experiment.seed))
    if arm.mode == "all":
        trained = store.run(arm.training)
        if isinstance(arm.training, ChooseRate):
            results["rate_choice"] = trained.summary
            trained = store.run(arm.trainings[trained.summary["learning_rate"]])
        curve = [point for point in read_curve(trained.folder / METRICS) if "loss" in point]
        results["training"], results["model"] = trained.summary, str(trained.folder / MODEL)
        results["curve"] = [
            [point["step"], point["loss"]]
            for point in curve[:: len(curve) // _MAX_CURVE_POINTS + 1]
        ]
    results["scores"], verdicts = [], []
    for role, steps in arm.scoring.items():
        scores, test_results = arm.eval.outcome(steps, store)
        results["scores"] += [{"arm": names[role], **row} for row in scores]
        verdicts += [{"arm": names[role], "seed": arm.seed, **row} for row in test_results]
    write_rows(folder / VERDICTS, verdicts)
    programs = (
        {"arm": names[role], "seed": arm.seed, **row.values}
        for role, steps in arm.scoring.items()
        for step in steps
        for row in read_rows(store.path(step.output(PROGRAMS)))
    )
    write_rows(folder / PROGRAMS, programs)
    if arm.library.name:
        own = [row for row in verdicts if row["arm"] == arm.name]
        benchmarks = arm.benchmarks() if arm.scoring else ()
        results["library"] = library_findings(arm.library, benchmarks, own, store)
        save_tasks(benchmarks, store, experiment.folder)
    results["measures"] = measured({kind: store.run(step) for kind, step in arm.measuring.items()})
    steps_of_arm = upstream(arm.steps())
    results["steps"] = [store.run(step).row() for step in steps_of_arm]
    results["provenance"] = provenance(arm, store, steps_of_arm)
    results["bills"] = bills_of(steps_of_arm, store)
    results["facts"] = facts_of(arm, results, store)
    drawn = {key: results.pop(key) for key in ("samples", "relatives") if key in results}
    write_json(folder / RECORD, redact_results(results) | without_known_secrets(drawn))


def place_of(arm: Arm, arms: Sequence[Arm]) -> str:
    """Return an arm's folder, relative to the experiment's folder.

    That is "." for the only arm, and otherwise "arms/NAME", or "arms/NAME-seed=N" with repeats.
    """
    if len(arms) == 1:
        return "."
    name = re.sub(r"[^\w+-]+", "_", arm.name)
    name += "" if name == arm.name else f"-{digest(arm.name)[:6]}"
    return f"{ARMS}/{name}" + f"-seed={arm.seed}" * any(other.seed != arm.seed for other in arms)


def _record_data(arm: Arm, store: Store, folder: Path, samples: int) -> dict[str, Any]:
    """Write the arm's data and data card to `folder`, and return its record's data entries."""
    if not arm.data_steps:
        return first_rows(store.path(arm.training_data), samples)
    results, synthesis_folders = dict[str, Any](), list[Path]()
    if arm.synthesizes:
        results = arm.synthesize(store, folder)
        if arm.loop:
            results["bootstrap"] = findings(arm.loop, store, folder)
        synthesis_folders = [store.run(arm.stages()[MAIN]).folder]
    data_steps = {name: store.run(step) for name, step in arm.data_steps.items()}
    copy_loadable([store.path(arm.final_data)], folder / DATA)
    screened = arm.dropped_seeds(store) if arm.synthesizes else []
    stages = [*screened, *synthesis_folders, *(result.folder for result in data_steps.values())]
    copy_loadable([stage / DROPPED for stage in stages], folder / DROPPED)
    write_card(folder, arm.final_data.step, store, WARNINGS.get(arm.spoil, ""))
    seeds = [stage / SEEDS for stage in synthesis_folders]
    results |= browsable(folder / DATA, folder / DROPPED, seeds, samples)
    return results | {name: result.summary for name, result in data_steps.items()}


def _row_names(arm: Arm, arms: Sequence[Arm]) -> dict[str, str]:
    """Return the table row's name for each model that `arm` scores.

    Arms that start from the same student share its row, "base". A different student gets the row
    "base (ARM)", after the first arm that uses it.
    """
    names = {TUNED: arm.name}
    for role in arm.scoring.keys() - {TUNED}:
        with_role = [other for other in arms if role in other.scoring]
        first = next(other for other in with_role if _origin(other, role) == _origin(arm, role))
        names[role] = role if first is with_role[0] else f"{role} ({first.name})"
    return names


def _origin(arm: Arm, role: str) -> Any:
    """Return the settings that determine the scores of the base or the first-phase model."""
    phase = (arm.first_phase, arm.train, arm.clean) if role == FIRST_PHASE else ()
    return shallow_identity([arm.student, arm.benchmark, arm.library, arm.eval, phase])


def _rows(experiment: ExperimentConfig, seeds: int) -> Iterator[dict[str, Any]]:
    """Yield the rows for experiment.json: one per arm, and one per base or first-phase model.

    An arm is tested against its `against` arm, or else the baseline. The baseline itself, and a
    first-phase model, are tested against the model from which they were fine-tuned.
    """
    table, rows = experiment.table, dict[str, dict[str, Any]]()
    baseline = table.baseline if table.baseline in experiment.entries else experiment.arms[0].name
    for arm in experiment.arms_under(seeds):
        names, entry, previous = (
            _row_names(arm, experiment.arms),
            experiment.entries[arm.name],
            None,
        )
        for role in arm.scoring or [TUNED]:
            row: dict[str, Any]
            row = {
                "name": names[role],
                "model": _model_name(arm.student.model) if arm.scoring else "",
            }
            if role == TUNED:
                against = entry.against or baseline
                is_other_arm = against in experiment.entries and against != arm.name
                row |= to_config(entry) | {"against": against if is_other_arm else previous}
            else:
                published = table.base_published if names[role] == BASE else None
                row |= {
                    "published": published,
                    "as_published": entry.as_published,
                    "against": previous,
                }
            settings = digest(settings_of(arm) if role == TUNED else _origin(arm, role))
            row |= {"own": role == TUNED, "settings": settings, "places": []}
            rows.setdefault(names[role], row)["places"].append(place_of(arm, experiment.arms))
            previous = names[role]
    for row in rows.values():
        yield {key: value for key, value in row.items() if key != "_target_"}


def _model_name(model: Source) -> str:
    return "the demo's toy model" if isinstance(model, Output) else model
