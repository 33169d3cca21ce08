"""The step that turns examples into fine-tuning data for SCoder's synthesizer or scorer."""

from dataclasses import dataclass
from typing import Literal

from core.data.reading.layouts import Data, read_samples
from core.data.writer import DATA
from core.schema.record import Message, Sample
from core.store.steps import Step, Summary, Workspace
from core.system.files import write_jsonl
from synth.methods.aspects import REVIEW
from synth.methods.scoder import RATE, WRITE, reply_of
from synth.runtime.component import LLMComponent


@dataclass(frozen=True, kw_only=True)
class BuildSFTData(Step):
    """Write the exact prompt that the tuned model will get, with the response it should give.

    The synthesizer learns to turn a snippet into a task and its solution. The scorer learns to turn
    a task and its solution into the teacher's review.
    """

    name = "lessons"

    data: Data
    role: Literal["synthesizer", "scorer"]
    # The component whose prompt templates are used.
    component: LLMComponent

    def run(self, workspace: Workspace) -> Summary:
        prompts = self.component.load_prompts()

        def example(pair: Sample) -> Sample:
            if self.role == "synthesizer":
                messages, response = (
                    prompts[WRITE[True]].render(snippet=pair.snippet),
                    reply_of(pair),
                )
            else:
                messages = prompts[RATE[True]].render(task=pair.instruction, solution=pair.response)
                response = pair.extra[REVIEW]
            return Sample(
                id=pair.id,
                instruction=messages[-1]["content"],
                response=response,
                messages=(*messages, Message(role="assistant", content=response))
                * (len(messages) > 1),
            )

        write_jsonl(
            workspace.folder / DATA, (example(pair).row() for pair in read_samples(self.data))
        )
        return {}
