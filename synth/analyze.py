"""The command that describes data sets with statistics and plots.

codebreeder synth.analyze data=FILE out=DIR
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from core.cli import main
from core.command.base import Command
from core.command.results import CommandResult
from core.data.reading.rows import read_rows
from core.errors import UserError
from core.models.embedding import Embedder, SentenceEmbedder
from core.models.hub import Model
from core.schema.settings import Count
from core.store.steps import Source, Step
from core.store.store import Store
from core.system.files import concatenate, write_jsonl
from synth.analysis import history, plots
from synth.analysis.ambiguity import POINTS, Ambiguity, Probe
from synth.analysis.lengths import Lengths
from synth.analysis.spread import MAP, Spread

_PLOTS = ("tokens.png", "tsne.png", "ambiguity.png", "yields.png", "lineages.png")
_LINEAGES_PLOTTED = 3


@dataclass(frozen=True, kw_only=True)
class Analysis:
    """The settings under `analyze.`, which say what to measure and plot."""

    label: str = "data"  # the name of `data` in the results, beside the data sets under `compare`
    tokenizer: str | None = None  # for token counts. None: count words and punctuation marks.
    points: Count = 2000  # the most points of each data set on the t-SNE plot
    # The model that measures ambiguity, which should be one that was fine-tuned on the seeds. None
    # skips that measurement.
    model: Model | None = None
    ambiguity: Probe = Probe()


@dataclass(frozen=True, kw_only=True)
class AnalyzeCommand(Command):
    """Describe data sets, in numbers and plots.

    codebreeder synth.analyze data=FILE out=DIR [compare.NAME=FILE] [analyze.model=M]
    """

    name = "analyze"
    writes = (*_PLOTS, MAP, POINTS)

    data: Source
    compare: dict[str, Source] = field(default_factory=dict)
    embedder: Embedder
    analyze: Analysis = Analysis()

    def check(self) -> None:
        if self.analyze.label in self.compare:
            raise UserError(f"Two data sets are called {self.analyze.label}.\nRename one.")
        for data in (
            Path(name).expanduser() for name in self._datasets().values() if isinstance(name, str)
        ):
            if history.run_beside(data) and data.resolve().parent == self.folder.resolve():
                raise UserError(f"This would write over the results beside {data}.\nChange out=.")

    def inputs(self) -> list[Source | None]:
        return [*self._datasets().values()]

    def steps(self) -> list[Step]:
        return [*self._lengths().values(), self._spread(), *self._ambiguities().values()]

    def models(self) -> list[Source]:
        return [self.embedder.model] if isinstance(self.embedder, SentenceEmbedder) else []

    def execute(self, store: Store) -> CommandResult:
        for name in self.writes:
            (self.folder / name).unlink(missing_ok=True)
        runs = [
            history.run_beside(store.path(data).expanduser()) for data in self._datasets().values()
        ]
        simulated = any(run.get("simulated") for run in runs) or self.scale == "demo"

        def plot(name: str, title: str, draw: Callable[..., None], *what: Any) -> None:
            with plots.drawing(
                self.folder / name, title + " (simulated teacher)" * simulated
            ) as figure:
                draw(figure, *what)

        spread = store.run(self._spread())
        stats = {
            name: store.run(step).summary | spread.summary[name]
            for name, step in self._lengths().items()
        }
        plot("tokens.png", "Lengths", plots.lengths, stats)
        concatenate([spread.folder / MAP], self.folder / MAP)
        plot(
            "tsne.png",
            "Instructions, by t-SNE",
            plots.tsne,
            _read_points(spread.folder / MAP),
            stats,
        )

        points = {}
        for name, step in self._ambiguities().items():
            stats[name]["ambiguity"] = store.run(step).summary
            points[name] = _read_points(store.path(step.output(POINTS)))
        if points:
            write_jsonl(
                self.folder / POINTS, ({"dataset": n, **p} for n in points for p in points[n])
            )
            plot("ambiguity.png", "Ambiguity", plots.ambiguity, points)

        main_stats = stats[self.analyze.label]
        for dataset_stats, run in zip(stats.values(), runs, strict=True):
            if operations := run.get("synthesis", {}).get("operations"):
                dataset_stats |= {
                    f"by_{by}": history.yields(operations, by) for by in ("operation", "generation")
                }
        if "by_operation" in main_stats:
            plot("yields.png", "Yield of synthesis", plots.yields, main_stats)
        main_stats["lineage"], trees = history.families(
            store.path(self.data).expanduser(), _LINEAGES_PLOTTED
        )
        if trees:
            plot("lineages.png", "The largest families, by first parent", plots.lineages, trees)
        return CommandResult({"simulated": simulated, "datasets": stats}, _headline(stats))

    def _datasets(self) -> dict[str, Source]:
        return {self.analyze.label: self.data, **self.compare}

    def _lengths(self) -> dict[str, Lengths]:
        tokenizer = self.analyze.tokenizer
        return {
            name: Lengths(data=data, tokenizer=tokenizer) for name, data in self._datasets().items()
        }

    def _spread(self) -> Spread:
        return Spread(
            datasets={**self._datasets()},
            embedder=self.embedder,
            points=self.analyze.points,
            seed=self.seed,
        )

    def _ambiguities(self) -> dict[str, Ambiguity]:
        return {
            name: Ambiguity(data=data, model=model, probe=self.analyze.ambiguity, seed=self.seed)
            for name, data in self._datasets().items()
            if (model := self.analyze.model)
        }


def _read_points(path: Path) -> list[dict[str, Any]]:
    return [row.values for row in read_rows(path)]


def _headline(found: Mapping[str, Any]) -> str:
    return "\n".join(
        f"{name}: {stats['samples']:,} samples; mean tokens "
        f"{stats['tokens']['instruction']['mean']:.0f} "
        f"of instruction and {stats['tokens']['response']['mean']:.0f} of response"
        + ("" if stats["uniformity"] is None else f"; U = {stats['uniformity']:.4f}")
        for name, stats in found.items()
    )


if __name__ == "__main__":
    main(AnalyzeCommand)
