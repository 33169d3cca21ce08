# @package synth
target: 128
instructor: {max_tokens: 640}
