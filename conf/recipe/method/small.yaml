# What `teacher=small` changes in every method.

prompts: short
