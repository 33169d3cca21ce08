"""What `library.name=` does to the benchmarks of an experiment's arms."""

from dataclasses import replace

from core.data.writer import DATA
from core.models.embedding import Embedder
from core.schema.settings import fields_of
from core.store.steps import SEEDS
from eval.benchmarks import Benchmark
from eval.benchmarks.basics import Basics
from eval.benchmarks.custom import Custom
from experiments.library.benchmark import RETRIEVED, TASKS, LibraryTasks, Retrieve, WriteTasks
from synth.methods.code_first import CodeFirst
from synth.runtime.roles import RoleModels
from synth.steps.graph import WithSynthesis
from synth.steps.synthesis import Synthesize

WITH_DOCS, DOCS = "base_with_docs", 3


def library_benchmarks(arm: WithSynthesis, embedder: Embedder | None) -> tuple[Benchmark, ...]:
    """Return the benchmarks of an arm that teaches a library: the library's, then general ones.

    The user's custom benchmarks count as the library's. Without any, one is made.
    """
    api, given = arm.library.api, arm.benchmark.benchmarks()
    assert api
    own = [LibraryTasks(**fields_of(one), library=api) for one in given if type(one) is Custom]
    own = own or [_synthetic(arm)]
    if arm.library.docs and embedder:
        steps = (Retrieve(benchmark=one, embedder=embedder, count=arm.library.docs) for one in own)
        return tuple(replace(one.benchmark, retrieved=one.output(RETRIEVED)) for one in steps)
    general = [one for one in given if type(one) is not Custom]
    return (*own, *(general or [Basics(max_tokens=128)]))


def _synthetic(arm: WithSynthesis) -> LibraryTasks:
    """Every seed and every arm with this teacher get the same tasks."""
    library = arm.library
    assert library.api
    method = CodeFirst(target=library.tasks, composed=0.4, general=0.0, for_benchmark=True)
    examples = Synthesize(
        label="benchmark",
        method=method,
        role_models=RoleModels.of([method], arm.teacher, {}),
        seeds=library.step.output(SEEDS),
        library=library.api,
    )
    tasks = WriteTasks(data=examples.output(DATA), library=library.api)
    name = f"{library.name}-synthetic"
    return LibraryTasks(name=name, file=tasks.output(TASKS), library=library.api, max_tokens=256)
