# @package _global_
# What `teacher=small` changes for every method. That teacher is slow, so these settings save
# tokens: short seeds, short prompts, and no model to compare reworded problems.

pool: {short: true}
synth: {prompts: short}
clean:
  reworded: {comparer: null, cosine: 0.8}
  agreement:
    prompts: short
    solutions: 5
    test_samples: 2
    coder: {max_tokens: 192}
    tester: {max_tokens: 160}
assume: {task_tokens: 45, answer_tokens: 35}
