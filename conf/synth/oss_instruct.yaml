_target_: synth.methods.oss_instruct.OssInstruct
target: null  # null: one attempt to a seed
max_lines: 15
instructor: {temperature: 0.0, top_p: 1.0, max_tokens: 2048}
prompts: null
min_acceptance: 0.02
