# The first GPT-4o through `api`. It is a judge in SCoder's Figure 5.

defaults:
  - api
  - _self_

model: gpt-4o-2024-05-13
