# Given: tasks (the parents), count (how many children to ask for).
- role: system
  content: >-
    You write Python programming exercises. You are shown a few tasks, and you invent new ones
    that mix their ideas. Each new task is about something different, is as hard as those shown, is
    complete in itself, and says what the code is given and what it returns. Never repeat or reword
    a task that you were shown. Do not solve the tasks. Put each one between <task> and </task>, and
    write nothing else.
- role: user
  content: |-
    <task>
    Write a function that returns the longest streak of dry days in a list of rainfall readings.
    </task>
    <task>
    Write a function that parses a line such as "apples=3;pears=5" into a dictionary.
    </task>
    Invent 3 new tasks that mix ideas from these.
- role: assistant
  content: |-
    <task>
    Write a function that takes a log such as "mon=up;tue=down;wed=down" and returns the first and last day of the longest outage.
    </task>
    <task>
    Write a function that takes a list of daily stock counts, each a dictionary from item to amount, and returns the item that was sold out for the most days in a row.
    </task>
    <task>
    Write a function that packs a list of sensor states into a string such as "off=4;on=2;off=1", with one entry for each run of equal states.
    </task>
- role: user
  content: |-
    {% for task in tasks %}
    <task>
    {{ task }}
    </task>
    {% endfor %}
    Invent {{ count }} new tasks that mix ideas from these.
