"""Check that the benchmarks of a run can be told apart, and that held-out tasks are not scored."""

import re
from collections import Counter
from collections.abc import Iterable, Sequence

from core.errors import UserError
from eval.benchmarks import Benchmark
from eval.benchmarks.custom import Custom

_OWN_NAME = "A file of your own can have any name as benchmark=custom, with its name= setting."
# MultiPL-E translates HumanEval/0 as HumanEval_0_NAME, and Mbpp/2 as mbpp_2_NAME.
_TRANSLATED = re.compile(r"(humaneval|mbpp)[/_](\d+)")
_VARIANT = re.compile(r"(bigcodebench|livecodebench)-.*")  # All variants use the same task ids.


def check_names(benchmarks: Sequence[Benchmark]) -> None:
    """Raise UserError unless there are benchmarks to score, and each has its own name.

    Names that differ only in case count as equal, since they would share a file on macOS.
    """
    if not benchmarks:
        raise UserError(
            "There is no benchmark to score on.\nAdd one to the suite, as in "
            "+benchmark@benchmark.members.mine=custom benchmark.members.mine.file=FILE."
        )
    name, count = Counter(one.name.casefold() for one in benchmarks).most_common(1)[0]
    if count > 1:
        raise UserError(
            f"{count} benchmarks of the suite are called {name}, so their programs and scores "
            f"would be mixed up.\nScore them in separate runs, or rename one. {_OWN_NAME}"
        )


def check_same_data(benchmarks: Iterable[Benchmark]) -> None:
    """Raise UserError if one name stands for two files, such as in two arms that are compared."""
    first: dict[str, Benchmark] = {}
    for one in benchmarks:
        other = first.setdefault(one.name, one)
        files = [getattr(benchmark, "file", None) for benchmark in (other, one)]
        if files[0] != files[1] and one.fingerprint() != other.fingerprint():
            a, b = (file or "its usual data" for file in files)
            raise UserError(
                f"The benchmark {one.name} stands for both {a} and {b}, so their scores would be "
                f"mixed up.\nRename one. {_OWN_NAME}"
            )


def check_held_out(scored: Sequence[Benchmark], held_out: Sequence[Benchmark]) -> None:
    """Raise UserError if a chosen task of `held_out` is also a chosen task of `scored`.

    A user's file may have another benchmark's tasks under other ids, so its problems are compared.
    """
    for one in held_out:
        for other in scored:
            shared = _origins(one) & _origins(other)
            if isinstance(one, Custom) or isinstance(other, Custom):
                check_same_data([other, one])
                shared = _problems(one) & _problems(other)
            if shared:
                names = " and ".join(dict.fromkeys([one.name, other.name]))
                raise UserError(
                    f"held_out and benchmark share tasks of {names}, so what is fitted "
                    "to the one would flatter the other.\nChoose another for either."
                )


def _origins(benchmark: Benchmark) -> set[str]:
    """Return a name for each chosen task, which is the same in every variant and translation."""
    family = _VARIANT.sub(r"\1", benchmark.name)
    return {
        "/".join(found.groups() if (found := _TRANSLATED.match(id_.lower())) else (family, id_))
        for id_ in benchmark.chosen()
    }


def _problems(benchmark: Benchmark) -> set[str]:
    chosen, texts = benchmark.chosen(), zip(benchmark.tasks(), benchmark.task_texts(), strict=True)
    return {
        "".join(text.problem.replace('"""', "").split()) for id_, text in texts if id_ in chosen
    }
