"""The step that fine-tunes a student."""

from dataclasses import dataclass

from core import hub
from core.chat import ChatFormat, is_chat_model
from core.errors import UserError
from core.hardware import context_length
from core.layouts import Data, read_samples
from core.steps import Job, Step, Summary
from train.examples import tokenized
from train.settings import Recipe, Student

MODEL, ADAPTER = "model", "adapter"


@dataclass(frozen=True, kw_only=True)
class FineTune(Step):
    """Leaves `model/`, whole and with its chat template, and for LoRA `adapter/` as well."""

    name = "train"

    student: Student
    data: Data
    recipe: Recipe = Recipe()
    seed: int = 0

    @property
    def holds_model(self) -> bool:
        return True

    def check(self) -> None:
        if isinstance(self.data, str):
            pairs = sum(
                bool(one.response.strip()) for one in read_samples(self.data, answered=True)
            )
            if not pairs:
                raise UserError(
                    f"{self.data} holds no pair with a response.\n"
                    "`python -m synth.run synth=answers` turns questions into pairs."
                )
        hub.check_model(self.student.model)

    def run(self, job: Job) -> Summary:
        from train import trainer, weights

        folder, prompting = hub.model_folder(self.student.model), self.student.prompting
        plain = prompting == "base" or (prompting == "auto" and not is_chat_model(folder))
        chat = ChatFormat(folder, plain=plain)
        max_length = min(self.recipe.max_length, context_length(folder))
        examples, counts = tokenized(read_samples(self.data, answered=True), chat, max_length, job)
        model = weights.trainable(folder, self.recipe, self.seed)
        sft = trainer.make_trainer(model, chat, examples, self.recipe, self.seed, job)
        sft.train(resume_from_checkpoint=trainer.last_checkpoint(job))
        weights.save(sft.model, chat, folder, job.folder / MODEL, job.folder / ADAPTER)
        losses = [entry["loss"] for entry in sft.state.log_history if "loss" in entry]
        return {
            **counts,
            "steps": sft.state.global_step,
            "first_loss": losses[0],
            "last_loss": losses[-1],
            "precision": "bf16" if sft.args.bf16 else "fp32",
        }
