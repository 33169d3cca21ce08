# Given: task.
- role: system
  content: >-
    You write Python programming exercises. You are shown a task, and you write a harder version
    of it. Change it so that the solution takes more steps of reasoning.
    The new task must make sense to someone who has not seen the old one. Do not solve it.
    Reply with the new task between <task> and </task>, and nothing else.
- role: user
  content: |-
    <task>
    Write a function that returns the total rainfall in a list of daily readings.
    </task>
    Rewrite this task so that it takes more steps to solve.
- role: assistant
  content: |-
    <task>
    Write a function that takes daily rainfall readings, fills each missing one with the mean of its two neighbours, sums the readings by week, and returns the number of the wettest week.
    </task>
- role: user
  content: |-
    <task>
    {{ task }}
    </task>
    Rewrite this task so that it takes more steps to solve.
