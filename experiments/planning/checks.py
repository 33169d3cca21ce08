"""Make all of a real run's checks without downloading anything, and list what is missing."""

from collections.abc import Callable, Iterator, Sequence
from typing import Any

from core.errors import UserError
from core.llm.budget_checks import check_budgets
from core.llm.retirement import retirement_warnings
from core.llm.teacher import Teacher
from core.models import hub
from core.models.embedding import Embedder
from core.sandbox import SandboxError
from core.store.steps import Step, parts_of
from core.system.console import warn_once
from core.system.downloads import NotDownloaded
from eval.benchmarks import Benchmark
from experiments.config import ExperimentConfig
from synth.steps.smaller_runs import SmallerRuns


def problems_and_downloads(
    experiment: ExperimentConfig, steps: Sequence[Step]
) -> tuple[list[str], list[str]]:
    """Return the problems that would stop the run, and what it would have to download."""
    distinct_needs = () if experiment.launcher else dict.fromkeys(step.needs for step in steps)
    missing = [text for needs in distinct_needs if (text := needs.lacking_here())]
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
    yield SmallerRuns(experiment.arms, store).check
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
