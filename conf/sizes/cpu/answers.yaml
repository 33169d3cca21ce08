# @package synth
coder: {max_tokens: 512}
