# @package _global_
# Our recipe for verified data against each paper's method, at equal teacher tokens with those of the
# verifier counted, and against itself with one part changed. See docs/verified-data.md.

defaults:
  - override /teacher: gpt-4o
  - override /student: qwen2.5-coder-7b

all_arms:
  paper: [match.tokens=400_000_000]
  gpu: [match.tokens=30_000_000]
  cpu: [match.tokens=120_000, match.pilot=12, for_student.sampling.max_tokens=192]
  demo: [match.tokens=1_000_000]
table:
  title: Verified data against the papers' methods, at equal teacher tokens
  baseline: verified
  columns: [pairs, matched-tokens]

arms:
  # Genetic-Instruct breeds the tasks. Agreement takes the place of its judge.
  verified:
    set:
      - &tasks synth=genetic
      - &no_judge synth.judge=null
      - &agreement clean.agreement.enabled=true
      - &repair clean.agreement.repairs=1
      - &likeliest for_student.likeliest=true

  genetic: {set: [synth=genetic]}
  tree_of_evolution: {set: [synth=tree_of_evolution]}
  fusion: {set: [synth=fusion]}
  # SCoder runs without its bootstrap, since a tuned synthesizer would be a second teacher.
  scoder: {set: [synth=scoder], demo: [seeds.step.programs=3000]}
  selfcodealign: {set: [synth=selfcodealign]}

  # A teacher that has no judge of its own, as at `scale=cpu`, makes this arm equal to `genetic`.
  unverified: {set: [*tasks, *no_judge], scales: [paper, gpu, demo]}
  without_repair: {set: [*tasks, *no_judge, *agreement, *likeliest]}
  without_likeliest: {set: [*tasks, *no_judge, *agreement, *repair]}
  by_outputs: {set: [*tasks, *no_judge, *agreement, *repair, *likeliest, clean.agreement.by=outputs]}
  # The demo's untuned student solves nothing, so these two would show nothing there.
  without_easy_tasks:
    set: [*tasks, *no_judge, *agreement, *repair, *likeliest, for_student.attempts=8, for_student.max_pass_rate=0.5]
    scales: [paper, gpu, cpu]
  rejection_sampling:
    set: [*tasks, *no_judge, *agreement, *repair, for_student.attempts=8, for_student.own_answers=true]
    scales: [paper, gpu, cpu]
