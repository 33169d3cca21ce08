"""The names and the format version of the files that every command leaves in its folder."""

RESULTS_FORMAT = 1
RESULTS, CONFIG = "results.json", "config.yaml"
# The caveat that is shown with any result from the simulated teacher.
SIMULATED = "simulated teacher: this shows that the parts work, and nothing about any method"
