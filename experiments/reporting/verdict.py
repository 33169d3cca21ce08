"""Say in a few plain sentences what a study found, and what it could have missed.

The answer rests on the primary measure alone. Findings in the others are named as secondary.
"""

from collections import Counter
from collections.abc import Iterable, Iterator, Sequence

from core.store.outputs import SIMULATED
from eval.comparison import PASS_RATE, figure, is_settled, listed, second_is_better
from eval.statistics import needed, seeds_in
from eval.steps.scoring import Row
from experiments.arms.arm import BASE
from experiments.reporting.study import Study

_NAMES = {"bits_per_byte": "bits per byte"}
_AMOUNTS = {"pairs": "examples", "optimizer-steps": "optimizer steps"}
_SAME_AMOUNT = 1.05  # Arms within this factor of each other trained on as much.
_MOST_NAMED = 3  # secondary findings in the verdict


def verdict_of(study: Study) -> str:
    """Return the answer and its details, a line each, with the label of a simulated teacher."""
    label = [f"Made with a {SIMULATED}."] * study.simulated
    return "\n".join([*findings(study), *doubts(study), *label])


def findings(study: Study) -> list[str]:
    """Return the answer in one sentence, and then what else was found."""
    rows = study.between_arms or study.gains
    sentences = [*_answer(study), *_secondary(_news(rows))]
    if study.between_arms:
        sentences += _gains([row for row in study.gains if row["primary"]], study)
    if study.unfinished:
        sentences.insert(1, f"This may change, since {_subject(study.unfinished)} unfinished.")
    return sentences


def doubts(study: Study) -> list[str]:
    """Return what else differs between the arms, what was left out, and what would settle it."""
    sentences = [*_amounts(study)]
    for name, scores in study.unanswered.items():
        sentences.append(
            f"Most replies of {name_of(name)} on {listed(scores)} were empty or cut off, so its "
            "pass@1 there is compared with nothing."
        )
    for name, origin in study.library.get("benchmarks", {}).items():
        if origin == "synthetic":
            sentences.append(
                f"The benchmark {name} is synthetic: its tasks were made as the data was, so it "
                "flatters a tuned student."
            )
    if any(outline["budget_ended"] for outline in study.outlines):
        sentences.append("The budget ended further seeds.")
    undecided = [row for row in study.answers if not is_settled(row)]
    if undecided and not (_has_one_seed(study) or _winner(study.answers)):
        sentences.append(_what_would_settle(undecided, study.design.smallest))
    named = [*_shown(study.answers), *_news(study.between_arms or study.gains)]
    if any(row.get("metric") == "bits_per_byte" for row in named):
        sentences.append("Bits per byte also rewards a style like that of the reference programs.")
    return sentences


def _has_one_seed(study: Study) -> bool:
    """Return whether every answer has a trained side with a single run."""
    once = {line.name for line in study.arms if line.results.is_trained and not line.records[1:]}
    return bool(study.answers) and all(once.intersection(row["arms"]) for row in study.answers)


def _answer(study: Study) -> Iterator[str]:
    if not (rows := study.answers):
        yield f"No two models were compared in {_NAMES.get(p := study.design.primary, p)}."
        return
    if _has_one_seed(study):
        yield (
            "Not settled: one seed cannot tell what data is worth from the luck of training. "
            "repeats=3 tests that, and repeats=auto adds seeds until it is settled."
        )
    if not study.between_arms:
        yield from _gains(rows, study)
    elif winner := _winner(rows):
        row = min((row for row in rows if _better(row) == winner), key=_size)
        claim = f"is the best of the {len(_arms(rows))} arms" if rows[1:] else "wins"
        yield (
            f"{name_of(winner)} {claim} in {measure_of(row)}: {_figures(row, winner)} for "
            f"{name_of(_worse(row))}{', the next best' * bool(rows[1:])}."
        )
    elif leads := _shown(rows):
        yield _leaders(leads)
    elif all(row["equal"] for row in rows):
        yield f"The arms are equal to within {_gap(rows[0], study)} in {measure_of(rows[0])}."
    else:
        row = max(rows, key=_size)
        opening = "It is not settled which arm is better. " * (not _has_one_seed(study))
        yield (
            f"{opening}In {measure_of(row)}, {name_of(_better(row))} has "
            f"{_figures(row, _better(row))} for {name_of(_worse(row))}"
            f"{', the widest gap' * bool(rows[1:])}."
        )


def _winner(rows: Sequence[Row]) -> str | None:
    """Return the arm that beats all the others, if one does."""
    wins = Counter(map(_better, _shown(rows)))
    return next((arm for arm, count in wins.items() if count == len(_arms(rows)) - 1), None)


def _leaders(leads: Sequence[Row]) -> str:
    beaten: dict[str, list[str]] = {}
    for row in leads:
        beaten.setdefault(_better(row), []).append(_worse(row))
    most = max(beaten.values(), key=len)
    leaders = [name for name, losers in beaten.items() if {*losers} == {*most}]
    return (
        f"{_names(leaders)} {'beat' if leaders[1:] else 'beats'} {_names(most)} in "
        f"{measure_of(leads[0])}, but no arm beats all the others."
    )


def _gains(rows: Sequence[Row], study: Study) -> Iterator[str]:
    """Say what fine-tuning changed. Models with the same finding share a sentence."""
    alike: dict[tuple[str, str, str], list[Row]] = {}
    for row in rows:
        way = "better than" if second_is_better(row) else "worse than"
        way = way if row["shown"] else f"within {_gap(row, study)} of" if row["equal"] else ""
        alike.setdefault((way, row["arms"][0], measure_of(row)), []).append(row)
    for (way, start, measure), (row, *others) in alike.items():
        names = [one["arms"][1] for one in (row, *others)]
        figures = "" if others else f": {_figures(row, names[0])}"
        if way:
            yield f"{_subject(names)} {way} {name_of(start)} in {measure}{figures}."
        else:
            verb = "differ" if others else "differs"
            yield (
                f"It is not settled whether {_names(names)} {verb} from {name_of(start)} in "
                f"{measure}{figures}."
            )


def _news(rows: Sequence[Row]) -> list[Row]:
    """Return the secondary findings that a pair's primary test does not already tell."""
    told = {(_better(row), _worse(row)) for row in _shown(rows) if row["primary"]}
    return [row for row in _shown(rows) if (_better(row), _worse(row)) not in told]


def _secondary(news: Sequence[Row]) -> Iterator[str]:
    clauses = [
        f"{name_of(_better(row))} beats {name_of(_worse(row))} in {measure_of(row)} "
        f"({_figures(row, _better(row))})"
        for row in sorted(news, key=lambda row: row["p_holm"])[:_MOST_NAMED]
    ]
    if more := news[_MOST_NAMED:]:
        clauses.append(f"the report has {len(more)} more")
    if clauses:
        yield f"In secondary measures, {'; '.join(clauses)}."


def _amounts(study: Study) -> Iterator[str]:
    """Say so if the arms were trained on different amounts, which alone changes scores."""
    clauses = []
    for fact, unit in _AMOUNTS.items():
        amounts = {
            arm.name: arm.facts[fact] for arm in study.arms if fact in arm.facts and arm.scores
        }
        ranked = sorted(amounts, key=amounts.__getitem__)
        if ranked and amounts[ranked[-1]] > _SAME_AMOUNT * amounts[ranked[0]]:
            least, most = (
                f"{amounts[arm]:,.0f} for {name_of(arm)}" for arm in (ranked[0], ranked[-1])
            )
            clauses.append(f"in {unit} (from {least} to {most})")
    if clauses:
        yield f"The arms also differ {listed(clauses)}, so a gap may come from the amount alone."


def _what_would_settle(rows: Sequence[Row], smallest: float) -> str:
    row = max(rows, key=_size)
    gap = max(_size(row), smallest) or row["detectable"]
    tasks, seeds = needed(row, gap)
    more = [
        f"about {float(f'{wanted:.2g}'):,.0f} {unit} in place of {had:,}"
        for wanted, had, unit in ((seeds, seeds_in(row), "seeds"), (tasks, row["tasks"], "tasks"))
        if wanted > had
    ]
    return (
        f"Only a true difference of {figure(row, row['detectable'])}{_unit(row)} or more was "
        f"likely to be found. To show one of {figure(row, gap)} would take "
        f"{' and '.join(more) or 'another run of this size'}."
    )


def _shown(rows: Iterable[Row]) -> list[Row]:
    return [row for row in rows if row["shown"]]


def _arms(rows: Iterable[Row]) -> set[str]:
    return {arm for row in rows for arm in row["arms"]}


def _size(row: Row) -> float:
    return abs(float(row["difference"]))


def _better(row: Row) -> str:
    return str(row["arms"][second_is_better(row)])


def _worse(row: Row) -> str:
    return str(row["arms"][not second_is_better(row)])


def _figures(row: Row, first: str) -> str:
    """Return the two sides' values, beginning with that of the arm `first`."""
    values = (row["a"], row["b"]) if first == row["arms"][0] else (row["b"], row["a"])
    return " against ".join(figure(row, value) for value in values)


def _gap(row: Row, study: Study) -> str:
    return figure(row, study.design.smallest) + _unit(row)


def _unit(row: Row) -> str:
    return "" if "metric" in row else " points"


def _names(names: Iterable[str]) -> str:
    return listed([*map(name_of, names)])


def _subject(names: Sequence[str]) -> str:
    return f"{_names(names)} {'is' if len(names) == 1 else 'are'}"


def name_of(row_name: str) -> str:
    """Return a row's name for a sentence, in which an arm like "both" needs its quotes."""
    return "the untuned student" if row_name == BASE else f'"{row_name}"'


def measure_of(row: Row) -> str:
    """Return what a test measured, such as "pass@1 on humaneval+ and mbpp+"."""
    metric = row.get("metric", PASS_RATE)
    return f"{_NAMES.get(metric, metric)} on {row['benchmark']}"


def primary_of(study: Study) -> str:
    benchmark = listed([name for name, _ in study.primary_parts] or ["no benchmark"])
    return measure_of({"metric": study.design.primary, "benchmark": benchmark})
