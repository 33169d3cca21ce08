"""What runs inside the sandbox. It is copied there, and imports nothing else of the project.

`server` takes the jobs. Each module with an `answer` function is one kind of test, and the others
serve those:

- `confinement` runs code in a fork under limits, and `details` puts a failure into words.
- `isolation` starts a program in a process that has never held a test. `values` is the data that
  may leave that process.
- `script` reads Python tests, and `judging` runs them: through `remote` if `plainness` finds that
  they need only plain data, and else beside the program, behind `guards`.

BigCodeBench's environment may have Python 3.10, and has no pytest.
"""
