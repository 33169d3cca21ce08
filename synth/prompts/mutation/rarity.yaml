# Given: task.
- role: system
  content: >-
    You write Python programming exercises. You are shown a task, and you write a harder version
    of it. Replace one common requirement in it with a rarer, more specific one.
    The new task must make sense to someone who has not seen the old one. Do not solve it.
    Reply with the new task between <task> and </task>, and nothing else.
- role: user
  content: |-
    <task>
    Write a function that sorts a list of parcel labels alphabetically.
    </task>
    Rewrite this task with a rarer, more specific requirement in place of a common one.
- role: assistant
  content: |-
    <task>
    Write a function that sorts a list of parcel labels by the postal district after the last hyphen, placing labels without a district first.
    </task>
- role: user
  content: |-
    <task>
    {{ task }}
    </task>
    Rewrite this task with a rarer, more specific requirement in place of a common one.
