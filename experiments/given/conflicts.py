"""Reject combinations of `data`, `datasets`, `match` and `spoil` that cannot take effect."""

from core.errors import UserError
from core.store.steps import Source
from experiments.given.matching import Match
from train.mixing import Part


def check_given_data(
    *,
    data: Source | None,
    released: Source | None,
    mixed: Part,
    has_datasets: bool,
    match: Match,
    spoils: bool,
    only_scores: bool,
) -> None:
    """Raise UserError if one arm's settings contradict each other. `mixed` is its `mix.synth`."""
    given = data or mixed.data
    if released and (given or match.tokens):
        raise UserError(
            "released= is the arm's data, so data, mix.synth.data and match.tokens cannot be "
            "set beside it.\nRemove one of them."
        )
    if data and (mixed.data or not mixed.weight):
        key = "mix.synth.data" if mixed.data else "mix.synth.weight=0"
        raise UserError(
            f"{key} would leave out the data that {'datasets' if has_datasets else 'data'}= names."
            "\nRemove one of the two. To train on a further file, add mix.NAME.data=FILE."
        )
    if given and match.tokens and not only_scores:
        raise UserError(
            "match.tokens counts a teacher's tokens, and given data has no teacher.\n"
            "Set it only in arms that synthesize. To cut given data, take select.by=random "
            "select.top=N, or +exp=compare_data with match.by=pairs or training_tokens."
        )
    if match.by not in (None, "none") and not has_datasets:
        raise UserError(
            f"match.by={match.by} cuts the sets in datasets= to one size, and there are none.\n"
            "Use it with +exp=compare_data 'datasets=[a.jsonl,b.jsonl]'. Methods are matched by "
            "synth.target or match.tokens."
        )
    if spoils and has_datasets:
        raise UserError("spoil is for one data set.\nName it with data=FILE, in place of datasets.")
    if spoils and not given:
        raise UserError("There is no data to make spoiled copies of.\nAdd data=FILE.")
