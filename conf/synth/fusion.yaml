_target_: synth.methods.fusion.InstructionFusion
target: 100_000
python_share: 0.5  # of the target, fused from Python seeds alone
by_category: false
embedder: ${embedder}  # for by_category
instructor: {temperature: 1.0, top_p: 1.0, max_tokens: 1024}
coder: {temperature: 0.0, top_p: 1.0, max_tokens: 1024}
prompts: null
min_acceptance: 0.02
