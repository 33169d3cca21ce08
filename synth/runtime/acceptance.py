"""Stopping a synthesis run that drops nearly everything it pays the teacher for."""

from collections import Counter
from typing import NoReturn

from core.errors import Stopped
from core.schema.record import Dropped, Sample
from synth.runtime.seen import DUPLICATE

_MIN_WINDOW = 200  # samples
# Once a teacher repeats itself this often, each new example costs more than the one before.
_MAX_DUPLICATES_PER_KEPT = 4


class AcceptanceMonitor:
    """Raises `Stopped` when the fraction of samples that are kept falls below `floor`.

    The rate is checked over consecutive windows of samples. A window is at least a tenth of the run
    so far, so that a streak of bad luck does not stop a long run. The run also stops if duplicates
    fill more than half of a window and far outnumber the kept samples. A floor of 0 turns off both
    checks.
    """

    def __init__(self, floor: float) -> None:
        self.floor = floor
        self._stopped: Stopped | None = None
        self._seen = self._in_window = 0
        self._reasons: Counter[str] = Counter()

    def note(self, outcome: Sample | Dropped) -> None:
        """Count an outcome, unless it was dropped by choice. Check the rate if a window ends."""
        if self._stopped:  # Every stream that shares this monitor has to stop, not only the first.
            raise Stopped(*self._stopped.args)
        if isinstance(outcome, Dropped):
            if outcome.by_choice:
                return
            self._reasons[outcome.reason] += 1
        self._seen += 1
        self._in_window += 1
        if self._in_window < max(_MIN_WINDOW, self._seen // 10):
            return
        kept = self._in_window - self._reasons.total()
        duplicates = self._reasons[DUPLICATE]
        if kept < self.floor * self._in_window:
            self._stop(kept, "or lower synth.min_acceptance")
        if self.floor and duplicates > max(_MAX_DUPLICATES_PER_KEPT * kept, self._in_window / 2):
            self._stop(kept, "lower the target; or set synth.min_acceptance=0 to go on at any cost")
        self._in_window = 0
        self._reasons.clear()

    def _stop(self, kept: int, remedy: str) -> NoReturn:
        reasons = ", ".join(f"{why} ({count})" for why, count in self._reasons.most_common(3))
        self._stopped = Stopped(
            f"Only {kept} of the last {self._in_window} samples were kept. Dropped: {reasons}.\n"
            f"Read dropped.jsonl, then change the teacher, its sampling or the seeds; {remedy}."
        )
        raise self._stopped
