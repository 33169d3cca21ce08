"""The command that fine-tunes a student on a data file.

codebreeder train.run data=FILE student.model=M out=DIR
"""

from dataclasses import dataclass, field

from core.cli import main
from core.command.publishing import Publishing
from core.command.results import CommandResult
from core.data.formats.loadable import copy_loadable
from core.data.reading.layouts import Data
from core.data.writer import DROPPED
from core.store.steps import METRICS, Source, Step
from core.store.store import Store
from core.system.files import copy_model
from train.mixing import Part, mixture
from train.model_card import MODEL_FILES, write_model_card
from train.settings import Student, TrainConfig
from train.sft import ADAPTER, MODEL, FineTune


@dataclass(frozen=True, kw_only=True)
class TrainCommand(Publishing):
    """Fine-tune a student on a data file.

    codebreeder train.run data=FILE student.model=M out=DIR [push.to=ORG/NAME]
    """

    name = "train"
    writes = (MODEL, ADAPTER, DROPPED, METRICS)
    repository_type = "model"
    replaces = MODEL_FILES

    data: Data
    # further data sets to train on, with their weights
    mix: dict[str, Part] = field(default_factory=dict)
    student: Student
    train: TrainConfig = TrainConfig()

    def inputs(self) -> list[Source | None]:
        return [self.data, self.train.validation_data, *(part.data for part in self.mix.values())]

    def steps(self) -> list[Step]:
        data = mixture({"data": Part()} | self.mix, {"data": self.data}, self.seed)
        return [FineTune(student=self.student, data=data, recipe=self.train, seed=self.seed)]

    def models(self) -> list[Source]:
        return [self.student.model]

    def execute(self, store: Store) -> CommandResult:
        (step,) = self.steps()
        trained = store.run(step)
        for name in (MODEL, ADAPTER):
            copy_model(trained.folder / name, self.folder / name)
        for name in (DROPPED, METRICS):
            copy_loadable([trained.folder / name], self.folder / name)
        counts = trained.summary
        headline = (
            f"Trained on {counts['kept']:,} pairs, {sum(counts['dropped'].values()):,} dropped. "
            f"Loss {counts['first_loss']:.3f} at first, {counts['last_loss']:.3f} at last."
        )
        if validation := counts.get("validation"):
            update, lowest = min(validation["curve"], key=lambda point: point[1])
            headline += (
                f"\nValidation loss on {validation['kept']:,} pairs: "
                f"{validation['first_loss']:.3f} before training, {validation['last_loss']:.3f} "
                f"after it, and lowest ({lowest:.3f}) at update {update} of {counts['steps']}."
            )
        if self.push.to:
            assert isinstance(step, FineTune)
            parts = {"data": Part()} | self.mix
            data = [part.data or self.data for part in parts.values() if part.weight]
            write_model_card(self.folder / MODEL, step, data, counts)
        files = sorted(path for path in (self.folder / MODEL).iterdir() if path.is_file())
        return self.pushed(CommandResult({"training": counts}, headline), files)


if __name__ == "__main__":
    main(TrainCommand)
