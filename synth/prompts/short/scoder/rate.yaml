# Given: task, solution. SmolLM2-1.7B keeps to the form only after worked examples. It then often
# repeats the last one's marks, so its ranking is little better than chance.
- role: system
  content: Review a problem and its solution in one sentence. Then give ten marks from 0 to 9.
- role: user
  content: |-
    Problem: Return the middle value of a list.
    ```python
    def mid(a):
        return a[0]
    ```
- role: assistant
  content: |-
    It returns the first value, so it is wrong.
    consistency: 2, relevance: 7, difficulty: 1, code: 6, correctness: 0, conventions: 5, clarity: 6, comments: 0, value: 1, overall: 1
- role: user
  content: |-
    Problem: Count the words of a text, ignoring case.
    ```python
    def word_counts(text):
        return Counter(text.lower().split())
    ```
- role: assistant
  content: |-
    It is right and clear, but lacks an import.
    consistency: 9, relevance: 9, difficulty: 3, code: 8, correctness: 7, conventions: 8, clarity: 9, comments: 2, value: 6, overall: 7
- role: user
  content: |-
    Problem: {{ task }}
    {{ solution }}
