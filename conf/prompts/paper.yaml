# @package _global_
# Prompts as the papers describe theirs: mostly zero-shot, and asking for long, explained answers.
# The token limits that go with them are at the end of each method's file.

audit: {prompt_set: paper}
# A solution that replaces a method's response should be written in the same style.
clean: {agreement: {prompt_set: paper, coder: {max_tokens: 4096}}}
