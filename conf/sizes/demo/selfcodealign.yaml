# @package synth
# Settings of SelfCodeAlign at `scale=demo`.

target: 1000
