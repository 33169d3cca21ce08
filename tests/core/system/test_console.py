import io
import sys
from types import SimpleNamespace

import pytest

from core.system import console
from core.system.console import Progress, printable


@pytest.mark.parametrize(("encoding", "shown"), [("utf-8", "café"), ("ascii", r"caf\xe9")])
def test_a_models_text_is_escaped_where_the_terminal_would_obey_or_lack_it(
    monkeypatch, encoding, shown
):
    monkeypatch.setattr(sys, "stdout", io.TextIOWrapper(io.BytesIO(), encoding))
    assert printable("café\x1b[2J\n") == shown + r"\x1b[2J" + "\n"


def test_what_the_journal_replays_does_not_shorten_the_time_left(monkeypatch, capsys):
    seconds = iter([0, 1, 30, 60])
    monkeypatch.setattr(console, "time", SimpleNamespace(monotonic=lambda: next(seconds)))
    progress = Progress("pairs", 100)
    for done in (80, 81, 82):
        progress.update(done)
    assert capsys.readouterr().err.splitlines() == [
        "  pairs: 81 of 100 after 0:00:30",
        "  pairs: 82 of 100 after 0:01:00, about 0:09:00 left",
    ]


def test_responses_show_that_work_goes_on_before_any_item_is_done(monkeypatch, capsys):
    seconds = iter([0, 1, 30])
    monkeypatch.setattr(console, "time", SimpleNamespace(monotonic=lambda: next(seconds)))
    with Progress("samples", 9):
        Progress.count_response()
        Progress.count_response()
    Progress.count_response()
    assert capsys.readouterr().err == "  samples: 0 of 9 after 0:00:30 (new responses: 2)\n"
