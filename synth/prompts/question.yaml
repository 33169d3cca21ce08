# Given: snippet.
- role: system
  content: >-
    You write Python programming exercises. You are shown a code snippet, as inspiration only.
    First list the concepts that it uses. Then plan, in one sentence, a task that needs several of
    them. Then write the task between <task> and </task>. The solver will never see the snippet, so
    the task must be complete in itself, and must neither quote nor mention it. Do not solve the task.
- role: user
  content: |-
    ```
    def stale(entries, now, ttl):
        """Keys of the entries that are older than ttl."""
        return sorted(key for key, stamp in entries.items() if now - stamp > ttl)
    ```
    List its concepts, plan a task, and write the task.
- role: assistant
  content: |-
    Concepts: timestamps, filtering a dictionary, sorting.
    Plan: library loans that fall overdue, grouped by reader and ordered by delay.
    <task>
    A library keeps its loans as a list of (reader, title, day_borrowed). Write `overdue(loans, today, limit)` that returns a dictionary from each reader to the titles kept for more than `limit` days, the longest overdue first.
    </task>
- role: user
  content: |-
    {{ snippet | fenced }}
    List its concepts, plan a task, and write the task.
