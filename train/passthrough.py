"""Checking `train.sft_config`, the further arguments that a user passes to TRL's `SFTConfig`.

An argument is refused if one of our keys sets it, or if our trainer would ignore it. Names and
types come from TRL, which takes seconds to import, so it is imported only if there are arguments.
"""

import re
from collections.abc import Mapping
from dataclasses import fields
from inspect import formatannotation
from types import UnionType
from typing import Any, Union, get_args, get_origin

from core.errors import UserError, suggest

_KEY = "train.sft_config"
# For each of our keys, a pattern for the arguments that it sets or replaces.
_OUR_KEYS = {
    "train.epochs": "num_train_epochs",
    "train.learning_rate": "learning_rate",
    "train.schedule and train.min_lr_ratio": "lr_scheduler_.*",
    "train.warmup": "warmup_.*",
    "train.batch_size": "gradient_accumulation_steps",
    "train.micro_batch": "per_device_.*_batch_size|auto_find_batch_size",
    "train.max_length": "max_length|max_seq_length|truncation_mode",
    "train.weight_decay": "weight_decay",
    "train.max_grad_norm": "max_grad_norm",
    "train.precision": "(bf16|fp16)(_full_eval)?",
    "train.packing": "(eval_)?packing|packing_strategy|padding_free",
    "train.gradient_checkpointing": "(gradient|activation)_checkpointing",
    "train.checkpoint_minutes": "save_.*|.*_checkpoint|ignore_data_skip",
    "train.parallel": "fsdp.*|parallelism_config|accelerator_config|ddp_backend|local_rank",
    "train.deepspeed": "deepspeed",
    "train.validation and train.validation_points": (
        "eval_.*|do_eval|prediction_loss_only|include_for_metrics|batch_eval_metrics"
    ),
    "student.model": "model_init_kwargs|trust_remote_code",
    "student.prompting": "chat_template_path|eos_token|pad_token",
    "the keys under wandb": "report_to|run_name|project|trackio_.*",
    "seed": "(data_)?seed",
    "out": "output_dir",
}
# The arguments that cannot be honoured, by the reason.
_FIXED = {
    "the data is tokenized before TRL sees it, with the loss on the responses": (
        "dataset_.*|(completion|assistant)_only_loss|remove_unused_columns|label_names"
    ),
    "the batches are the same on any hardware, and hold every example": (
        "shuffle_dataset|train_sampling_strategy|group_by_length|length_column_name"
        "|dataloader_(drop_last|in_order)|average_tokens_across_devices"
    ),
    "the same metrics are logged at every optimizer step": (
        "logging_.*|log_on_each_node|disable_tqdm|skip_memory_metrics|include_num_input_tokens_seen"
    ),
    "the model that is saved is the last": "load_best_model_at_end|metric_for_best_model"
    "|greater_is_better",
    "the finished model is uploaded by push.to": "hub_.*|push_to_hub.*",
    "the device is a GPU if one is visible (CUDA_VISIBLE_DEVICES= hides them)": "use_cpu",
    "the trainer does not read it": "do_train|do_predict|use_cache|ddp_timeout",
}
_LOSS_TYPES = ("nll", "dft", "chunked_nll")  # TRL checks this only once the model is loaded.


def check_arguments(arguments: Mapping[str, Any], checkpointing: bool | None) -> None:
    """Raise `UserError` for an argument that is ours, without effect, unknown or mistyped.

    `checkpointing` is the value of `train.gradient_checkpointing`.
    """
    for name in arguments:
        if refusal := _refusal(str(name)):
            raise UserError(refusal)
        if str(name).endswith("_checkpointing_kwargs") and not checkpointing:
            raise UserError(
                f"{_KEY}.{name} has no effect without gradient checkpointing.\n"
                "Add train.gradient_checkpointing=true."
            )
    for name, value in arguments.items():
        _check_with_trl(str(name), value)


def _refusal(name: str) -> str | None:
    for key, pattern in _OUR_KEYS.items():
        if re.fullmatch(pattern, name):
            return f"{_KEY}.{name} is decided by CodeBreeder's own settings.\nUse {key} instead."
    for reason, pattern in _FIXED.items():
        if re.fullmatch(pattern, name):
            return f"{_KEY}.{name} cannot be set, because {reason}.\nRemove it."
    return None


def _check_with_trl(name: str, value: Any) -> None:
    """Raise `UserError` unless `SFTConfig` has the argument, and `value` suits it."""
    from transformers.training_args import OptimizerNames
    from trl import SFTConfig

    declared = {field.name: field.type for field in fields(SFTConfig) if field.init}
    if name not in declared:
        allowed = (other for other in declared if not _refusal(other))
        raise UserError(
            f"{_KEY}.{name} is no argument of TRL's SFTConfig.\n{suggest(name, allowed)}"
        )
    is_union = get_origin(annotation := declared[name]) in (Union, UnionType)
    # Of `list[str] | None`, this leaves `list` and `NoneType`.
    types = {get_origin(one) or one for one in (get_args(annotation) if is_union else [annotation])}
    if type(value) not in types and not (type(value) is int and float in types):
        raise UserError(
            f"{_KEY}.{name}={value!r} is not valid.\nIts type is {formatannotation(annotation)}."
        )
    choices = {"optim": [one.value for one in OptimizerNames], "loss_type": _LOSS_TYPES}.get(name)
    if choices and value not in choices:
        raise UserError(f"{_KEY}.{name}={value} is not valid.\n{suggest(str(value), choices)}")
