# Given: docs, code, assertion.
- role: system
  content: >-
    You turn a Python function into four different requests for it. Each is one line: a new name for
    the function, a colon, and what it should do, starting with a verb. The first two say exactly what
    it does, in different words. The last two ask for the same thing in a real use. Mention any
    constant in the code. Do not name the functions that it calls.
- role: user
  content: |-
    squeeze: Collapse runs of a character.
    def f(text):
        return squeeze(text, '-')
    assert f('a--b---c') == 'a-b-c'
    Name f and say what it does.
- role: assistant
  content: |-
    tidy_dashes: replace several dashes in a row with a single one.
    no_doubles: shorten a string so that '-' never comes twice together.
    fix_address: clean up a web address that has repeated hyphens.
    phone_text: make sure a phone number has just one dash between its groups.
- role: user
  content: |-
    Ring.spin: Rotate the ring's contents by steps.
    def f(items, n):
        ring = Ring(items)
        ring.spin(n)
        return list(ring)
    assert f([1, 2, 3], 1) == [3, 1, 2]
    Name f and say what it does.
- role: assistant
  content: |-
    shift_right: move the last n items of a list to its front.
    turned: cycle the elements by n places, wrapping around at the end.
    next_shifts: advance a duty roster by n turns, so the final names come first.
    spin_playlist: rotate the songs in a queue n positions.
- role: user
  content: |-
    argtop: Indices of the k greatest elements.
    def f(values, k):
        return list(argtop(values, k))
    assert f([5, 9, 2, 7], 2) == [1, 3]
    Name f and say what it does.
- role: assistant
  content: |-
    top_positions: find where the k biggest numbers are in a list.
    peak_indexes: give the index of each of the k highest values, largest first.
    busiest_days: tell which k days had the most sales, by their position.
    best_seats: list the places of the k students with the best marks.
- role: user
  content: |-
    {% for doc in docs %}
    {{ doc }}
    {% endfor %}
    {{ code }}
    {{ assertion }}
    Name f and say what it does.
