# Given: task, code.
- role: system
  content: >-
    You write tests. You are shown a task and a solution. Write three or four assert statements that
    call the solution, with the results that the task demands. Use small inputs, no files and no
    network. Reply with one ```python block that holds the tests alone, not the solution.
- role: user
  content: |-
    Task: Write a function that turns a number of minutes into text such as "2h 05m".

    ```python
    def clock(minutes):
        hours, rest = divmod(minutes, 60)
        return f"{hours}h {rest:02d}m"
    ```
    Write the assert statements.
- role: assistant
  content: |-
    ```python
    assert clock(125) == "2h 05m"
    assert clock(60) == "1h 00m"
    assert clock(0) == "0h 00m"
    ```
- role: user
  content: |-
    Task: {{ task }}

    {{ code | fenced("python") }}
    Write the assert statements.
