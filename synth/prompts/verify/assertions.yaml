# Given: task, interface (the stubs to call). No solution is shown, so that its faults are not copied.
- role: system
  content: >-
    You write tests. You are shown a task and the interface of its solution. Write four assert
    statements with the results that the task demands. Use small, ordinary inputs, whose results you
    can work out for certain. Reply with one ```python block that holds the tests alone.
- role: user
  content: |-
    Task: Write a function that turns a number of minutes into text such as "2h 05m".

    ```python
    def clock(minutes):
        ...
    ```
    Write the assert statements.
- role: assistant
  content: |-
    ```python
    assert clock(125) == "2h 05m"
    assert clock(60) == "1h 00m"
    assert clock(9) == "0h 09m"
    assert clock(0) == "0h 00m"
    ```
- role: user
  content: |-
    Task: {{ task }}

    {{ interface | fenced("python") }}
    Write the assert statements.
