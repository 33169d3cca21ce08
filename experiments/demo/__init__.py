"""A small world with a simulated teacher, in which the whole pipeline runs in a minute or two."""
