# @package synth
target: 48
instructor: {temperature: 0.8, top_p: 0.95, max_tokens: 448}
