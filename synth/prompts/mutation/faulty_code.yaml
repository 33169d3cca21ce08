# Given: task.
- role: system
  content: >-
    You write Python programming exercises. You are shown a task, and you write a harder version
    of it. Add a short piece of faulty code that looks right and may mislead the solver.
    Do not say where the fault is.
    The new task must make sense to someone who has not seen the old one. Do not solve it.
    Reply with the new task between <task> and </task>, and nothing else.
- role: user
  content: |-
    <task>
    Write a function that returns the seats still free, given the number of seats and a list of booked seat numbers, which start at 1.
    </task>
    Rewrite this task with a short, faulty attempt added to it.
- role: assistant
  content: |-
    <task>
    Write a function that returns the seats still free, given the number of seats and a list of booked seat numbers, which start at 1. You may start from this attempt, but it may be wrong:

    ```python
    def free_seats(total, booked):
        return [seat for seat in range(total) if seat not in booked]
    ```
    </task>
- role: user
  content: |-
    <task>
    {{ task }}
    </task>
    Rewrite this task with a short, faulty attempt added to it.
