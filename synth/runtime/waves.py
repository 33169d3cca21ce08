"""Running the independent parts of a method, such as colonies, and saving their outcomes to disk.

A wave is a set of parts that do not depend on each other. Each finished part is a file in the
step's scratch folder. As a result, outcomes do not wait in memory for their turn, a resumed run
reads finished parts instead of computing them again, and SLURM array tasks can divide the parts
among them.
"""

import asyncio
import json
import os
import shutil
from collections import Counter, deque
from collections.abc import AsyncGenerator, Awaitable, Callable, Iterable, Iterator, Sequence
from contextlib import aclosing
from pathlib import Path

from core.errors import UserError
from core.schema.record import Drop, Dropped, Sample, catch_drop, packed, unpacked
from core.store.sharding import ArrayTaskDone, Wave
from core.store.steps import Workspace
from core.system.files import draft_of, json_line
from core.system.hashing import digest
from core.system.streams import Stream, cancel, discard, merge_ordered, start
from synth.runtime.acceptance import AcceptanceMonitor
from synth.runtime.usage import UsageTracker

Outcome = Sample | Dropped
Outcomes = AsyncGenerator[Outcome, None]
# The work on one sample, or a stream of outcomes. Either may raise `Drop`.
Attempt = Awaitable[Sample] | Outcomes
Part = Sequence[Attempt]  # the attempts whose outcomes are saved in one file
Watch = Callable[[Outcome], None]  # called with each outcome as soon as it exists
Room = asyncio.Semaphore | None  # limits how many attempts run at once
_PARTS_FORMAT = 2
# The number of extra waves that replace dropped samples. The few attempts that are still needed
# after these run in a single job.
_TOP_UP_WAVES = 2


def catching_drops(attempt: Attempt) -> Stream[Outcome]:
    """Wrap an attempt so that it gives a `Dropped` outcome instead of raising `Drop`."""
    return _until_drop(attempt) if isinstance(attempt, AsyncGenerator) else catch_drop(attempt)


async def _until_drop(outcomes: Outcomes) -> Outcomes:
    try:
        async with aclosing(outcomes):
            async for outcome in outcomes:
                yield outcome
    except Drop as drop:
        yield drop.dropped


def collection_waves(name: str, *, top_up: bool, first: bool = True) -> list[Wave]:
    """Return the waves that `ctx.collect_until(..., wave=name)` runs, for `Method.waves`.

    `top_up` adds the waves that replace dropped samples, which a method with a target needs. Pass
    `first=False` if the method sends requests before this call, so that one job does that work
    before the array starts.
    """
    top_ups = range(1, 1 + _TOP_UP_WAVES * top_up)
    return [
        Wave(name, lead=None if first else "full"),
        *(Wave(_wave_name(name, n)) for n in top_ups),
    ]


def forget_parts(workspace: Workspace) -> None:
    """Delete a step's saved parts, so that the next run rebuilds them from the response cache."""
    shutil.rmtree(_parts_folder(workspace), ignore_errors=True)


def _parts_folder(workspace: Workspace) -> Path:
    return workspace.scratch / f"parts-v{_PARTS_FORMAT}"


class WaveRunner:
    """Runs the waves of one step, either completely or as one task of a SLURM array."""

    def __init__(self, workspace: Workspace, tracker: UsageTracker, floor: float) -> None:
        self._workspace, self._tracker, self._floor = workspace, tracker, floor
        self._uses: Counter[str] = Counter()

    async def run(
        self, name: str, parts: Iterable[Part], at_once: int, watch: Watch, room: Room = None
    ) -> Outcomes:
        """Run up to `at_once` parts at a time, and yield their outcomes in the order of the parts.

        In the wave that it was started for, an array task saves its own parts, yields nothing and
        raises `ArrayTaskDone`.
        """
        wave, array_task = _wave_name(name, self._uses[name]), self._workspace.array_task
        self._uses[name] += 1
        is_last_wave = bool(array_task and array_task.ends_at(wave))
        if array_task and is_last_wave and (wave != array_task.wave or array_task.number is None):
            raise ArrayTaskDone
        folder = _parts_folder(self._workspace) / digest(wave)[:12]
        # This monitor sees outcomes as they are made. The step's monitor sees only finished parts,
        # and a colony in which nothing passes would never finish.
        acceptance = AcceptanceMonitor(self._floor)

        def begin() -> Iterator[tuple[Path, Path, asyncio.Task[None] | None]]:
            for number, part in enumerate(parts):
                path = folder / f"{number}.jsonl"
                if is_last_wave and not self._workspace.takes(number):
                    discard(part)
                elif path.exists():
                    discard(part)
                    yield path, path, None
                else:
                    draft, outcomes = (
                        draft_of(path),
                        merge_ordered(map(catching_drops, part), watch, room),
                    )
                    yield path, draft, start(self._write_part(outcomes, draft, path, acceptance))

        waiting, stopped = begin(), None
        running = deque(started for _, started in zip(range(at_once), waiting, strict=False))
        try:
            while running:
                path, draft, task = running[0]
                try:
                    await (task or asyncio.sleep(0))
                # The outcomes that each part has so far are still yielded.
                except UserError as error:
                    stopped, path = stopped or error, draft
                if not stopped and (next_part := next(waiting, None)):
                    running.append(next_part)
                for outcome in () if is_last_wave else self._read_part(path):
                    yield outcome
                running.popleft()
                if task:
                    draft.unlink(missing_ok=True)
        finally:
            await cancel([task for _, _, task in running if task])
            for _, draft, task in running:
                if task:
                    draft.unlink(missing_ok=True)
        if stopped or is_last_wave:
            raise stopped or ArrayTaskDone

    async def _write_part(
        self, outcomes: Outcomes, draft: Path, path: Path, acceptance: AcceptanceMonitor
    ) -> None:
        """Write a part's outcomes and then its usage to `draft`, and rename that to `path`."""
        tracker = self._tracker.apart()
        with draft.open("wb") as file:
            async with aclosing(outcomes):
                async for outcome in outcomes:
                    file.write(json_line(packed(outcome)))
                    acceptance.note(outcome)
            file.write(json_line({"charges": tracker.drain()}))
            file.flush()
            os.fsync(file.fileno())
        if not path.exists():  # Keep another job's file, which may have been read already.
            draft.replace(path)

    def _read_part(self, path: Path) -> Iterator[Outcome]:
        with path.open("rb") as file:
            for row in map(json.loads, file):
                if isinstance(row, dict):
                    self._tracker.absorb(row["charges"])
                else:
                    yield unpacked(row)


def _wave_name(name: str, times: int) -> str:
    """Return a distinct name for each repeat of a wave, such as "pairs, again 1"."""
    return f"{name}, again {times}" if times else name
