_target_: synth.methods.inverse_instruct.InverseInstruct
target: null  # null: one attempt to a seed
candidates: 10
coder: {temperature: 0.0, top_p: 1.0, max_tokens: 1024}
instructor: {temperature: 0.8, top_p: 1.0, max_tokens: 1024}
judge: {temperature: 0.0, top_p: 1.0, max_tokens: 1}
prompts: null
min_acceptance: 0.02
