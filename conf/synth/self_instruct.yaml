_target_: synth.methods.self_instruct.SelfInstruct
target: 4_000_000  # as in Genetic-Instruct's comparison
seed_shots: 6
generated_shots: 2
children: 8  # tasks asked of one request
requests: 256  # to a round
max_rouge: 0.7
instructor: {temperature: 0.7, top_p: 1.0, max_tokens: 1024}
coder: {temperature: 0.0, top_p: 1.0, max_tokens: 1024}
prompts: null
min_acceptance: 0.02
