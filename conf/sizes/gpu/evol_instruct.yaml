# @package synth
target: 20_000
