"""Check that an experiment can run on this machine or cluster, and say how to fix what cannot.

codebreeder experiments.doctor +exp=genetic_instruct smoke=true
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import chain
from typing import Any, Self

from core.cli import main
from core.command.wandb_mode import choose_mode
from core.config.composing import Composer
from core.config.overrides import for_hydra, value_of
from core.data.writer import DATA
from core.errors import UserError
from core.schema.settings import fields_of
from core.store.steps import upstream
from core.system.console import say
from core.system.downloads import without_downloads
from core.system.secrets import redact
from experiments import diagnosis
from experiments.arms.arm import Arm, Phase
from experiments.arms.measures import Measures
from experiments.arms.table import Entry, Table
from experiments.diagnosis import Finding
from experiments.planning.plan import problems_and_downloads
from experiments.planning.preview import scaled_down
from experiments.run import Experiment
from influence.measuring import ModelPass
from influence.selection import Selection
from synth.seeds.drawing import Draw, SeedPart

EXAMPLES, TASKS = 8, 4
_MODES = ("all", "data", "score")  # from the most stages to the fewest
_DEFAULT_EXPERIMENT = "+exp=genetic_instruct"


@dataclass(frozen=True, kw_only=True)
class Doctor(Experiment):
    """Check the GPUs, memory, tokenizers, templates, servers, sandbox and SLURM for an experiment.

    codebreeder experiments.doctor [+exp=NAME] [scale=S] [smoke=true] [the experiment's keys]

    It pays nothing and downloads no weights. smoke=true then runs each stage on a few examples.
    """

    smoke: bool = False

    @classmethod
    def composed(cls, composer: Composer) -> Self:
        if not value_of("exp", composer.overrides):
            overrides = [for_hydra(_DEFAULT_EXPERIMENT), *composer.overrides]
            composer = Composer(overrides, composer.scale)
        return super().composed(composer)

    def run(self) -> dict[str, Any]:
        """Print and return the findings. Raise UserError if one of them would stop the run."""
        if self.plan or self.preview or self.fetch:
            return (self._smoke_test() if self.smoke else self._experiment()).run()
        print(f"Checking {self.exp} at scale={self.scale}\n")
        findings = []
        for finding in self._findings():
            if finding not in findings:
                findings.append(finding)
                print(redact(str(finding)), flush=True)
        if problems := sum(finding.status == "problem" for finding in findings):
            count = "One problem" if problems == 1 else f"{problems} problems"
            raise UserError(f"{count} would stop the run.\nThe lines above say what to do.")
        results: dict[str, Any] = {"findings": redact([one._asdict() for one in findings])}
        if self.smoke:
            return results | {"smoke": self._run_smoke_test()}
        print("\nNothing would stop the run. smoke=true tries each stage on a few examples.")
        return results

    def _findings(self) -> Iterator[Finding]:
        store, steps = self.opened_store(), upstream(self.steps())
        due = [step for step in steps if not store.holds(step)]
        mode = choose_mode(self.wandb.mode)
        said = []
        for finding in chain(
            diagnosis.gpu_findings(self),
            diagnosis.memory_findings(self, due),
            diagnosis.tokenizer_findings(due),
            diagnosis.server_findings(due),
            [diagnosis.sandbox_finding()],
        ):
            said.append(" ".join(finding.text.split()))
            yield finding
        yield diagnosis.slurm_finding(self.launcher, steps, store)
        yield Finding(
            "warning" if mode.needs_attention else "ok", "W&B", f"{mode.mode}. {mode.reason}"
        )
        with without_downloads():
            missing, downloads = problems_and_downloads(self, due)
        yield from (Finding("problem", "run", text) for text in missing if text not in said)
        yield from (Finding("warning", "run", text) for text in self.cautions())
        if downloads:
            yield Finding(
                "ok", "downloads", f"The run, or fetch=true, gets {', '.join(downloads)}."
            )

    def _run_smoke_test(self) -> dict[str, Any]:
        test = self._smoke_test()
        say(f"\nRunning the arm {test.arms[0].name} with {EXAMPLES} examples and {TASKS} tasks")
        if "jobs" not in (results := test.run()):
            say("\nEvery stage ran. The scores of so small a run mean nothing.")
        return results

    def _smoke_test(self) -> Experiment:
        arm = smoke_arm(self.arms)
        return replace(
            self._experiment(),
            tag="-".join(filter(None, [self.tag, "smoke"])),
            arms=(arm,),
            entries={arm.name: Entry()},
            repeats=1,
            table=Table(title=f"Smoke test of {self.exp}"),
        )

    def _experiment(self) -> Experiment:
        return Experiment(**{k: v for k, v in fields_of(self).items() if k != "smoke"})


def smoke_arm(arms: Sequence[Arm]) -> Arm:
    """Return a tiny copy of the first of the arms that have the most stages."""
    arm = min(arms, key=lambda one: (_MODES.index(one.mode), not one.synthesizes))
    # Influence is tried if the arm uses it, or if that takes no further model.
    uses_influence = any(isinstance(step, ModelPass) for step in upstream(arm.steps()))
    tries_influence = uses_influence or (
        arm.mode == "all" and arm.influence.model == arm.student.model
    )
    small = replace(
        scaled_down(arm, EXAMPLES),
        label="",
        select=Selection(),
        mix={},
        released=None,
        datasets={},
        spoil=None,
        first_phase=Phase(),
        measure=Measures(),
        train=replace(
            arm.train,
            epochs=2,
            learning_rate=arm.train.rates[0],
            validation=arm.train.validation and 0.25,
            sft_config={k: v for k, v in arm.train.sft_config.items() if k != "max_steps"},
        ),
        benchmark=replace(arm.benchmark, subset=TASKS, n=1),
        held_out=None,
        data=arm.given and Draw(data=arm.given, part=SeedPart(size=EXAMPLES)).output(DATA),
    )
    if not tries_influence:
        return small
    return replace(
        small,
        select=Selection(by="influence", share=1.0),
        reference=small.final_data,
        influence=replace(
            arm.influence, train_on=None, train=replace(arm.influence.train, epochs=1)
        ),
    )


if __name__ == "__main__":
    main(Doctor)
