"""Read the metrics that a step logs, such as its training loss, even while the step runs."""

import json
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

_POLL_SECONDS = 1.0


class MetricsFollower:
    """Tails a metrics file, and passes each point to `on_point` once and in order."""

    def __init__(self, on_point: Callable[[dict[str, Any]], None]) -> None:
        self._on_point = on_point
        self._offset = 0
        self._last_step = -1

    def catch_up(self, path: Path) -> None:
        """Read the complete lines that were added since the last call."""
        with suppress(FileNotFoundError), path.open("rb") as file:
            file.seek(self._offset)
            for line in file:
                if not line.endswith(b"\n"):
                    return
                self._offset += len(line)
                with suppress(ValueError):  # a line that was cut off when the step was killed
                    self._take(json.loads(line))

    def _take(self, point: dict[str, Any]) -> None:
        # A resumed step repeats the points since its last checkpoint.
        if point["step"] > self._last_step:
            self._last_step = point["step"]
            self._on_point(point)

    @contextmanager
    def following(self, path: Path) -> Iterator[None]:
        """Poll `path` in a background thread for the duration of the block."""
        done = threading.Event()

        def poll() -> None:
            while not done.wait(_POLL_SECONDS):
                self.catch_up(path)

        thread = threading.Thread(target=poll, daemon=True)
        thread.start()
        try:
            yield
        finally:
            done.set()
            thread.join()


def read_curve(path: Path) -> list[dict[str, Any]]:
    """Return the points of a metrics file, without the repeats that resuming leaves."""
    points: list[dict[str, Any]] = []
    MetricsFollower(points.append).catch_up(path)
    return points
