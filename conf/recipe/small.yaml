# @package _global_
# What `teacher=small` changes outside the methods. That teacher is slow, so these settings save
# tokens: short seeds, fewer solutions to verify, and no model to compare reworded problems.

pool: {short: true}
clean:
  reworded: {comparer: null, cosine: 0.8}
  agreement:
    prompts: short
    solutions: 5
    test_samples: 2
    coder: {max_tokens: 192}
    tester: {max_tokens: 160}
assume: {task_tokens: 45, answer_tokens: 35}
