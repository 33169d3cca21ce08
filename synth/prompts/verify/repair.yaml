# Given: task, code, error. The reply becomes the response to the task, so it must not mention the
# failed attempt.
- role: system
  content: >-
    You are an expert programmer. You are shown a task, an attempt at it, and how that attempt fails.
    Write a correct and general solution with the same interface. Do not treat the failing input as
    a special case. Your reply will be read by someone who has seen only the task.
- role: user
  content: |-
    {{ task }}

    This attempt is wrong:
    {{ code | fenced(fence) }}
    {{ error | fenced }}
    Reply with the code of a correct solution in one fenced block, and nothing else.
