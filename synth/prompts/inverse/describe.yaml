# Given: code (with its fences).
- role: system
  content: >-
    You write programming exercises. You are shown an answer, and you write the task that it
    answers. The solver will never see the answer, so say what is given and what must come out, and
    name the language. Ask for a function only if the answer defines one. Reply with the task between
    <task> and </task>, and nothing else.
- role: user
  content: |-
    ```python
    def clock(minutes):
        hours, rest = divmod(minutes, 60)
        return f"{hours}h {rest:02d}m"
    ```
    Write the task that this code answers.
- role: assistant
  content: |-
    <task>
    Write a Python function `clock(minutes)` that turns a number of minutes into text such as "2h 05m", with the minutes always in two digits.
    </task>
- role: user
  content: |-
    ```python
    tolls = [4, 9, 2]
    dearest = max(tolls)
    print(dearest)
    ```
    Write the task that this code answers.
- role: assistant
  content: |-
    <task>
    Write a Python script that finds the highest toll in the list [4, 9, 2] and prints it.
    </task>
- role: user
  content: |-
    {{ code }}
    Write the task that this code answers.
