"""`fetch=true`: download everything in advance, for compute nodes that have no network."""

from core.models.embedding import Embedder
from core.schema.settings import cache_identity
from core.store.steps import Step, parts_of, upstream
from core.store.store import Store
from core.system.console import say
from core.system.downloads import into_named_folders


def fetch(steps: list[Step], store: Store) -> None:
    """Download the models, data sets and benchmarks that `steps` and their dependencies need."""
    with into_named_folders():
        for step in upstream(steps):
            # Hashing a model, data set or benchmark downloads it.
            cache_identity(step, so_far=True)
            for part in parts_of(step):
                if isinstance(part, Embedder):
                    part.download()
            if step.downloads:
                store.run(step)
    say("All that this command downloads is on this machine. It now runs with HF_HUB_OFFLINE=1.")
