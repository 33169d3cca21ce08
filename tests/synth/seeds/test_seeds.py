import json

import pytest

from core.config import configure
from core.data.reading import hub_datasets
from core.data.reading.layouts import read_samples
from core.errors import UserError
from core.schema.record import Sample
from core.store.store import Store
from core.system.hashing import digest
from synth.run import SynthCommand
from synth.seeds.drawing import Draw, SeedPart
from synth.seeds.functions import Functions
from synth.seeds.sources import StackFunctions
from tests.support.commands import jsonl, results, rows, run

SOURCE = '''
import os, math
import numpy as np
try:
    from functools import cache, reduce
except ImportError:
    pass

@cache
def area(r):
    """The area."""

    return math.pi * np.square(r)

def undocumented(x):
    return x

def here():
    """This folder."""
    return os.getcwd()

def shadowed(os):
    """Not the module."""
    return os + 1

def inner():
    """Imports for itself."""
    import subprocess
    return 1

def silent():
    """Returns nothing."""
    return
'''


def seeds_of(tmp_path, *words):
    command = configure(
        SynthCommand, "scale=cpu", "teacher=simulated", "synth=oss_instruct", *words
    )
    return rows(Store(tmp_path / "store").path(command.stages()["synth"].seeds))


def test_documented_functions_come_out_with_their_imports_unless_risky_or_silent():
    area, *rest = Functions(data="").functions_in(Sample(id="f.py", snippet=SOURCE))
    header = "import math\nimport numpy as np\nfrom functools import cache\n\n"
    assert area.snippet == header + SOURCE[SOURCE.index("@cache") : SOURCE.index("\n\ndef undoc")]
    assert [getattr(one, "reason", "kept") for one in rest] == [
        "risky module",
        "kept",
        "risky module",
        "no return",
    ]


def test_a_source_folder_goes_through_the_pool(tmp_path):
    code = tmp_path / "code"
    (code / ".venv").mkdir(parents=True)
    (code / "a.py").write_text(SOURCE)
    (code / "copy.py").write_text(SOURCE.replace("The area", "An area"))
    (code / "latin.py").write_bytes(
        b'# coding: latin-1\r\ndef gr():\r\n    "Gr\xfc\xdf."\r\n    return 1\r\n'
    )
    (code / "broken.py").write_text("def f(:")
    (code / "binary.py").write_bytes(b"\xff\x00")
    (code / ".venv/other.py").write_text('def f():\n    "No."\n    return [2]')
    seeds = seeds_of(
        tmp_path,
        f"seeds={code}",
        "benchmark=demo",
        "pool.clean.documented.enabled=true",
        "teacher.error_rate=0",
    )
    assert [seed["id"] for seed in seeds] == ["a.py:10", "a.py:22", "latin.py:2"]
    assert "Grüß" in seeds[2]["snippet"]


def test_without_seeds_snippets_come_from_pythons_own_library(tmp_path):
    seeds = seeds_of(tmp_path, "pool.limit=30")
    assert len(seeds) > 20 and any(seed["id"].startswith("ast.py:") for seed in seeds)


def test_a_folder_without_source_code_is_refused(tmp_path):
    with pytest.raises(UserError, match="no Python file"):
        configure(
            SynthCommand,
            "scale=demo",
            "synth=oss_instruct",
            f"seeds={tmp_path}",
            f"out={tmp_path}/o",
        ).run()


@pytest.mark.slow
@pytest.mark.parametrize("column", ["content", "listing"])
def test_a_data_set_on_the_hub_is_streamed_only_as_far_as_needed(server, tmp_path, column):
    shards = {
        f"train-{shard}.jsonl": "".join(
            json.dumps({column: f"x = {shard}{n}"}) + "\n" for n in range(30)
        ).encode()
        for shard in range(3)
    }
    fetched, commit = set(), "a" * 40

    def answer(path):
        path = path.partition("?")[0]
        listing = [{"type": "file", "path": n, "size": len(c), "oid": n} for n, c in shards.items()]
        if (name := path.rpartition("/")[2]) in shards and "/resolve/" in path:
            fetched.add(name)
            return 200, shards[name], {"ETag": name, "X-Repo-Commit": commit}
        if "/resolve/" in path:
            return 404, {}, {"X-Error-Code": "EntryNotFound"}
        if "/tree/" in path:
            return (
                (200, listing)
                if path.endswith(commit)
                else (404, {}, {"X-Error-Code": "EntryNotFound"})
            )
        return 200, {
            "id": "org/code",
            "sha": commit,
            "siblings": [{"rfilename": n} for n in shards],
        }

    server.on_get = answer
    words = [
        "scale=demo",
        "synth=questions",
        "synth.target=null",
        "seeds=org/code",
        "pool.limit=20",
    ]
    words += [f"out={tmp_path}", "wandb.mode=disabled"]
    words += [f"read.snippet={column}"] * (column != "content")
    run("synth.run", *words, HF_HUB_OFFLINE="0", HF_ENDPOINT=server.url)
    assert (results(tmp_path)["synthesis"]["seeds"], fetched) == (20, {"train-0.jsonl"})
    assert "fetch: reused" in run("synth.run", *words)  # offline


def test_streamed_seeds_skip_broken_rows_and_an_old_store_keeps_every_row(
    tmp_path, monkeypatch, capsys
):
    served = [{"wish": "Add."}, {"other": 1}, {"wish": "Sort."}, {"wish": "Beyond the limit."}]
    monkeypatch.setattr(hub_datasets, "dataset_revision", lambda _: "a")
    monkeypatch.setattr(hub_datasets, "streamed", lambda *_: iter(served))
    words = ["scale=demo", "synth=answers", "synth.target=null", "seeds=org/tasks", "pool.limit=3"]
    words += ["read.instruction=wish", "read.skip_broken=true", "wandb.mode=disabled"]
    found = configure(SynthCommand, *words, f"out={tmp_path}/new").run()
    assert (found["synthesis"]["seeds"], found["skipped_rows"]) == (2, 1)


def test_a_larger_draw_contains_a_smaller_one_and_the_rest_is_the_other_python_seeds(tmp_path):
    tasks = [{"instruction": f"Add {n} in {'Java' if n % 3 else 'Python'}."} for n in range(60)]
    data, store = jsonl(tmp_path / "seeds.jsonl", tasks), Store(tmp_path / "store")

    def drawn(name="data.jsonl", **part):
        step = Draw(data=data, part=SeedPart(python=True, **part))
        return {row["instruction"] for row in rows(store.path(step.output(name)))}

    assert drawn(size=5) < drawn(share=0.6) and len(drawn(share=0.6)) == 12
    assert drawn(size=5) ^ drawn("rest.jsonl", size=5) == {t["instruction"] for t in tasks[::3]}
    with pytest.raises(UserError, match="21 seeds cannot be drawn from 20 in Python"):
        drawn(size=21)


def test_the_authors_functions_are_taken_only_if_they_are_the_published_ones(
    server, tmp_path, monkeypatch
):
    monkeypatch.setenv("HF_HUB_OFFLINE", "0")
    monkeypatch.setattr(StackFunctions, "url", server.url)
    monkeypatch.setattr(StackFunctions, "texts_digest", digest(["x = 1"]))
    for body in (b"<html>", [{"id": 7, "content": "x = 2"}], [1]):
        server.on_get = lambda _, body=body: (200, body)
        with pytest.raises(UserError, match="add seeds=FILE"):
            seeds_of(tmp_path, "pool.published=stack_functions")
    server.on_get = lambda _: (200, [{"id": 7, "content": "x = 1"}])
    (seed,) = seeds_of(tmp_path, "pool.published=stack_functions")
    assert (seed["id"], seed["snippet"]) == ("7", "x = 1")


def test_the_digest_is_that_of_the_authors_functions(public_data):
    texts = [s.snippet for s in read_samples(public_data / "seeds/stack-functions-5k.jsonl.gz")]
    assert (len(texts), digest(texts)) == (StackFunctions.size, StackFunctions.texts_digest)
