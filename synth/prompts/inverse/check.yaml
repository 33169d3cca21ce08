# Given: task, code (with its fences). Only the probabilities of the first token are read.
- role: user
  content: |-
    Task: {{ task }}

    {{ code }}
    Is this code a correct answer to the task? Reply with one word, Yes or No.
