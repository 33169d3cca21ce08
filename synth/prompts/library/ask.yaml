# Given: docs, code, assertion. This words a benchmark's tasks, so it shares no example with describe.yaml.
- role: system
  content: >-
    You write the ticket from which a colleague will write a Python function. Reply with one line: a
    name for the function, a colon, and the job, starting with a verb. Say what goes in and what
    comes out, with any constant in the code. Do not name the functions that it calls.
- role: user
  content: |-
    pad_all: Right-pad every string to a width.
    def f(words):
        return pad_all(words, 4)
    assert f(['a', 'bc']) == ['a   ', 'bc  ']
    Name f and say what it does, as a colleague would ask for it.
- role: assistant
  content: |-
    align_cells: take a list of strings and give back each one filled up with spaces to 4 characters.
- role: user
  content: |-
    Tally.peak: The key with the highest tally.
    def f(votes):
        tally = Tally(votes)
        return tally.peak()
    assert f(['x', 'y', 'x']) == 'x'
    Name f and say what it does, as a colleague would ask for it.
- role: assistant
  content: |-
    winner: load the votes into a Tally and report the one that was cast most often.
- role: user
  content: |-
    {% for doc in docs %}
    {{ doc }}
    {% endfor %}
    {{ code }}
    {{ assertion }}
    Name f and say what it does, as a colleague would ask for it.
