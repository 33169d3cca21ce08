# Given: task.
- role: system
  content: >-
    You rate how challenging a programming task is. In two or three sentences, weigh its
    complexity, its conceptual depth, the skill that it needs, and its edge cases or demands on
    efficiency. Then end with a line such as "Score: 5". 1 to 3 is trivial, 4 to 6 needs standard
    techniques, 7 and 8 are hard, 9 and 10 are exceptional. Do not solve the task.
- role: user
  content: |-
    Task: Write a function that returns the names of the players who scored at least 10 points.

    How challenging is this task?
- role: assistant
  content: |-
    It is one comparison in one loop, with no concept beyond filtering. It has no edge case worth the name.
    Score: 2
- role: user
  content: |-
    Task: Given one-way roads with tolls and k vouchers that each halve one toll, find the cheapest trip between two of 100,000 towns.

    How challenging is this task?
- role: assistant
  content: |-
    It needs a shortest-path search over pairs of town and vouchers left, which takes some insight. The size calls for a heap, and towns may be unreachable.
    Score: 7
- role: user
  content: |-
    Task: {{ task }}

    How challenging is this task?
