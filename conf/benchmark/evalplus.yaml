defaults:
  - humaneval@members.humaneval
  - mbpp@members.mbpp
  - _self_

_target_: eval.benchmarks.Suite
# Unless null, these hold for every member.
subset: null
n: null
temperature: null
max_tokens: null
