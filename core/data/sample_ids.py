"""Keeping sample ids stable in an older store, when the rows of a seed file move or lose spaces.

A teacher's response is cached under the id of the sample that it is about, so a row's id must not
change when other rows are added or deleted. Release 0.1.0 included the row number in the id. A
store that it created keeps using such ids, because its cached responses can be found only by them.

The same goes for the rows of a table with a space after each comma, whose ids once held the spaces.
If a run has asked about such a seed with a space before it, the seed also gets that space back.
"""

from collections import defaultdict
from collections.abc import Iterable, Iterator
from contextlib import suppress
from dataclasses import replace

from core.data.layouts import read_samples
from core.errors import UserError
from core.pipeline.steps import Workspace
from core.schema.record import Sample
from core.system.hashing import digest


def with_earlier_ids(
    samples: Iterable[Sample], workspace: Workspace, earlier: str
) -> Iterator[Sample]:
    """Yield `samples`, giving each one that has moved the id that it had in an earlier run.

    `earlier` is a glob pattern, relative to the parent of the step's folder, for the files that
    earlier runs wrote. Samples are matched by their instruction, snippet and response, apart from
    spacing.
    """
    marker = workspace.scratch / "recalls-ids"
    # Scratch files without the marker mean that release 0.1.0 started this step, so its ids stay.
    if any(workspace.scratch.iterdir()) and not marker.exists():
        yield from samples
        return
    marker.touch()
    ids_by_contents = defaultdict[str, list[str]](list)
    spaced: dict[str, Sample] = {}
    for path in sorted(workspace.folder.parent.glob(earlier)):
        with suppress(OSError, UserError):
            for sample in read_samples(path):
                ids_by_contents[_contents(sample)].append(sample.id)
                if sample.task.startswith(" "):
                    spaced.setdefault(_contents(sample), sample)
    for sample in samples:
        ids = ids_by_contents.get(contents := _contents(sample), [sample.id])
        if (asked := spaced.get(contents)) and sample.id not in ids:
            sample = replace(sample, instruction=asked.instruction, snippet=asked.snippet)
        yield sample if sample.id in ids else replace(sample, id=ids[0])


def _contents(sample: Sample) -> str:
    return digest(*(text.split() for text in (sample.instruction, sample.snippet, sample.response)))
