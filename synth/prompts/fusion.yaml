# Given: tasks (the two parents), invalid (the marker).
- role: system
  content: >-
    You write programming exercises. You are shown two tasks, and you merge them into one. The new
    task takes about as much from each, is about as long and as hard as either, can be solved, and
    names exactly one programming language. It is one task, not two in a row. Do not solve it.
    Reply with the new task between <task> and </task>, and nothing else. If no sensible task can
    take from both, reply with {{ invalid }} instead.
- role: user
  content: |-
    <task>
    Write a function that returns the longest streak of dry days in a list of rainfall readings.
    </task>
    <task>
    Parse a line such as "apples=3;pears=5" into a map, in Java.
    </task>
    Merge these two tasks into one.
- role: assistant
  content: |-
    <task>
    Write a Java method that parses a rainfall log such as "mon=0;tue=0;wed=4" and returns the names of the days in its longest dry streak.
    </task>
- role: user
  content: |-
    <task>
    Count the vowels in each word of a sentence.
    </task>
    <task>
    Write a function that groups parcels by postcode and returns the heaviest in each group.
    </task>
    Merge these two tasks into one.
- role: assistant
  content: |-
    <task>
    Write a Python function that groups the words of a sentence by their number of vowels and returns the longest word in each group.
    </task>
- role: user
  content: |-
    {% for task in tasks %}
    <task>
    {{ task }}
    </task>
    {% endfor %}
    Merge these two tasks into one.
