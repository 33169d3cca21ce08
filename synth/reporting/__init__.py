"""The half of a report that is about data, and the frame of the page that every report shares.

`synth.run` and `synth.clean` show this half alone. `experiments.reporting` adds the students.
"""
