"""CodeBreeder's public Python API. Every other name in the project is internal.

    from codebreeder import Experiment, configure

    results = configure(Experiment, "+exp=genetic_instruct", "scale=demo").run()

This package only forwards. A name's module is imported when the name is first used.
"""

import importlib
import sys
from pathlib import Path
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from core.config import configure as configure
    from core.errors import UserError as UserError
    from core.llm.messages import Sampling as Sampling
    from core.models.embedding import Embedder as Embedder
    from core.schema.record import Drop as Drop
    from core.schema.record import Dropped as Dropped
    from core.schema.record import Sample as Sample
    from eval.run import EvalCommand as EvalCommand
    from experiments.run import Experiment as Experiment
    from influence.run import InfluenceCommand as InfluenceCommand
    from synth.analyze import AnalyzeCommand as AnalyzeCommand
    from synth.asking import answer as answer
    from synth.asking import shuffled_epochs as shuffled_epochs
    from synth.asking import write_task as write_task
    from synth.asking import write_tests as write_tests
    from synth.audit import AuditCommand as AuditCommand
    from synth.clean import CleanCommand as CleanCommand
    from synth.export import ExportCommand as ExportCommand
    from synth.filters import DatasetFilter as DatasetFilter
    from synth.filters import SampleFilter as SampleFilter
    from synth.method import Method as Method
    from synth.parsing.responses import code_in as code_in
    from synth.parsing.responses import score_in as score_in
    from synth.parsing.responses import task_in as task_in
    from synth.parsing.responses import tasks_in as tasks_in
    from synth.parsing.responses import verdict_in as verdict_in
    from synth.reward import sandbox_reward as sandbox_reward
    from synth.run import SynthCommand as SynthCommand
    from synth.runtime.context import SynthContext as SynthContext
    from synth.runtime.demand import Demand as Demand
    from synth.runtime.execution import RunResult as RunResult
    from synth.runtime.seen import Deduplicator as Deduplicator
    from synth.runtime.waves import collection_waves as collection_waves
    from train.run import TrainCommand as TrainCommand

_EXPORTS = {
    "core.config": ["configure"],
    "core.errors": ["UserError"],
    "core.llm.messages": ["Sampling"],
    "core.models.embedding": ["Embedder"],
    "core.schema.record": ["Drop", "Dropped", "Sample"],
    "eval.run": ["EvalCommand"],
    "experiments.run": ["Experiment"],
    "influence.run": ["InfluenceCommand"],
    "synth.analyze": ["AnalyzeCommand"],
    "synth.asking": ["answer", "shuffled_epochs", "write_task", "write_tests"],
    "synth.audit": ["AuditCommand"],
    "synth.clean": ["CleanCommand"],
    "synth.export": ["ExportCommand"],
    "synth.filters": ["DatasetFilter", "SampleFilter"],
    "synth.method": ["Method"],
    "synth.parsing.responses": ["code_in", "score_in", "task_in", "tasks_in", "verdict_in"],
    "synth.reward": ["sandbox_reward"],
    "synth.run": ["SynthCommand"],
    "synth.runtime.context": ["SynthContext"],
    "synth.runtime.seen": ["Deduplicator"],
    "synth.runtime.demand": ["Demand"],
    "synth.runtime.execution": ["RunResult"],
    "synth.runtime.waves": ["collection_waves"],
    "train.run": ["TrainCommand"],
}
_MODULE_OF = {name: module for module, names in _EXPORTS.items() for name in names}
__all__ = sorted(_MODULE_OF)


def _import_our_core() -> None:
    """Import `core` from beside this package, even if the working folder has a `core` too."""
    root = Path(__file__).resolve().parents[1]
    for package in ("conf", "core", "eval", "experiments", "influence", "synth", "train"):
        file = getattr(sys.modules.get(package), "__file__", None)
        if file and Path(file).resolve() != root / package / "__init__.py":
            raise ImportError(
                f"{file} was imported as `{package}`, which is also a package of CodeBreeder.\n"
                "Rename that module, or import it in another process."
            )
    sys.path.insert(0, str(root))
    try:
        import_path = importlib.import_module("core.system.import_path")
    finally:
        sys.path.remove(str(root))
    import_path.prefer_our_packages()


def __getattr__(name: str) -> Any:
    if name not in _MODULE_OF:
        raise AttributeError(f"module 'codebreeder' has no attribute {name!r}")
    return getattr(importlib.import_module(_MODULE_OF[name]), name)


def __dir__() -> list[str]:
    return __all__


_import_our_core()
