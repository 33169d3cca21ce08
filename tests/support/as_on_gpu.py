"""A training step that takes the GPU's path through TRL, on a CPU."""

from dataclasses import dataclass

from train.sft import FineTune


@dataclass(frozen=True, kw_only=True)
class AsOnGpu(FineTune):
    """Trains with TRL's own loss, and notes each checkpoint that DeepSpeed writes."""

    def run(self, workspace):
        from deepspeed import DeepSpeedEngine
        from trl.trainer import utils

        from train.loop import cpu, parallel

        cpu.has_plain_loss = lambda _: False
        utils._use_triton = lambda _: True  # A GPU scores only the labelled positions.
        save = DeepSpeedEngine.save_checkpoint

        def noting(engine, *arguments, **named):
            if parallel.is_first():
                with (workspace.folder / "saves").open("a") as file:
                    print(engine.global_steps, file=file)
            return save(engine, *arguments, **named)

        DeepSpeedEngine.save_checkpoint = noting
        return super().run(workspace)
