# A tiny untrained Llama, which the demo builds on the spot.

model:
  _target_: core.store.steps.Output
  # With one layer, the score rises steadily with the amount of data. With more, it jumps to 100%.
  step: {_target_: experiments.demo.student.MakeStudent, layers: 1}
  name: model
prompting: auto
