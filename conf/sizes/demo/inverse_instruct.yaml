# @package synth
target: 256
candidates: 4
