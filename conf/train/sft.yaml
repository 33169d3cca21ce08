epochs: 3.0
learning_rate: 5.0e-6
schedule: cosine  # or linear
warmup: 0.03  # share of all updates
floor: 0.1  # the last rate, as a share of the peak
batch_size: 256  # pairs to an update, whatever the hardware
max_length: 4096
weight_decay: 0.0
max_grad_norm: 1.0
precision: auto
lora: null
micro_batch: 4
gradient_checkpointing: true
checkpoint_minutes: 15.0
