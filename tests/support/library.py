"""A small package in a folder, with doctests, a README, tests, and names that none of them uses."""

FILES = {
    "README.md": "```python\nimport kitchen\nprint(kitchen.shout('hot soup'))\n```\n",
    "tests/test_it.py": """
from kitchen import Shelf

def test_top():
    shelf = Shelf([3, 1, 2])
    assert shelf.top(2) == [3, 2]
""",
    "kitchen/__init__.py": "from kitchen._parts import *\n",
    "kitchen/.env": "PASSWORD=hush\n",
    "kitchen/extra.py": "import not_installed\n\ndef rare(x): return x\n",
    "kitchen/_parts.py": '''
import random

LIMIT = 3

def batches(items, size):
    """Cut items into batches.

    >>> list(batches([1, 2, 3, 4, 5], 2))
    [[1, 2], [3, 4], [5]]
    """
    return (items[i : i + size] for i in range(0, len(items), size))

def shout(text):
    """Make a text loud."""
    return text.upper() + "!"

def doubled(numbers: list[int]) -> list[int]:
    return [2 * n for n in numbers]

def lucky(n: int):
    return n + random.SystemRandom().random()

async def later(x): ...

def _hidden(): ...

class Burnt(Exception): ...

class Shelf:
    """Holds numbers."""

    def __init__(self, items: list[int]):
        self._items = list(items)

    def __iter__(self):
        return iter(self._items)

    def top(self, count):
        """Return the largest."""
        return sorted(self._items, reverse=True)[:count]

    def put(self, item: int):
        self._items.append(item)
''',
}


def write_package(folder):
    """Write the project into `folder`, and return the words that name it."""
    for name, text in FILES.items():
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        (folder / name).write_text(text)
    return ["library.name=kitchen", f"library.path={folder}"]
