# The last GPT-4 Turbo through `api`. It is a judge in SCoder's Figure 5.

defaults:
  - api
  - _self_

model: gpt-4-turbo-2024-04-09
