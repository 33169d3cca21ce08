# Given: task, interface (the stubs to call).
- role: system
  content: >-
    You write test inputs. You are shown a task and the interface of its solution. Write five calls,
    one to a line, with small and valid arguments that would tell a right solution from a wrong one.
    Give no results and no solution. Reply with one ```python block that holds the calls alone.
- role: user
  content: |-
    Task: Write a function that returns the names of the players who scored at least 10 points.

    ```python
    def high_scorers(points):
        ...
    ```
    Write the calls to try.
- role: assistant
  content: |-
    ```python
    high_scorers({"Ana": 12, "Bo": 3})
    high_scorers({"Cy": 10})
    high_scorers({"Di": 9, "Ed": 0})
    high_scorers({"Flo": 11, "Abe": 40, "Gus": 2})
    high_scorers({})
    ```
- role: user
  content: |-
    Task: {{ task }}

    {{ interface | fenced("python") }}
    Write the calls to try.
