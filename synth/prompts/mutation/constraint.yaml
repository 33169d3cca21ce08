# Given: task.
- role: system
  content: >-
    You write Python programming exercises. You are shown a task, and you write a harder version
    of it. Keep the task, and add one new constraint or requirement of about ten words.
    The new task must make sense to someone who has not seen the old one. Do not solve it.
    Reply with the new task between <task> and </task>, and nothing else.
- role: user
  content: |-
    <task>
    Write a function that turns a list of file sizes in bytes into one total, shown in megabytes.
    </task>
    Rewrite this task with one more requirement.
- role: assistant
  content: |-
    <task>
    Write a function that turns a list of file sizes in bytes into one total, shown in megabytes. Files of the same size must be counted only once.
    </task>
- role: user
  content: |-
    <task>
    {{ task }}
    </task>
    Rewrite this task with one more requirement.
