# Given: task.
- role: system
  content: >-
    You write Python programming exercises. You are shown a task, and you write a harder version
    of it. Add a tighter bound on time or memory, one that a good solution can meet.
    The new task must make sense to someone who has not seen the old one. Do not solve it.
    Reply with the new task between <task> and </task>, and nothing else.
- role: user
  content: |-
    <task>
    Write a function that reports whether any two bookings of a meeting room overlap.
    </task>
    Rewrite this task with a tighter bound on time or memory.
- role: assistant
  content: |-
    <task>
    Write a function that reports whether any two bookings of a meeting room overlap. There may be a million bookings, so it must run in O(n log n) time and must not compare every pair.
    </task>
- role: user
  content: |-
    <task>
    {{ task }}
    </task>
    Rewrite this task with a tighter bound on time or memory.
