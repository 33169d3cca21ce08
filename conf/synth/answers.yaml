_target_: synth.methods.converters.Answers
target: null  # null: every question
coder: {temperature: 0.0, top_p: 1.0, max_tokens: 1024}
prompts: null
min_acceptance: 0.02
