# In force while neither the experiment, the scale nor the command line chooses a teacher.
defaults:
  - vllm
