# @package _global_
# Settings of SCoder's bootstrap at `scale=demo`.

seeds:
  step: {programs: 17_000}

synth:
  target: 1000
  synthesizer: {max_tokens: 96}
  scorer: {max_tokens: 96}

influence:
  train: {epochs: 1.0}

engine:
  concurrency: 256

bootstrap:
  synthesizer: &toy
    model:
      _target_: core.store.steps.Output
      step: {_target_: experiments.demo.student.MakeSynthesizer, layers: 2}
      name: model
  train: &recipe
    epochs: 2.0
    learning_rate: 1.0e-3
    warmup: 0.05
    batch_size: 16
    micro_batch: 16
    precision: fp32
    gradient_checkpointing: false
  teacher_set: 8000
  rounds: [400, 800]
  checkpoints: 3
  samples: 2
  distill:
    enabled: false
    student: *toy
    train: *recipe
    pairs: 2000
    others: {evolved: null}
  fit: {runs: 4, size: 500}
