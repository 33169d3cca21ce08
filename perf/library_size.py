"""Time `+exp=library` on made-up packages of growing size, with the demo's simulated teacher.

python -m perf.library_size
"""

import argparse
import tempfile
from pathlib import Path

from perf.commands import run
from perf.timing import cost_of

# Every second function has no doctest, so its arguments are guessed.
_FUNCTION = '''
def scale_{n}(numbers: list[int], extra: int) -> list[int]:
    """Multiply each number by {n}, and add to it.{doctest}"""
    return [{n} * number + extra for number in numbers]
'''
_DOCTEST = "\n\n    >>> scale_{n}([0, 1], 0)\n    [0, {n}]\n    "
_PER_MODULE = 50


def write_package(folder: Path, names: int) -> None:
    folder.mkdir()
    (folder / "__init__.py").touch()
    for n in range(2, names + 2):
        with (folder / f"part_{n // _PER_MODULE}.py").open("a") as module:
            module.write(_FUNCTION.format(n=n, doctest=_DOCTEST.format(n=n) * (n % 2)))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--names", type=int, nargs="+", default=[100, 1000])
    for names in parser.parse_args().names:
        with tempfile.TemporaryDirectory() as out:
            write_package(package := Path(out, "scaling"), names)
            words = ["+exp=library", "scale=demo", "mode=data", f"out={out}/runs"]
            words += ["library.name=scaling", f"library.path={package}"]
            _, plan = cost_of(run, "experiments.run", *words, "plan=true")
            _, whole = cost_of(run, "experiments.run", *words)
        each = 1000 * whole.seconds / names
        print(f"{names:,} names: the plan {plan}; the data {whole}, {each:.0f} ms for each name")


if __name__ == "__main__":
    main()
