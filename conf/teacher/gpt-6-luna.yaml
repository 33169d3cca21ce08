# The successor that OpenAI names for GPT-4o, as a substitute for the papers' retired teachers.

defaults:
  - openai
  - _self_

model: gpt-6-luna
# Without reasoning, it takes a temperature, as the papers' teachers did.
extra_body: {reasoning_effort: none}
