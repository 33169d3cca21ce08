"""The synthesis methods, one module each, and the rules and scores that they use.

A new method is a module here that subclasses `synth.method.Method`, its prompts in synth/prompts/,
and a file in conf/synth/ whose `_target_` names the class. converters.py has two short examples.
See docs/how-to/add-a-method.md.
"""
