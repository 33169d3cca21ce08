_target_: synth.methods.converters.Questions
target: null  # null: every snippet
instructor: {temperature: 1.0, top_p: 1.0, max_tokens: 1024}
prompts: null
min_acceptance: 0.02
