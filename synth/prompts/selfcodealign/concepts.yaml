# Given: snippet.
- role: system
  content: >-
    You are shown a function. Name the three to five programming concepts that it uses, such as
    techniques, data structures and kinds of problem. Reply with one line that has commas between
    them, and nothing else.
- role: user
  content: |-
    ```
    def stale(entries, now, ttl):
        """Keys of the entries that are older than ttl."""
        return sorted(key for key, stamp in entries.items() if now - stamp > ttl)
    ```
    Name the concepts in it.
- role: assistant
  content: "Concepts: comparing timestamps, filtering a dictionary, sorting, expiry of cached items"
- role: user
  content: |-
    {{ snippet | fenced }}
    Name the concepts in it.
