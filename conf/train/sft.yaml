# Full fine-tuning with TRL's `SFTTrainer` and AdamW.
#
# The keys from `micro_batch` on do not change the optimizer steps, so editing them reruns nothing.

# The number of passes over the data. It may be fractional.
epochs: 3.0
# The peak learning rate. In an experiment, a list such as `[1e-5,5e-5]` trains each arm at every
# rate, and keeps the model that scores best on `held_out`.
learning_rate: 5.0e-6
# How the learning rate decays after the warm-up: `cosine` or `linear`.
schedule: cosine
# The fraction of all optimizer steps over which the learning rate rises from 0.
warmup: 0.03
# The final learning rate, as a fraction of the peak.
min_lr_ratio: 0.1
# Global batch size: examples per optimizer step, across all GPUs.
batch_size: 256
# The most tokens in an example. A longer one is dropped, since a truncated one would teach the
# model not to stop.
max_length: 4096
# AdamW's weight decay.
weight_decay: 0.0
# The norm at which gradients are clipped.
max_grad_norm: 1.0
# `bf16`, `fp32`, or `auto` for bf16 where the hardware supports it. Trainable weights stay in fp32.
precision: auto
# The LoRA settings, which `train=lora` fills in. null: tune all weights.
lora: null
# What the validation loss is measured on: a share of the training data that is held out, such as
# 0.05, or a file of other examples. null: none is measured.
validation: null
# How often the validation loss is measured after the start, evenly spaced and ending at the last
# optimizer step.
validation_points: 10
# Other arguments of TRL's `SFTConfig`, as in `train.sft_config.adam_beta2=0.95`. One that another
# key sets, or that would have no effect, is refused.
sft_config: {}
# The most examples per device in one forward pass. The size used is the largest up to this that
# divides the device's part of the batch.
micro_batch: 4
# Join a micro-batch's examples into one sequence without padding. They do not attend to each other.
# null: with FlashAttention 2, and for Llama and Qwen architectures on a CPU.
packing: null
# Recompute activations to save memory. null: only if an estimate says that memory is short.
gradient_checkpointing: null
# The minutes between the checkpoints from which an interrupted run resumes.
checkpoint_minutes: 15.0
# How several processes share the work: `ddp`, or DeepSpeed's `zero2` or `zero3`. null: train in one
# process.
parallel: null
# The number of processes on each node, when `parallel` is set. null: one per GPU.
processes: null
# The number of nodes. More than one needs SLURM and `parallel`.
nodes: 1
# Your own DeepSpeed config file for `zero2` or `zero3`. null: the one in `conf/deepspeed/`.
deepspeed: null
