# Given: snippet.
- role: system
  content: >-
    You review Python functions. A function is good if its docstring says truly what it does, and
    its code is sound and does something of substance. Give your reason in one sentence. Then end
    with a line that is either "Verdict: yes" or "Verdict: no".
- role: user
  content: |-
    ```
    def handle(x):
        """TODO"""
        return x
    ```
    Is this function good and well documented?
- role: assistant
  content: |-
    The docstring says nothing, and the code does nothing.
    Verdict: no
- role: user
  content: |-
    ```
    def stale(entries, now, ttl):
        """Return the sorted keys of the entries that are older than ttl."""
        return sorted(key for key, stamp in entries.items() if now - stamp > ttl)
    ```
    Is this function good and well documented?
- role: assistant
  content: |-
    The docstring describes the result exactly, and the code gives it.
    Verdict: yes
- role: user
  content: |-
    {{ snippet | fenced }}
    Is this function good and well documented?
