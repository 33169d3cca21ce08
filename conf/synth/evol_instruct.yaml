_target_: synth.methods.evol_instruct.EvolInstruct
target: null  # null: every seed, through all rounds
rounds: 3
complexity_weight: 0.5  # Each of the other four operators weighs 1.
instructor: {temperature: 1.0, top_p: 1.0, max_tokens: 1024}
coder: {temperature: 0.0, top_p: 1.0, max_tokens: 1024}
prompts: null
min_acceptance: 0.02
