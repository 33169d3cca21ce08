# @package _global_
# SCoder's Figure 4: other ways to rank candidates, select examples and size the rounds.

defaults:
  - scoder
  - _self_

# All arms share one scorer and one set of weights, as in the paper.
bootstrap:
  scorer_from: ${bootstrap.synthesizer.model}
first_phase: {data: null}
synth: {target: 40_000}
table: {title: "SCoder, Figure 4: other ways to rank, to select and to schedule"}
arms:
  scoder: {}
  overall_mark: {set: [bootstrap.rank=overall]}
  plain_mean: {set: [bootstrap.rank=mean]}
  random: {set: [bootstrap.select=random]}
  lowest_perplexity: {set: [bootstrap.select=lowest_perplexity]}
  highest_perplexity: {set: [bootstrap.select=highest_perplexity]}
  # These arms are named after the sizes of their rounds at the paper's scale.
  rounds_60k: {set: ["bootstrap.multiples=[3]"]}
  rounds_40k_20k: {set: ["bootstrap.multiples=[2,1]"]}
  rounds_40k_40k: {set: ["bootstrap.multiples=[2,2]"]}
  rounds_20k_20k: {set: ["bootstrap.multiples=[1,1]"]}
