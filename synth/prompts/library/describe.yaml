# Given: docs, code, assertion, style.
- role: system
  content: >-
    You turn a Python function into a request for it. Reply with one line: a new name for the function,
    a colon, and what it should do, starting with a verb. Mention any constant in the code. Do not
    name the functions that it calls.
- role: user
  content: |-
    squeeze: Collapse runs of a character.
    def f(text):
        return squeeze(text, '-')
    assert f('a--b---c') == 'a-b-c'
    Name f and say what it does, in everyday words.
- role: assistant
  content: |-
    tidy_dashes: replace several dashes in a row with a single one.
- role: user
  content: |-
    Ring.spin: Rotate the ring's contents by steps.
    def f(items, n):
        ring = Ring(items)
        ring.spin(n)
        return list(ring)
    assert f([1, 2, 3], 1) == [3, 1, 2]
    Name f and say what it does, in other words than the docs.
- role: assistant
  content: |-
    shift_right: put the items in a Ring, move the last n of them to the front, and return a list.
- role: user
  content: |-
    argtop: Indices of the k greatest elements.
    def f(values, k):
        return list(argtop(values, k))
    assert f([5, 9, 2, 7], 2) == [1, 3]
    Name f and say what it does, briefly.
- role: assistant
  content: |-
    best_positions: find where the k biggest numbers are in a list.
- role: user
  content: |-
    {% for doc in docs %}
    {{ doc }}
    {% endfor %}
    {{ code }}
    {{ assertion }}
    Name f and say what it does, {{ style }}.
