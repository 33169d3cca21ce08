"""The step that fine-tunes a student."""

from dataclasses import dataclass, replace
from importlib.util import find_spec
from typing import Any

from core.data.reading.layouts import Data
from core.errors import UserError
from core.models import hub
from core.models.chat import ChatFormat
from core.models.shape import Shape
from core.store.sharding import Needs
from core.store.steps import Output, Step, Summary, Workspace
from core.system.console import warn
from core.system.hardware import gpu_count, memory_bytes
from core.system.ranks import Rank, outer_copies
from train import quantization
from train.examples import allow_reasoning, check_pairs, format_of, tokenize, tokenized
from train.holdout import OVERLAP, Holdout, check_validation
from train.memory import needs_checkpointing
from train.settings import Student, TrainConfig

MODEL, ADAPTER, KEPT = "model", "adapter", "checkpoints"
_Counted = tuple[Any, Summary]  # a tokenized data set, and its counts


@dataclass(frozen=True, kw_only=True)
class FineTune(Step):
    """Fine-tunes the student on `data` with TRL, resuming from a checkpoint if there is one.

    The step writes the full model with its chat template to `model/`. With LoRA, that is the merged
    model, and the adapter is also written to `adapter/`.
    """

    name = "train"
    pauses = True

    student: Student
    data: Data
    recipe: TrainConfig = TrainConfig()
    seed: int = 0
    # The number of checkpoints to keep for later steps. They are evenly spaced, and the last is at
    # the final optimizer step.
    checkpoints: int = 0

    def __post_init__(self) -> None:
        if self.recipe.rates[1:]:
            raise UserError(
                f"The step {self.title} takes one learning rate, not a list. Only an experiment "
                "chooses among several, and only for an arm's final student.\n"
                "Give one rate. To choose one for a file, run `codebreeder +exp=compare_data "
                "'datasets=[FILE]' held_out=BENCHMARK 'train.learning_rate=[A,B]'`."
            )

    def kept(self) -> list[Output]:
        """Return the kept checkpoints: LoRA adapters with Adam's state, or else full models."""
        names = [f"{KEPT}/{number + 1}" for number in range(self.checkpoints)]
        return [*map(self.output, names if self.recipe.lora else [*names[:-1], MODEL])]

    @property
    def holds_model(self) -> bool:
        return True

    @property
    def needs(self) -> Needs:
        recipe = self.recipe
        return Needs("train", recipe.processes if recipe.parallel else 1, recipe.nodes)

    def processes(self) -> int | None:
        if not self.recipe.parallel:
            return outer_copies()
        return self.recipe.processes or outer_copies() or max(1, gpu_count())

    def check(self) -> None:
        check_pairs(self.data)
        check_validation(self.recipe.validation, self.data)
        if self.recipe.quantization:
            quantization.check_installed()
        hub.check_model(self.student.model)
        if self.recipe.uses_zero and not find_spec("deepspeed"):
            raise UserError(
                f"train.parallel={self.recipe.parallel} needs DeepSpeed.\n"
                "Install it with `pip install '.[deepspeed]'`, or set train.parallel=ddp or null."
            )
        if self.recipe.uses_zero and not self.recipe.zero_config().is_file():
            raise UserError(f"There is no file {self.recipe.deepspeed}.\nCheck train.deepspeed.")

    def run(self, workspace: Workspace) -> Summary:
        from train.loop import checkpoints, parallel, trainer, validation, weights

        parallel.join()
        recipe, folder = self.recipe, hub.model_folder(self.student.model)
        chat, max_length = format_of(self.student, recipe.max_length)
        resume_from = checkpoints.last_whole(workspace, recipe)
        (examples, counts), held_out = self._examples(chat, max_length, workspace)
        allow_reasoning(chat, self.data)
        if (checkpointing := recipe.gradient_checkpointing) is None:
            longest, bf16 = examples.data["length"].to_numpy().max(), weights.uses_bf16(recipe)
            shape, processes = Shape.read(folder), Rank.own().of
            checkpointing = parallel.as_first_says(
                needs_checkpointing(shape, recipe, int(longest), processes, bf16, memory_bytes())
            )
        packing = (
            trainer.packs_cheaply(folder, recipe) if recipe.packing is None else recipe.packing
        )
        recipe = replace(recipe, gradient_checkpointing=checkpointing, packing=packing)
        with trainer.explained(recipe):
            config = trainer.make_config(recipe, counts["kept"], self.seed, workspace)
            model = weights.trainable(folder, recipe, self.seed)
            sft = trainer.make_trainer(model, chat, examples, recipe, config, workspace)
            if held_out:
                # It comes first, so that the other callbacks find its loss in the logs.
                validator = validation.Validator(
                    sft, *held_out, recipe.validation_points, workspace
                )
                sft.callback_handler.callbacks.insert(0, validator)
            sft.add_callback(
                checkpoints.KeptCheckpoints(self.checkpoints, workspace.folder / KEPT, chat, folder)
            )
            sft.train(resume_from_checkpoint=resume_from)
        weights.save(sft.model, chat, folder, workspace.folder / MODEL, workspace.folder / ADAPTER)
        losses = [entry["loss"] for entry in sft.state.log_history if "loss" in entry]
        return {
            **counts,
            "steps": sft.state.global_step,
            "first_loss": losses[0],
            "last_loss": losses[-1],
            "precision": "bf16" if sft.args.bf16 else "fp32",
            **({"validation": held_out[1] | validation.curve_of(sft.state)} if held_out else {}),
        }

    def _examples(
        self, chat: ChatFormat, max_length: int, workspace: Workspace
    ) -> tuple[_Counted, _Counted | None]:
        """Tokenize the training examples, and the validation examples if there are any."""
        from train.loop import parallel

        if not self.recipe.validation:
            tokenize(self.data, chat, max_length, workspace)
            parallel.wait_for_all()
            return tokenized(workspace, max_length), None
        holdout = Holdout.of(self.recipe.validation, self.data, self.seed)
        tokenize(self.data, chat, max_length, workspace, holdout.withheld)
        holdout.tokenize(chat, max_length, workspace)
        parallel.wait_for_all()
        examples, counts = tokenized(workspace, max_length)
        if (overlap := counts["dropped"].get(OVERLAP)) and parallel.is_first():
            warn(
                f"{overlap:,} training examples have an instruction that is in the validation "
                "file, and are not trained on"
            )
        return (examples, counts), holdout.tokenized(workspace, max_length)
