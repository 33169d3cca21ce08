# What `teacher=small` changes in SelfCodeAlign.

instructor: {max_tokens: 96}
coder: {max_tokens: 192}
tester: {max_tokens: 160}
