# Given: snippet. After only one worked example, a small model seldom closes its task with </task>.
- role: system
  content: >-
    You are shown a function, as inspiration only. Write a new, short Python problem between <task>
    and </task>. Then solve it in one ```python block.
- role: user
  content: |-
    ```python
    def expired(entries, now, ttl):
        return [key for key, stamp in entries.items() if now - stamp > ttl]
    ```
- role: assistant
  content: |-
    <task>Write `overdue(loans, today)`. Given a dictionary from title to due day, it returns the late titles in order.</task>
    ```python
    def overdue(loans, today):
        return sorted(title for title, due in loans.items() if due < today)
    ```
- role: user
  content: |-
    ```python
    def strip_suffix(path):
        return path[: path.rfind(".")]
    ```
- role: assistant
  content: |-
    <task>Write `domain(address)`, which returns the part of an email address after its last "@", in lower case.</task>
    ```python
    def domain(address):
        return address.rpartition("@")[2].lower()
    ```
- role: user
  content: '{{ snippet | fenced("python") }}'
