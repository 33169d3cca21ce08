"""Before a run on a CPU starts, print what it will download and how long it should take."""

from collections.abc import Iterable, Sequence

from core.models import hub
from core.store.steps import Source, Step
from core.store.store import Store
from core.system.console import rounded, say
from core.system.downloads import without_downloads
from experiments.assumptions import Assumptions
from experiments.planning.estimates import Estimator
from experiments.planning.sizes import weights_in_name

_BYTES_PER_PARAMETER = 2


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
