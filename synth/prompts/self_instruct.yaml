# Given: tasks (the examples), count (how many to ask for).
- role: system
  content: >-
    You write programming exercises. You are shown some tasks, and you write more of the same kind
    and difficulty. Each new task is complete in itself, and differs from all the others in subject
    and in wording. Do not solve the tasks. Put each one between <task> and </task>, and write
    nothing else.
- role: user
  content: |-
    <task>
    Write a function that returns the longest streak of dry days in a list of rainfall readings.
    </task>
    <task>
    Parse a line such as "apples=3;pears=5" into a dictionary.
    </task>
    Write 2 new tasks, each on a subject of its own.
- role: assistant
  content: |-
    <task>
    A lift starts on floor 0 and visits a list of floors in order. Return how many floors it passes in all, and how often it changes direction.
    </task>
    <task>
    Implement a class `Shelf` that holds books up to a given width, refuses one that does not fit, and lists its titles in alphabetical order.
    </task>
- role: user
  content: |-
    {% for task in tasks %}
    <task>
    {{ task }}
    </task>
    {% endfor %}
    Write {{ count }} new tasks, each on a subject of its own.
