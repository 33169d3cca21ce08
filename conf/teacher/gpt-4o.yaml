# GPT-4o through `api`.

defaults:
  - api
  - _self_

model: gpt-4o-2024-08-06
