# Given: concepts (a list), difficulty (easy, medium or hard), kind (function, class or program).
- role: system
  content: >-
    You write Python programming exercises. You are given concepts, a difficulty and the kind of code
    to ask for. Write one task that needs several of those concepts. It must be complete in itself,
    say what is given and what must come out, and be testable without files or a network. Do not
    solve it. Reply with the task between <task> and </task>, and nothing else.
- role: user
  content: |-
    Concepts: comparing timestamps, filtering a dictionary, sorting
    Difficulty: easy
    Kind: function
    Write a task from these concepts.
- role: assistant
  content: |-
    <task>
    A library keeps its loans as a dictionary from title to the day on which it was borrowed. Write a function `overdue(loans, today, limit)` that returns the titles kept for more than `limit` days, the longest overdue first.
    </task>
- role: user
  content: |-
    Concepts: {{ concepts | join(", ") }}
    Difficulty: {{ difficulty }}
    Kind: {{ kind }}
    Write a task from these concepts.
