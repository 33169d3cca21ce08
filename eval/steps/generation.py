"""The step that generates one model's solutions to the benchmarks."""

import asyncio
from contextlib import ExitStack
from dataclasses import dataclass, replace
from typing import Any

from core.llm.client import Client
from core.llm.teacher import Teacher
from core.models.chat import Prompting
from core.schema.settings import HashedIfSet, NotHashed
from core.store.sharding import Needs, Wave
from core.store.steps import Output, Step, Summary, Workspace
from core.system.console import Progress
from core.system.files import write_jsonl
from core.system.hardware import has_gpu
from core.system.streams import merge_ordered
from eval.benchmarks import Benchmark, Style, Task
from eval.steps.runner import ProgramRunner, RunnerConfig


@dataclass(frozen=True, kw_only=True)
class Generate(Step):
    """Ask a model for `n` solutions to each task, and write one sample file per benchmark.

    All benchmarks share the step, so that the model is loaded only once.
    """

    name = "generate"
    version = 2  # Raise it too when a benchmark extracts another program from a response.

    engine: Teacher
    benchmarks: tuple[Benchmark, ...]
    prompting: Prompting = "auto"
    prefill: HashedIfSet[bool] = True
    seed: int = 0
    # If set, programs are tested as their responses arrive, which fills the result cache for the
    # scoring step.
    runner_config: NotHashed[RunnerConfig | None] = None

    @property
    def holds_model(self) -> bool:
        return self.engine.holds_model

    @property
    def needs(self) -> Needs:
        return Needs("model", self.engine.gpus()) if self.holds_model else Needs()

    @property
    def prefills(self) -> bool:
        """Whether a chat model's response is begun for it, as in EvalPlus."""
        return self.prefill and self.engine.prefills

    def waves(self) -> list[Wave]:
        return [Wave("solutions")]

    def samples(self, benchmark: Benchmark) -> Output:
        """Return a benchmark's sample file, which is in a format that EvalPlus can score too."""
        return self.output(f"{benchmark.name}.jsonl")

    def check(self) -> None:
        for benchmark in self.benchmarks:
            benchmark.sampling()
            benchmark.check()
        self.engine.check()

    def run(self, workspace: Workspace) -> Summary:
        style: Style = "base"
        if self.prompting == "chat" or (self.prompting == "auto" and self.engine.chats()):
            style = "prefilled" if self.prefills else "chat"
        with ExitStack() as stack:
            runners = {}
            # Do not test programs beside a model on the CPU: it needs every core, and stalls badly
            # if it has to share one.
            if self.runner_config and (has_gpu() or not self.engine.holds_model):
                for tested in self.benchmarks:
                    runners[tested.name] = stack.enter_context(
                        ProgramRunner(tested, self.runner_config, workspace)
                    )
            rows = asyncio.run(self._generate(style, workspace, runners))
        for benchmark in () if workspace.array_task else self.benchmarks:
            samples = (row for row in rows if row["benchmark"] == benchmark.name)
            write_jsonl(workspace.folder / self.samples(benchmark).name, samples)
        return {"prompting": style, "samples": len(rows)}

    async def _generate(
        self, style: Style, workspace: Workspace, runners: dict[str, ProgramRunner]
    ) -> list[dict[str, Any]]:
        async def solve(benchmark: Benchmark, task_id: str, task: Task, n: int) -> dict[str, Any]:
            seed = self.seed if benchmark.temperature else 0
            own_style = benchmark.style_for(style)
            reply = await client.ask(benchmark.request(task, own_style), seed, task_id, n)
            # A truncated response is scored as it is, as in the published protocols.
            row = {
                "task_id": task_id,
                "solution": benchmark.solution(task, own_style, reply.text),
                "benchmark": benchmark.name,
                "reply": reply.text,
                "finish": reply.finish,
                **({"served_as": reply.served_as} if reply.served_as else {}),
            }
            if runner := runners.get(benchmark.name):
                runner.submit(task_id, benchmark.program(task, row) or "")
            return row

        work = [
            (benchmark, task_id, task, number)
            for benchmark in self.benchmarks
            for task_id, task in benchmark.chosen().items()
            for number in range(benchmark.n)
        ]
        work = [item for number, item in enumerate(work) if workspace.takes(number)]
        # The command's budget covers billed requests, so a local student is not charged to it.
        metered = replace(workspace, account=None) if self.holds_model else workspace
        async with Client(self.engine, metered) as client:
            with Progress("solutions", len(work)) as progress:
                solving = merge_ordered(
                    (solve(*item) for item in work), lambda _: progress.advance()
                )
                return [row async for row in solving]
