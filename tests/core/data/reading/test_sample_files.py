"""The output of a provider's batch API, as a file of samples."""

import pytest

from core.data.reading.sample_files import read_programs
from core.errors import UserError
from tests.support.commands import jsonl

CHOICES = [
    {"message": {"content": "a"}, "finish_reason": "stop"},
    {"message": {"content": None}, "finish_reason": "length"},
]
BLOCKS = [{"type": "thinking", "thinking": "Hm."}, {"type": "text", "text": "b"}]
REPLIES = [
    {"custom_id": "T/1", "response": {"status_code": 200, "body": {"choices": CHOICES}}},
    {"custom_id": "T/2", "result": {"message": {"content": BLOCKS, "stop_reason": "max_tokens"}}},
]


def test_each_choice_is_a_sample_of_the_task_that_custom_id_names(tmp_path):
    assert [(*row.values.values(),) for row in read_programs(jsonl(tmp_path / "a", REPLIES))] == [
        ("T/1", "a", "stop"),
        ("T/1", "", "length"),
        ("T/2", "b", "length"),
    ]


@pytest.mark.parametrize(
    "failure",
    [
        {"response": None, "error": {"code": "batch_expired"}},
        {"response": {"status_code": 500, "body": {"error": {}}}},
        {"result": {"type": "errored"}},
    ],
)
def test_a_failed_request_is_a_broken_row_and_no_wrong_program(tmp_path, failure):
    path, skipped = jsonl(tmp_path / "a", [{"custom_id": "T/0", **failure}, *REPLIES]), []
    with pytest.raises(UserError, match="line 1 is a request that failed"):
        next(read_programs(path))
    assert len([*read_programs(path, on_broken=skipped.append)]) == 3 and len(skipped) == 1
