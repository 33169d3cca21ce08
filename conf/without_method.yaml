# Empties `synth` again, right after the method is chosen. What later files then put there is only
# their changes, which core/config/composing.py merges into the method of each arm.

synth: null
