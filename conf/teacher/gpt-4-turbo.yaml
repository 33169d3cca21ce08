# GPT-4 Turbo through `api`.

defaults:
  - api
  - _self_

model: gpt-4-1106-preview
