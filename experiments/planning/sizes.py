"""Predict the sizes of a step's data and models before they exist, for the plan."""

import re
from contextlib import suppress
from math import ceil, inf
from pathlib import Path
from typing import Any, NamedTuple

from core.data.reading.rows import is_on_hub, read_rows
from core.errors import UserError
from core.models import hub
from core.store.steps import SEEDS, Output, Source, Step, upstream
from eval.benchmarks import Benchmark
from eval.benchmarks.custom import Custom
from experiments.arms.learning_rates import untuned
from experiments.arms.scoder.candidates import Best, Candidates, Gather
from experiments.arms.scoder.fitting import Trial
from experiments.arms.scoder.snippets import TakeSnippets
from experiments.assumptions import Assumptions
from experiments.demo.benchmark import DemoBenchmark
from experiments.demo.seeds import MakeSeeds
from experiments.given.matching import Cut
from influence.selection import Select
from synth.library.reading import ReadLibrary
from synth.methods.tree_of_evolution import TreeOfEvolution
from synth.seeds.drawing import REST, Draw
from synth.seeds.sources import HubRows, SourceFiles, StackFunctions
from synth.steps.auditing import AuditCases
from synth.steps.synthesis import Synthesize
from synth.steps.token_budget import TokenBudget
from train.mixing import Mix

# The assumed number of tasks in each family of benchmarks.
_TASKS = {
    "humaneval": 164,
    "mbpp": 378,
    "livecodebench": 713,
    "multipl": 160,
    "basics": 300,
}
_BIGCODEBENCH = {"hard": 148, "full": 1140}
# The rows of the hub data sets that the shipped experiments name.
_HUB_ROWS = {
    "nvidia/OpenCodeGeneticInstruct:mixtral-8x22b-instruct": 8_100_000,
    "nvidia/OpenCodeGeneticInstruct:qwen2.5-32b-instruct": 7_000_000,
    "CodeResearch/tree-of-evol-75k": 75_396,
    "Pasta009/Instruction-Fusion-Code-v1": 100_000,
    "theblackcat102/evol-codealpaca-v1": 111_271,
    "ise-uiuc/Magicoder-OSS-Instruct-75K": 75_000,
    "TigerResearch/tigerbot-kaggle-leetcodesolutions-en-2k": 2048,
}
_PYTHON_FRACTION = 0.45  # of the rows of a mixed data set, as in evol-codealpaca-v1
# The assumed number of files in a folder of source code, and of seed examples in the demo.
_SOURCE_FILES, _DEMO_PAIRS = 700, 128
# The assumed parameter counts of a demo model, and of a model whose size cannot be found.
_TOY_WEIGHTS, _UNKNOWN_WEIGHTS = 5e5, 7e9
# Matches sizes such as 135M, 1.5B and 8x7B.
_SIZE_IN_A_NAME = re.compile(r"(?:(\d+)x)?(\d+(?:\.\d+)?)([bm])\b", re.I)


class Weights(NamedTuple):
    """A model's parameter counts."""

    stored: float
    active: float  # used per token; fewer than `stored` in a mixture of experts


class Sizes:
    """Predicts how many rows each step will produce.

    `tokens_to_a_pair` is a function that gives a synthesis step's teacher tokens per example.
    """

    def __init__(self, assume: Assumptions, tokens_to_a_pair: Any) -> None:
        self._assume, self._tokens_to_a_pair = assume, tokens_to_a_pair
        self._cache: dict[int | str, float] = {}

    def rows(self, source: Source) -> float:
        """Return the expected number of rows in a file, a hub data set or a step's output."""
        if (
            isinstance(source, Output)
            and source.name == SEEDS
            and isinstance(source.step, Synthesize)
        ):
            return self.seeds(source.step)
        if isinstance(source, Output) and source.name == REST and isinstance(source.step, Draw):
            return max(0, self._eligible(source.step) - self.of(source.step))
        key = source if isinstance(source, str) else id(source.step)
        if key not in self._cache:
            self._cache[key] = (
                self._count_rows(source) if isinstance(source, str) else self.of(source.step)
            )
        return self._cache[key]

    def seeds(self, step: Synthesize) -> float:
        """Return the expected number of seeds that `step` starts from."""
        source = step.seeds
        if isinstance(source, Output) and isinstance(source.step, MakeSeeds):
            return source.step.programs if step.method.seed_type == "snippets" else _DEMO_PAIRS
        return self.rows(source)

    def of(self, step: Step) -> float:
        """Return the expected number of rows that `step` keeps."""
        match step:
            case Synthesize(sized_by=token_budget) if token_budget:
                return self._paid_for(step, token_budget)
            case Synthesize(method=Candidates() as method):
                checkpoints = step.role_models.teachers["synthesizer"].checkpoints()
                return method.expected(ceil(self.seeds(step))) * checkpoints
            case Synthesize(
                method=TreeOfEvolution(target=None, threshold=0, trees=int()) as method
            ):
                # Every node is collected that beats its parent, so this is an upper bound.
                usable = self._assume.usable
                return sum(method.nodes_by_round(method.trees or 0, usable)) * usable
            case Synthesize():
                return step.method.expected(ceil(self.seeds(step)))
            case Cut():  # The plan assumes that all examples are equally long.
                return min(map(self.rows, step.among))
            case HubRows():
                return step.limit or self._hub_rows(step.dataset)
            case SourceFiles():
                return step.limit or _SOURCE_FILES
            case Draw():
                return step.part.among(self._eligible(step))
            case StackFunctions():
                return step.size
            case MakeSeeds():
                return _DEMO_PAIRS
            case ReadLibrary():
                with suppress(UserError):  # The plan's checks report an unreadable library.
                    return len(step.names()[0])
            case TakeSnippets() | Trial():
                return step.size or self.rows(step.data)
            case Best():
                return self.of(
                    [earlier for earlier in upstream([step]) if isinstance(earlier, TakeSnippets)][
                        -1
                    ]
                )
            case Gather():
                return sum(map(self.rows, step.parts)) * self._assume.usable * self._assume.new
            case Select():
                return min(step.top or step.share * self.rows(step.data), self.rows(step.data))
            case Mix():
                return sum(part.weight * self.rows(part.data or "") for part in step.parts.values())
            case AuditCases():
                return samples_for(step.benchmark)
        return self.rows(data) if (data := getattr(step, "data", None)) else 0

    def _paid_for(self, step: Synthesize, budget: TokenBudget) -> float:
        """Return the size after a round of `budget`. The plan has the main round use it all."""
        if not step.smaller:
            return budget.pilot
        links = (link.step for link in budget.chain if isinstance(link, Output))
        left = budget.tokens - sum(self.of(link) * self._tokens_to_a_pair(link) for link in links)
        most = step.method.expected(ceil(self.seeds(step))) if budget.keeps_target else inf
        return float(min(most, left / self._tokens_to_a_pair(step)))

    def _eligible(self, step: Draw) -> float:
        return self.rows(step.data) * (_PYTHON_FRACTION if step.part.python else 1)

    def _count_rows(self, name: str) -> float:
        """Count the rows of a local data set, or return the assumed number for any other."""
        with suppress(UserError):  # The plan's checks report an unreadable file.
            if not is_on_hub(name):
                return sum(1 for _ in read_rows(name))
        return self._hub_rows(name)

    def _hub_rows(self, name: str) -> float:
        return _HUB_ROWS.get(name, self._assume.hub_rows)


def samples_for(benchmark: Benchmark) -> int:
    """Return the expected number of programs generated for `benchmark`: its tasks times `n`."""
    if isinstance(benchmark, DemoBenchmark):  # Its size depends on its version.
        return len(benchmark.chosen()) * benchmark.n
    if isinstance(benchmark, Custom) and isinstance(benchmark.file, Output):  # yet to be made
        return int(Sizes(Assumptions(), None).rows(benchmark.file)) * benchmark.n
    if isinstance(benchmark, Custom):
        with suppress(UserError):  # The plan's checks report an unreadable file.
            return len(benchmark.chosen()) * benchmark.n
    family, *_, last = *benchmark.name.split("-"), benchmark.name.split("-")[-1]
    tasks = _TASKS.get(family) or _BIGCODEBENCH.get(last, _TASKS["humaneval"])
    return min(benchmark.subset or tasks, tasks) * benchmark.n


def weights_of(model: Source) -> Weights:
    """Return a model's parameter counts, from its name or else from its local files.

    A fine-tuned model counts as its base model. A model of unknown size counts as 7B.
    """
    if isinstance(model := untuned(model), Output):
        return Weights(_TOY_WEIGHTS, _TOY_WEIGHTS)
    if named := weights_in_name(model):
        return named
    count = _UNKNOWN_WEIGHTS
    with suppress(UserError):
        count = hub.parameter_count(hub.model_folder(model))
    return Weights(count, count)


def weights_in_name(model: str) -> Weights | None:
    """Return the parameter counts that a name like "Mixtral-8x7B" states, or None."""
    if not (match := _SIZE_IN_A_NAME.search(Path(model).name)):
        return None
    experts, size = int(match[1] or 1), float(match[2]) * (1e9 if match[3] in "bB" else 1e6)
    # As in Mixtral, the experts share their attention layers, and two experts serve each token.
    return Weights(0.8 * experts * size, 1.8 * size) if experts > 1 else Weights(size, size)
