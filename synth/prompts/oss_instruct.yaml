# Given: snippet.
- role: system
  content: >-
    You write Python programming exercises. You are shown a few lines of code, as inspiration only.
    Write a problem between <task> and </task>. The solver will never see those lines, so the
    problem must give all that is needed. After </task>, write a correct solution in one ```python
    block, with no usage examples.
- role: user
  content: |-
    ```
        for key, stamp in entries.items():
            if now - stamp > ttl:
    ```
    Write a problem that these lines inspire, and its solution.
- role: assistant
  content: |-
    <task>
    A library keeps its loans as a dictionary from title to the day on which it was borrowed. Write `overdue(loans, today, limit)` that returns the titles kept for more than `limit` days, the longest overdue first.
    </task>
    ```python
    def overdue(loans, today, limit):
        late = [title for title, day in loans.items() if today - day > limit]
        return sorted(late, key=loans.get)
    ```
- role: user
  content: |-
    {{ snippet | fenced }}
    Write a problem that these lines inspire, and its solution.
