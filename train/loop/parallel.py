"""Coordinating the processes of a distributed training run. Each function also works with one."""

import os
import warnings
from datetime import timedelta
from typing import Any

import torch
from torch import distributed

from core.system.hardware import torch_device
from core.system.ranks import Rank

_TIMEOUT = timedelta(hours=2)  # The other processes wait while the first one saves a large model.


def join() -> None:
    """Join the `torch.distributed` process group, if this run is distributed."""
    rank = Rank.own()
    if not rank.meeting_point:
        return
    if on_gpu := torch_device() == "cuda":
        torch.cuda.set_device(int(os.environ["LOCAL_RANK"]))
    # DeepSpeed uses deprecated names of torch, which would cause a warning at every call.
    warnings.filterwarnings("ignore", category=FutureWarning, module="torch.distributed")
    # accelerate and DeepSpeed require these variables, but then use the existing process group.
    os.environ.setdefault("MASTER_ADDR", "127.0.0.1")
    os.environ.setdefault("MASTER_PORT", "0")
    distributed.init_process_group(
        "nccl" if on_gpu else "gloo", rank.meeting_point, _TIMEOUT, rank.of, rank.number
    )


def allow_deepspeed_on_cpu() -> dict[str, Any]:
    """Set up DeepSpeed on a CPU, and return the extra arguments that `SFTConfig` needs.

    Without this, accelerate treats DeepSpeed's CPU processes as separate runs.
    """
    os.environ["DS_ACCELERATOR"] = "cpu"
    import deepspeed
    from accelerate import DistributedType, PartialState

    # This op would take a minute and a half to compile, and only inference uses it.
    deepspeed.ops.__compatible_ops__["deepspeed_shm_comm"] = False
    deepspeed.init_distributed("gloo", auto_mpi_discovery=False, verbose=False)
    state = PartialState(cpu=True)
    state.distributed_type, state._cpu = DistributedType.DEEPSPEED, False
    return {"accelerator_config": {"use_configured_state": True}}


def is_first() -> bool:
    """Return whether this process has rank 0."""
    return not Rank.own().number


def wait_for_all() -> None:
    """Wait until every process has reached this point."""
    if distributed.is_initialized():
        distributed.barrier()


def as_first_says(answer: bool) -> bool:
    """Return rank 0's `answer` in every process.

    Use this for a decision that depends on a clock or a file, on which processes could disagree.
    """
    if not distributed.is_initialized():
        return answer
    shared = torch.tensor(int(answer), device=torch_device())
    distributed.broadcast(shared, 0)
    return bool(shared)


def summed(value: float) -> float:
    """Return the sum of `value` over all processes. Every process must call this."""
    if not distributed.is_initialized():
        return value
    total = torch.tensor(value, dtype=torch.float64, device=torch_device())
    distributed.all_reduce(total)
    return float(total)


def whole_weights(model: Any, *, trained_only: bool = False) -> dict[str, Any]:
    """Return the full state dict, which under ZeRO-3 is valid only on rank 0.

    Every process must call this, because under ZeRO-3 each holds a shard of the weights.
    """
    weights, gathered = {}, dict[int, Any]()  # keyed by `id`, so that tied weights stay tied
    for name, weight in model.state_dict(keep_vars=True).items():
        if weight.requires_grad or not trained_only:
            if id(weight) not in gathered:
                gathered[id(weight)] = _gathered(weight)
            weights[name] = gathered[id(weight)]
    return weights


def adam_state(model: Any, optimizer: Any) -> dict[str, Any]:
    """Return the optimizer's state in the format of torch's AdamW, gathering it under ZeRO.

    Every process must call this.
    """
    trained = [weight for weight in model.parameters() if weight.requires_grad]
    if not any(hasattr(trained[0], attribute) for attribute in ("ds_id", "_hp_mapping")):
        return dict(optimizer.state_dict())
    from deepspeed.utils import safe_get_full_optimizer_state as moment

    state = {
        number: {name: moment(weight, name).cpu() for name in ("exp_avg", "exp_avg_sq")}
        for number, weight in enumerate(trained)
    }
    group = {"params": list(state), "betas": optimizer.param_groups[0]["betas"]}
    return {"state": state, "param_groups": [group]}


def _gathered(weight: Any) -> Any:
    if not hasattr(weight, "ds_id"):
        return weight.detach()
    from deepspeed.runtime.zero import GatheredParameters

    with GatheredParameters(weight):
        return weight.detach().to("cpu", copy=True) if is_first() else None
