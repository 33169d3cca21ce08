# @package synth
# Settings of SelfCodeAlign at `scale=gpu`.

target: 20_000
