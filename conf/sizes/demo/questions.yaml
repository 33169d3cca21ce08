# @package synth
target: 300
