"""Say in plain sentences what a study found, and what it could have missed."""

from collections import Counter
from collections.abc import Iterable, Iterator, Sequence

from core.pipeline.results import SIMULATED
from eval.comparison import figure, second_is_better
from eval.scoring import Row
from eval.statistics import needed, seeds_in
from experiments.arm import BASE
from experiments.reporting.study import Line, Study

_NAMES = {"bits_per_byte": "bits per byte"}
_SMALLEST_GAP = 0.01  # A smaller difference in pass rate is not worth planning for.


def verdict_of(study: Study) -> str:
    """Return the answer and its details, a line each, with the label of a simulated teacher."""
    label = [f"Made with a {SIMULATED}."] * study.simulated
    return "\n".join([*findings(study), *doubts(study), *label])


def findings(study: Study) -> list[str]:
    """Return the answer in one sentence, and then which measure saw which difference."""
    between, gains = study.between_arms, study.gains
    if between:
        if winner := _winner(study):
            # The answer has said that the winner leads, so only the other findings follow.
            between = _shown(r for r in between if "metric" in r or _better(r) != winner[0])
        elif not _shown(_of_rates(between)):
            between = [*_shown(study.other_pairs), *(between if _shown(between) else ())]
        sentences = [_answer(study), *_described(between), *_described(gains)]
    else:
        sentences = _described(gains) or ["No two models were compared."]
    if study.unfinished:
        sentences.insert(1, f"This may change, since {_subject(study.unfinished)} unfinished.")
    return sentences


def doubts(study: Study) -> list[str]:
    """Return what could have been missed, what would settle it, and the cautions that apply."""
    rows = study.between_arms or study.gains
    rates = [*_of_rates(rows), *study.other_pairs]
    settled = {tuple(row["arms"]) for row in _shown(rates)}
    undecided = [row for row in rates if tuple(row["arms"]) not in settled]
    tests = max(len(rates), len(study.comparisons))
    sentences = [_what_would_settle(undecided, tests)] if undecided and not _winner(study) else []
    if any(row.get("metric") == "bits_per_byte" for row in _shown([*rows, *study.gains])):
        sentences.append("Bits per byte also rewards a style like that of the reference programs.")
    if any(max(row["seeds"]) == 1 for row in rows):
        sentences.append(
            "Each model was scored under one seed, so the luck of training is not measured; "
            "repeats=3 measures it."
        )
    return sentences


def _leads(study: Study) -> list[Row]:
    """Return the differences in pass@1 between two arms that are beyond noise."""
    return _shown([*_of_rates(study.between_arms), *study.other_pairs])


def _winner(study: Study) -> tuple[str, list[str]] | None:
    """Return the arm that beats all others on some benchmarks and loses on none, and those."""
    leads, rivals = _leads(study), sum(bool(line.scores) for line in study.arms) - 1
    for arm in {*map(_better, leads)} - {*map(_worse, leads)}:
        counts = Counter(row["benchmark"] for row in leads if _better(row) == arm)
        if benchmarks := [name for name, count in counts.items() if count == rivals]:
            return arm, benchmarks
    return None


def _answer(study: Study) -> str:
    """Say which arm won, in a study that compares arms."""
    arms, leads = [line for line in study.arms if line.scores], _leads(study)
    if winner := _winner(study):
        return _won(arms, winner[1])
    if not leads:
        tie = f"No arm wins: the {len(arms)} arms tie in pass@1, within noise"
        finer = [*dict.fromkeys(map(measure_of, _shown(study.between_arms)))]
        return f"{tie}, and differ only in {listed(finer)}." if finer else f"{tie}."
    beaten: dict[str, dict[str, None]] = {}  # by each arm, on any benchmark
    for row in leads:
        beaten.setdefault(_better(row), {})[_worse(row)] = None
    leader = max(beaten, key=lambda name: len(beaten[name]))
    if any(leader in losers for losers in beaten.values()):
        return "There is no single winner: which arm is better depends on the benchmark."
    leaders = [name for name, losers in beaten.items() if losers.keys() == beaten[leader].keys()]
    verb = "beat" if leaders[1:] else "beats"
    return f"{_names(leaders)} {verb} {_names(beaten[leader])}, but no arm beats all the others."


def _won(arms: Sequence[Line], benchmarks: Sequence[str]) -> str:
    first, *others = benchmarks
    rates = {arm.name: 100 * arm.scores[first]["pass@1"] for arm in arms}
    winner, second, *rest = sorted(rates, key=lambda name: -rates[name])
    claim = f"is the best of the {len(arms)} arms" if rest else "wins"
    return (
        f"{name_of(winner)} {claim}: its pass@1 on {first} is {rates[winner]:.1f}, against "
        f"{rates[second]:.1f} for {name_of(second)}{', the next best' * bool(rest)}."
    ) + (f" It also wins on {listed(others)}." if others else "")


def _described(comparisons: Sequence[Row]) -> list[str]:
    """Describe each compared pair. Arms with the same findings share a sentence."""
    pairs: dict[tuple[str, ...], list[Row]] = {}
    for row in comparisons:
        pairs.setdefault(tuple(row["arms"]), []).append(row)
    alike: dict[tuple[str, ...], list[list[Row]]] = {}
    for (first, _), rows in pairs.items():
        alike.setdefault((first, *_findings(rows, figures=False)), []).append(rows)
    sentences = []
    for (first, *found), group in sorted(alike.items(), key=lambda item: len(item[0]) == 1):
        names, (rows, *others) = [rows[0]["arms"][1] for rows in group], group
        if not found:
            names_text = _names(names, "or")
            sentences.append(f"No measure tells {names_text} from {name_of(first)} beyond noise.")
        elif others:
            sentences.append(f"{_subject(names)} {', but '.join(found)}.")
        else:
            noise = [row for row in rows if not row["shown"]]
            rest = f" The difference could be noise in {_grouped(noise)}." if noise else ""
            sentences.append(f"{_subject(names)} {', but '.join(_findings(rows))}.{rest}")
    return sentences


def _findings(rows: Sequence[Row], *, figures: bool = True) -> Iterator[str]:
    """Yield where the second of one pair of arms is better than the first, and where worse."""
    for word, better in (("better", True), ("worse", False)):
        if matching := [row for row in _shown(rows) if second_is_better(row) == better]:
            where = listed([*map(_with_figures, matching)]) if figures else _grouped(matching)
            yield f"{word} than {name_of(rows[0]['arms'][0])} in {where}"


def _what_would_settle(rows: Sequence[Row], tests: int) -> str:
    row = max(rows, key=lambda row: abs(row["difference"]))
    gap = max(abs(row["difference"]), _SMALLEST_GAP)
    tasks, seeds = needed(row, gap, tests)
    more = [
        f"about {float(f'{wanted:.2g}'):,.0f} {unit} in place of {had:,}"
        for wanted, had, unit in (
            (tasks, row["tasks"], "tasks"),
            (seeds, seeds_in(row), "seeds"),
        )
        if wanted > had
    ]
    aim = f"To show a gap of one point on {row['benchmark']}"
    if gap > _SMALLEST_GAP:
        aim = (
            f"To settle the widest open gap, {figure(row, gap)} points for {name_of(_better(row))} "
            f"over {name_of(_worse(row))} on {row['benchmark']},"
        )
    return (
        f"Only a true difference of {figure(row, row['detectable'])} points or more was likely to "
        f"be found. {aim} would take {' and '.join(more) or 'another run of this size'}."
    )


def _shown(rows: Iterable[Row]) -> list[Row]:
    return [row for row in rows if row["shown"]]


def _of_rates(rows: Iterable[Row]) -> list[Row]:
    return [row for row in rows if "metric" not in row]


def _better(row: Row) -> str:
    return str(row["arms"][second_is_better(row)])


def _worse(row: Row) -> str:
    return str(row["arms"][not second_is_better(row)])


def _with_figures(row: Row) -> str:
    values = f"{figure(row, row['b'])} against {figure(row, row['a'])}"
    return f"{measure_of(row)} on {row['benchmark']} ({values})"


def _grouped(rows: Sequence[Row]) -> str:
    """List comparisons by measure, as in "pass@1 on mbpp and mbpp+; margin on mbpp"."""
    benchmarks: dict[str, list[str]] = {}
    for row in rows:
        benchmarks.setdefault(measure_of(row), []).append(row["benchmark"])
    return "; ".join(f"{measure} on {listed(names)}" for measure, names in benchmarks.items())


def _names(names: Iterable[str], word: str = "and") -> str:
    return listed([*map(name_of, names)], word)


def _subject(names: Sequence[str]) -> str:
    return f"{_names(names)} {'is' if len(names) == 1 else 'are'}"


def name_of(row_name: str) -> str:
    """Return a row's name for a sentence, in which an arm like "both" needs its quotes."""
    return "the untuned student" if row_name == BASE else f'"{row_name}"'


def measure_of(row: Row) -> str:
    metric: str = row.get("metric", "pass@1")
    return _NAMES.get(metric, metric)


def listed(items: Sequence[str], word: str = "and") -> str:
    return f" {word} ".join(filter(None, [", ".join(items[:-1]), items[-1]]))
