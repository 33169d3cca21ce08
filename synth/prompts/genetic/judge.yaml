# Given: task, code.
- role: system
  content: >-
    You review Python code. Decide whether the code does all that the task asks. Do not ask for
    anything that the task leaves out. In two or three sentences, say what the task needs and what
    the code really does. Then end with a line that is either "Verdict: yes" or "Verdict: no".
- role: user
  content: |-
    Task: Write a function that returns the names of the players who scored at least 10 points.

    ```python
    def high_scorers(points):
        return [name for name, score in points.items() if score > 10]
    ```
    Does the code meet the task?
- role: assistant
  content: |-
    The task needs every player with 10 points or more. The code tests `score > 10`, so a player with exactly 10 points is left out.
    Verdict: no
- role: user
  content: |-
    Task: Write a function that turns a number of minutes into text such as "2h 05m".

    ```python
    def clock(minutes):
        hours, rest = divmod(minutes, 60)
        return f"{hours}h {rest:02d}m"
    ```
    Does the code meet the task?
- role: assistant
  content: |-
    The task needs whole hours and the remaining minutes in two digits. The code splits with `divmod` and pads the minutes, so 125 gives "2h 05m".
    Verdict: yes
- role: user
  content: |-
    Task: Write a function that returns each shelf's total weight from (shelf, weight) pairs.

    ```python
    def shelf_weights(pairs):
        totals = {}
        for shelf, weight in pairs:
            totals[shelf] = totals.get(shelf, 0) + weight
        return totals
    ```
    Does the code meet the task?
- role: assistant
  content: |-
    The task needs the weights added up by shelf. The code starts each shelf at 0 and adds every weight to it, and no pairs give an empty dictionary.
    Verdict: yes
- role: user
  content: |-
    Task: Write a function that averages a list of prices, and rounds the result to whole cents.

    ```python
    def mean_price(prices):
        return sum(prices) / len(prices)
    ```
    Does the code meet the task?
- role: assistant
  content: |-
    The task needs the average, rounded to two places. The code returns the average as it is, so [1, 1, 2] gives 1.3333 in place of 1.33.
    Verdict: no
- role: user
  content: |-
    Task: {{ task }}

    ```python
    {{ code }}
    ```
    Does the code meet the task?
