# SCoder's bootstrap: tune a small synthesizer on the teacher's examples, then on its own best ones.
# The defaults are for the paper's scale.

# The model that is tuned to write examples, with the keys of `student`.
synthesizer: {model: Qwen/Qwen2.5-Coder-7B-Instruct, prompting: auto}
# How the synthesizer is trained in each round. It takes every key of `train`.
train:
  # The number of passes over a round's data.
  epochs: 3.0
  # The peak learning rate.
  learning_rate: 1.0e-5
  # The global batch size.
  batch_size: 128
  # How several processes share the work.
  parallel: ${train.parallel}
  # The number of nodes that train the synthesizer.
  nodes: 1
# The embedder that sorts snippets into categories, so that the teacher set covers them evenly.
embedder: ${embedder}

# Whether to tune the synthesizer at all. With false, it writes the final data untuned.
tune: true
# The number of snippets for which the teacher writes an example in round 0.
teacher_set: 10_000
# The number of examples to train on in each round after round 0, counted after selection.
rounds: [20_000, 40_000]
# Another schedule, in multiples of the first entry of `rounds`, so that it suits every scale. With
# the default `rounds`, `[2, 1]` means 40,000 and then 20,000. null: use `rounds`.
multiples: null
# Start each round from the previous round's weights. With false, each starts from
# `synthesizer.model`.
continues: true

# The number of checkpoints kept from each round's training (M in the paper).
checkpoints: 5
# The number of candidates per snippet from each checkpoint (N in the paper).
samples: 3
# Which checkpoints write candidates: `all`, or `last`, which then writes all M × N.
sample_from: all

# How a snippet's best candidate is chosen in each round: `weighted`, `mean`, `overall` or `random`,
# as for `synth.rank`.
rank: weighted
# The `weights.json` of an earlier fit. null: use the weights from `fit` if it is enabled, and
# otherwise the mean.
weights: null
distill:
  # Train a small scorer on the teacher's reviews. With false, `teachers.scorer` or else the teacher
  # scores every candidate.
  enabled: true
  # The model that is tuned to be the scorer, with the keys of `student`.
  student: {model: meta-llama/Llama-3.1-8B, prompting: auto}
  # How the scorer is trained. It takes every key of `train`.
  train: {epochs: 3.0, learning_rate: 1.0e-5, batch_size: 64, parallel: "${train.parallel}"}
  # The number of examples that the teacher reviews. They come in equal parts from round 1's
  # candidates and from each of `others`.
  pairs: 10_000
  # Further data sets to review, by name. A null entry is left out.
  others: {evolved: theblackcat102/evol-codealpaca-v1}
fit:
  # Fit the weights of the ten scores: train several students, and regress their `held_out` scores
  # on their data's mean scores. It needs `held_out`.
  enabled: false
  # The number of students, at least 3 (K in the paper).
  runs: 20
  # The number of examples that each of those students is trained on.
  size: 10_000
# The synthesizer on whose candidates of round 1 the scorer is distilled and the weights are fitted.
# That round then ignores `multiples`, `sample_from` and `select`, so arms that differ in these keys
# or in their synthesizer share one scorer and one fit. null: this bootstrap's own round 1.
scorer_from: null

# How each round's examples are selected, with the choices of `select.by`. null: keep all.
select: influence
# The fraction that selection is meant to keep. A round uses its size divided by this many snippets.
share: 0.5

# What the smaller scales change. These keys start from the top of the config.
_when_:
  bootstrap=scoder scale=gpu:
    bootstrap:
      synthesizer: {model: Qwen/Qwen2.5-Coder-1.5B-Instruct}
      train: &gpu_lora
        {epochs: 2.0, learning_rate: 2.0e-4, batch_size: 32, max_length: 2048, lora: {rank: 16}}
      teacher_set: 2000
      rounds: [1000, 2000]
      distill:
        student: {model: Qwen/Qwen2.5-Coder-1.5B}
        train: *gpu_lora
        pairs: 2000
        others: {evolved: null}
      fit: {size: 1000}
  bootstrap=scoder scale=cpu:
    bootstrap:
      synthesizer: {model: Qwen/Qwen2.5-Coder-0.5B-Instruct}
      train: &cpu_lora
        epochs: 2.0
        learning_rate: 2.0e-4
        # With so few examples, each needs its own optimizer step to teach the response format.
        batch_size: 1
        max_length: 1536
        micro_batch: 1
        gradient_checkpointing: false
        lora: {rank: 16}
      teacher_set: 20
      rounds: [4]
      checkpoints: 2
      samples: 2
      distill:
        enabled: false
        student: {model: Qwen/Qwen2.5-Coder-0.5B}
        train: *cpu_lora
        pairs: 32
        others: {evolved: null}
      fit: {runs: 3, size: 4}
  bootstrap=scoder scale=demo:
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
