"""What versioned code makes of fixed input, as a hash. behaviour.json records it by version.

A step's key holds a version number in place of our source text. These cases notice a change of
output, also one that comes from a helper module, so that the number is raised with it.
"""

import asyncio
import json
import zlib
from dataclasses import dataclass
from functools import partial
from pathlib import Path

import numpy as np

from core.llm.messages import Request, Sampling
from core.models.embedding import Embedder
from core.store.store import Store
from core.system.hashing import digest, rng
from eval.benchmarks.basics import Basics
from eval.benchmarks.multipl_e import MultiplE
from eval.steps import scoring
from eval.steps.contrasts import Contrasts, omissions
from eval.steps.generation import Generate
from experiments.arms.scoder.candidates import Candidates
from experiments.demo import replies, world
from experiments.demo.benchmark import DemoBenchmark
from experiments.demo.seeds import MakeSeeds
from experiments.demo.teacher import SimulatedTeacher
from experiments.given.bugs import plant
from experiments.given.spoiling import Spoil
from synth.filters import SampleFilter, duplicates, execution, overlap, reviews, reworded
from synth.filters.agreement import Agreement
from synth.filters.attempts import StudentAttempts
from synth.filters.language import OnlyPython, ValidSyntax
from synth.filters.selection import ByScore
from synth.filters.structure import SameStructure
from synth.library.reading import Library
from synth.methods import converters, evol_instruct, fusion, genetic, inverse_instruct, oss_instruct
from synth.methods.code_first import CodeFirst
from synth.methods.scoder import SCoder
from synth.methods.self_instruct import SelfInstruct
from synth.methods.selfcodealign import SelfCodeAlign
from synth.methods.tree_of_evolution import TreeOfEvolution
from synth.steps.auditing import Judge
from synth.steps.cleaning import Clean
from tests.support.benchmarks import contests, functions
from tests.support.commands import jsonl, rows
from tests.support.library import write_package
from tests.support.teachers import synthesize

RECORD = Path(__file__).with_name("behaviour.json")
RIGHT, WRONG = "def f(x):\n    return x * 2", "def f(x):\n    return 0"


def block(code, language="python"):
    return f"```{language}\n{code}\n```\n"


@dataclass(frozen=True, kw_only=True)
class Exact(Embedder):
    """Every entry is 1/4 or -1/4, so distances come out the same on every processor."""

    def compute(self, texts):
        hashes = [zlib.crc32(text.encode()) for text in texts]
        return np.array([[(one >> bit & 1) / 2 - 0.25 for bit in range(16)] for one in hashes], "f")


METHODS = [
    genetic.GeneticInstruct(target=16, generations=2, colonies=2, children=3),
    TreeOfEvolution(target=12, embedder=Exact()),
    fusion.InstructionFusion(target=12),
    SCoder(target=6, rank="mean"),
    SelfInstruct(target=12, max_rouge=0.85),
    evol_instruct.EvolInstruct(target=12),
    oss_instruct.OssInstruct(target=12),
    inverse_instruct.InverseInstruct(target=6, candidates=3),
    converters.Questions(target=12),
    converters.Answers(target=12),
    SelfCodeAlign(target=4),
    Candidates(round=1, samples=1, synthesizer=Sampling()),
]
FILTERS = [
    overlap.TaskOverlap(),
    overlap.NgramOverlap(),
    SameStructure(),
    OnlyPython(),
    duplicates.ExactDuplicates(),
    duplicates.NearDuplicates(),
    duplicates.SimilarInstructions(embedder=Exact(), cosine=0.5),
    reworded.RewordedProblems(embedder=Exact(), neighbours=100, cosine=0.8),
    execution.PassesTests(),
    ValidSyntax(),
    Agreement(solutions=3, test_samples=2, repairs=1),
    StudentAttempts(attempts=2, own_answers=True, prompting="chat"),
    ByScore(score="size", share=0.5),
    reviews.WellDocumented(),
    reviews.Rated(),
    Judge(),
]
_RESPONSES = [
    f"Sure:\n{block(RIGHT)}Done.",
    f"Here it is:\n\n{RIGHT}\n\nIt doubles x.",
    f"```python\n{RIGHT}\n\nassert f(1) == [1,",
    f"<think>\n{block(WRONG)}</think>\n{block(RIGHT)}",
    block("import re\nK = 2") + block("def f(x): return K * x") + block("print(f(input()))"),
    block(RIGHT) + block("from solution import f\nassert f(1) == 2"),
    f"{RIGHT}```",
    "    return x * 2\n```\nThat is all.",
    block("const k = 2;\nfunction f(x) {\n  return k * x;\n}\nconsole.log(f(1));", "js"),
]
_RESPONSES = [text.replace("f(", "double(") for text in _RESPONSES]
_PROGRAM = """def mean_of_evens(xs, least=0):
    kept = sorted(x for x in xs if x % 2 == 0 and x >= least)
    if not kept:
        return 0
    return sum(kept) / len(kept)
"""


def _short(sample, least=0):
    return "short" if len(sample.response) < least else None


def cases():
    """By name: the code's version, and what makes its output in a folder."""
    found = {type(one).__name__: (one.code_version, partial(_made_by, one)) for one in METHODS}
    found |= {type(one).__name__: (one.code_version, partial(_kept_by, one)) for one in FILTERS}
    return found | {
        "_FunctionFilter": (1, partial(_kept_by, SampleFilter.from_function(_short)(least=90))),
        "SimulatedTeacher": (SimulatedTeacher().fingerprint(), _simulated_replies),
        "CodeFirst": (CodeFirst.code_version, _made_from_a_library),
        "Generate": (Generate.version, _solutions),
        "Score": (scoring._EXTRACTION_VERSION, _programs),
        "Contrasts": (Contrasts.version, lambda _: omissions("", _PROGRAM)),
        "Spoil": (Spoil.version, lambda _: [plant(_PROGRAM, rng(n)) for n in range(30)]),
    }


def entry(name, folder):
    """The case's key in behaviour.json, and the hash of its output."""
    version, output = cases()[name]
    return f"{name} {version}", digest(output(folder))[:12]


def recorded():
    return json.loads(RECORD.read_bytes())


def _files(step):
    return [rows(step.folder / name) for name in ("data.jsonl", "dropped.jsonl")]


def _made_by(method, folder):
    return _files(synthesize(folder, method, MakeSeeds(programs=24).output("seeds.jsonl")))


def _made_from_a_library(folder):
    write_package(folder / "project")
    library = Library(name="kitchen", path=str(folder / "project"))
    method, seeds = CodeFirst(target=24, general=0), library.step.output("seeds.jsonl")
    return _files(synthesize(folder, method, seeds, library=library.api))


def _kept_by(one, folder):
    """The data has benchmark tasks, copies, wrong code and another language."""
    held_out = [world.chain_in_task(t["instruction"]) for t in DemoBenchmark().tasks().values()]
    chains = [*held_out[3:6], *(world.random_chain(rng(n), 3) for n in (0, 1, 1))]
    pairs = [(world.task_of(chain), world.fenced(world.code_of(chain))) for chain in chains]
    pairs += [(pairs[3][0] + ".", pairs[3][1]), (pairs[4][0] + "\n", pairs[0][1])]
    pairs += [("Write it in Rust.", block("fn main() {}", "rust"))]
    pairs += [(task.problem, task.program) for task in [*Basics().task_texts()][::60]]
    data = [{"instruction": task, "response": code, "size": len(code)} for task, code in pairs]
    if isinstance(one, StudentAttempts):
        data = [row | {"tests": ["assert solve([3, 1, 2, 8, 5]) != [0]"]} for row in data]
    benchmarks = [Basics() if isinstance(one, SameStructure) else DemoBenchmark()]
    teacher = SimulatedTeacher()
    step = Clean.of(jsonl(folder / "in.jsonl", data), {"one": one}, benchmarks, teacher, {})
    return _files(Store(folder).run(step))


def _simulated_replies(_):
    async def ask():
        chain = world.OPERATIONS[3:6]
        body = f"<task>\n{world.task_of(chain)}\n</task>\n{world.fenced(world.code_of(chain))}"
        texts = [f"{body}\n3{phrase}" for phrase in replies.RULES]
        requests = [Request(text=text, seed=seed) for text in texts for seed in range(12)]
        return [(await SimulatedTeacher().reply(request)).text for request in requests]

    return asyncio.run(ask())


def _benchmarks(folder):
    task = {"name": "T", "prompt": "function double(x){\n", "tests": "t()", "stop_tokens": ["\n//"]}
    javascript = MultiplE(language="js", file=jsonl(folder / "js.jsonl", [task]))
    return [(one, one.tasks()["T"]) for one in (functions(folder), contests(folder), javascript)]


def _solutions(folder):
    return [
        benchmark.solution(task, style, response)
        for benchmark, task in _benchmarks(folder)
        for style in ("base", "prefilled", "chat")
        for response in _RESPONSES
    ]


def _programs(folder):
    return _solutions(folder) + [
        benchmark.program(task, {field: response})
        for benchmark, task in _benchmarks(folder)
        for field in ("solution", "completion")
        for response in _RESPONSES
    ]
