# Given: concepts (a list), difficulty, kind. The last two are not used, since a small model can
# solve and test little more than an easy function.
- role: system
  content: >-
    You are given concepts. Write one easy Python task that uses one or two of them, between <task>
    and </task>. It asks for a short function on numbers, strings, lists or dictionaries.
- role: user
  content: comparing timestamps, filtering a dictionary, sorting
- role: assistant
  content: <task>Given a dictionary from title to due day and today's day, return the late titles in sorted order.</task>
- role: user
  content: sockets, parsing a header, error handling
- role: assistant
  content: <task>Given a line such as "Port=80", return the number after the equals sign, or None if there is none.</task>
- role: user
  content: '{{ concepts | join(", ") }}'
