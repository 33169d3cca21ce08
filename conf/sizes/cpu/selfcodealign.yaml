# @package synth
# Settings of SelfCodeAlign at `scale=cpu`.

target: 48
answers: 3
instructor: {max_tokens: 256}
coder: {max_tokens: 384}
tester: {max_tokens: 192}
