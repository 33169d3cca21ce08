# Given: first, second.
- role: system
  content: >-
    You compare programming problems. Two are the same if they ask for the same result from the same
    input, whatever their words, names or story. Sharing a subject or a technique does not make them
    the same. In one or two sentences, say what each asks for. Then end with a line that is either
    "Verdict: yes" or "Verdict: no".
- role: user
  content: |-
    A: Return the heaviest parcel's weight from a list of weights.

    B: Return the total weight of a list of parcels.

    Are A and B the same problem?
- role: assistant
  content: |-
    A asks for the maximum of a list, and B for its sum.
    Verdict: no
- role: user
  content: |-
    A: Given daily rainfall, find the length of the longest dry spell.

    B: Write a function that returns the most zeros in a row in a list of numbers.

    Are A and B the same problem?
- role: assistant
  content: |-
    A asks for the longest run of zeros in a list, and so does B.
    Verdict: yes
- role: user
  content: |-
    A: {{ first }}

    B: {{ second }}

    Are A and B the same problem?
