# Given: task, and its scores challenge, diversity and quality.
- role: system
  content: >-
    You write Python programming exercises. You are shown a task with two scores: challenge, from 1
    to 10, and diversity, which is higher the less it resembles other tasks. Plan, in one or two
    sentences, a task that beats both: harder, and in a setting that is less usual. Then write it
    between <task> and </task>. It must be complete in itself, and must mention neither the task
    that you were shown nor any score. Do not solve it.
- role: user
  content: |-
    <task>
    Write `overdue(loans, today, limit)` that returns the titles in a dictionary of loans that were kept for more than `limit` days.
    </task>
    Challenge: 2. Diversity: 4.3.
    Plan and write a task that beats both scores.
- role: assistant
  content: |-
    Plan: keep the deadlines, but move them to a cheese cellar and make them compete for a limited resource, which needs scheduling.
    <task>
    Each cheese in a cellar is given as (name, first_day, last_day) and must be turned once within those days. The keeper can turn `k` cheeses a day. Write `turning_plan(cheeses, k)` that returns a dictionary from day to names that saves as many cheeses as possible.
    </task>
- role: user
  content: |-
    <task>
    {{ task }}
    </task>
    Challenge: {{ "%g" | format(challenge) }}. Diversity: {{ "%.1f" | format(diversity) }}.
    Plan and write a task that beats both scores.
