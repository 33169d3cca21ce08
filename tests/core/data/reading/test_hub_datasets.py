"""Data sets on the hub, against a local server that speaks its protocol."""

import hashlib
import json
import re
import subprocess
import sys

import pytest

from core.data.reading.hub_datasets import HubName
from core.data.reading.rows import is_on_hub
from tests.support.commands import ROOT

OLD, NEW = "a" * 40, "b" * 40
CARD = {
    "configs": [
        {
            "config_name": name,
            "default": name == "one",
            "data_files": [{"split": s, "path": f"{name}-{s}.jsonl"} for s in ("train", "test")],
        }
        for name in ("one", "two")
    ]
}
FILES = ["README.md", *(f"{n}-{s}.jsonl" for n in ("one", "two") for s in ("train", "test"))]
READ = """
import sys
from core.data.reading import hub_datasets as hub
from core.data.reading.rows import data_digest, read_rows
for name in sys.argv[2:]:
    print(next(read_rows(name)).values["instruction"])
    print("key", data_digest(name), file=sys.stderr)
    if sys.argv[1] == "online":
        print(next(hub.streamed(name, hub.dataset_revision(name), None))["instruction"])
"""


@pytest.mark.parametrize(
    ("text", "parts"),
    [
        ("org/name", ("org/name", None, "train", None)),
        ("org/name:qwen2.5-32b", ("org/name", "qwen2.5-32b", "train", None)),
        ("org/name::test@refs/pr/1", ("org/name", None, "test", "refs/pr/1")),
    ],
)
def test_a_name_holds_a_subset_a_split_and_a_revision(text, parts):
    assert HubName.of(text) == parts and is_on_hub(text)


@pytest.mark.parametrize("text", ["a/b.jsonl:x", "a/b:c:d:e", "a/b@", "a/b/c:d", "a/b@v1.jsonl"])
def test_other_texts_are_no_hub_names(text):
    assert not is_on_hub(text)


def answer(path):
    """The tag v1 is the old commit. Each file's one row says which file and commit it is from."""
    path = path.partition("?")[0]
    commit, name = OLD if re.search(f"/(v1|{OLD})", path) else NEW, path.rpartition("/")[2]
    if "/resolve/" in path and name in FILES:
        row = json.dumps({"instruction": f"{name} {commit[0]}"})
        content = f"---\n{json.dumps(CARD)}\n---\n" if name == "README.md" else row
        return (
            200,
            content.encode(),
            {"ETag": hashlib.sha1(content.encode()).hexdigest(), "X-Repo-Commit": commit},
        )
    if "/tree/" in path and path.endswith(commit):
        return 200, [
            {"type": "file", "path": n, "size": len(answer(f"/resolve/{commit}/{n}")[1]), "oid": n}
            for n in FILES
        ]
    if "/resolve/" in path or "/tree/" in path:
        return 404, {}, {"X-Error-Code": "EntryNotFound"}
    return 200, {"id": "org/data", "sha": commit, "siblings": [{"rfilename": n} for n in FILES]}


@pytest.mark.slow
def test_each_subset_split_and_revision_gives_its_own_rows_also_offline(server, monkeypatch):
    expected = {
        "org/data@v1": "one-train.jsonl a",
        "org/data": "one-train.jsonl b",
        "org/data:two": "two-train.jsonl b",
        "org/data:two:test@v1": "two-test.jsonl a",
    }
    server.on_get, server.on_post = answer, lambda _: (200, [])
    monkeypatch.setenv("HF_ENDPOINT", server.url)
    keys = []
    for state, offline, times in (("online", "0", 2), ("offline", "1", 1)):
        monkeypatch.setenv("HF_HUB_OFFLINE", offline)
        read = subprocess.run(
            [sys.executable, "-c", READ, state, *expected], cwd=ROOT, capture_output=True, text=True
        )
        assert read.stdout.splitlines() == [t for t in expected.values() for _ in range(times)], (
            read.stderr
        )
        keys.append(re.findall(r"key (\w+)", read.stderr))
    assert keys[0] == keys[1] and len(set(keys[0])) == len(expected)
    assert keys[0][1] == "94cd19bad2baa2ec"  # Stored steps are found by it.
