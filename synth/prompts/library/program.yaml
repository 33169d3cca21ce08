# Given: docs, name, is_long.
- role: system
  content: >-
    You show how a Python library is used. Reply with one block of code that ends by printing a
    result. Use only the documented names, and short literal values as arguments.
- role: user
  content: |-
    from rings import Ring
    Ring(items)
    A circular buffer.
    
    from rings import Ring
    Ring.spin(steps)
    Rotate the ring's contents by steps.
    
    Show a use of Ring.spin.
- role: assistant
  content: |-
    ```python
    from rings import Ring
    
    ring = Ring([1, 2, 3])
    ring.spin(1)
    print(list(ring))
    ```
- role: user
  content: |-
    from texts import squeeze
    squeeze(text, character=' ')
    Collapse runs of a character.
    
    Show a use of squeeze.
- role: assistant
  content: |-
    ```python
    from texts import squeeze
    
    print(squeeze('a--b---c', '-'))
    ```
- role: user
  content: |-
    {% for doc in docs %}
    {{ doc }}
    
    {% endfor %}
    {% if is_long %}
    Write one function that does a realistic job with several of these, and ends in a return. Then print one call of it on literal values.
    {% endif %}
    Show a use of {{ name }}.
