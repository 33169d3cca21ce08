"""The lengths, rates and speeds that `plan=true` assumes when it estimates a run's cost."""

from dataclasses import dataclass, fields, replace

from core.schema.settings import Count, Positive
from core.system.hardware import matmul_gflops
from synth.runtime.demand import TeacherHabits, Workload


@dataclass(frozen=True, kw_only=True)
class Assumptions(TeacherHabits):
    """The `assume` settings. They affect only estimates, never what a run produces."""

    hub_rows: Count = 100_000  # rows in a data set whose size cannot be read locally
    teraflops: Positive = 150  # per device, in TFLOP/s, for training and for prompt processing
    decoding_teraflops: Positive = 25  # per device, in TFLOP/s, for generating tokens
    api_tokens_per_second: Positive = 50  # the speed of one response from an API
    gpus: Count | None = None  # the GPUs that a run on a cluster may use at once
    gpu_gb: Positive = 80  # the memory of one GPU
    # The matmul speed, in GFLOP/s, of the CPU on which the two TFLOP/s rates hold. If it is set,
    # they are rescaled to this machine's CPU.
    cpu_gflops: Positive | None = None

    def workload(self, examples: float, checkpoints: int) -> Workload:
        """Return what a method or a filter is told when it is asked for its `demand`."""
        habits = {one.name: getattr(self, one.name) for one in fields(TeacherHabits)}
        return Workload(**habits, examples=examples, checkpoints=checkpoints)

    def on_this_machine(self) -> "Assumptions":
        """Return a copy with the speeds rescaled to this CPU, if `cpu_gflops` is set."""
        if not self.cpu_gflops:
            return self
        gflops = round(matmul_gflops(), 1)
        ratio = gflops / self.cpu_gflops
        return replace(
            self,
            teraflops=ratio * self.teraflops,
            decoding_teraflops=ratio * self.decoding_teraflops,
            cpu_gflops=gflops,
        )
