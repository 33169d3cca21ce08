"""A package is read without being imported, and every example made from it is true."""

import ast
import random
import sys
from pathlib import Path

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from core.config import configure
from core.errors import UserError
from core.store.store import Store
from eval.execution.workers import Harness, Worker
from synth.library.api import Api
from synth.library.programs import programs_in
from synth.library.reading import Library
from synth.library.usage import doctest_script, script_of
from synth.library.values import literal, varied
from synth.library.wording import Description, descriptions_in, stating
from synth.parsing.responses import code_in
from synth.run import SynthCommand
from synth.runtime.execution import results_of
from tests.support.commands import rows
from tests.support.library import write_package
from tests.support.servers import simulated

QUIET = "scale=demo", "wandb.mode=disabled"


@pytest.fixture(scope="module")
def project(tmp_path_factory):
    write_package(folder := tmp_path_factory.mktemp("project"))
    return folder


@pytest.fixture(scope="module")
def read(project, tmp_path_factory):
    store = Store(tmp_path_factory.mktemp("store"))
    return store.run(Library(name="kitchen", path=str(project)).step)


@pytest.fixture(scope="module")
def api(read):
    return Api.at(read.folder / "library")


def test_public_names_are_found_under_their_shortest_paths_and_the_others_explained(api, read):
    functions = ["batches", "doubled", "lucky", "shout"]
    assert [*api.names] == [f"kitchen.{n}" for n in ("Shelf", "Shelf.put", "Shelf.top", *functions)]
    reasons = {row["name"]: row["reason"] for row in rows(read.folder / "left_out.jsonl")}
    assert "not_installed" in reasons.pop("kitchen.extra.rare")
    assert reasons == {
        "kitchen.Burnt": "an exception",
        "kitchen.LIMIT": "not a function",
        "kitchen.later": "asynchronous",
    }
    assert "kitchen" not in sys.modules and not [*read.folder.rglob(".env")]


@pytest.mark.parametrize(
    ("name", "arguments", "body"),
    [
        ("batches", ([1, 2, 3, 4, 5], 2), "def f(items, size):\n    return batches(items, size)"),
        ("shout", ("hot soup",), "def f(text):\n    return shout(text)"),
        ("Shelf.top", ([3, 1, 2], 2), "    shelf = Shelf(items)\n    return shelf.top(count)"),
    ],
)
def test_a_use_in_a_doctest_the_readme_or_a_test_becomes_a_function(api, name, arguments, body):
    subject = api.names[f"kitchen.{name}"]
    program = next(programs_in(subject.scripts[0], subject, api))
    assert program.arguments == arguments and program.code("f").endswith(body)


def test_a_teachers_whole_function_is_taken_with_its_call(api):
    code = "def loud(a):\n    b = shout(a)\n    return b * 2\nprint(loud('x'))"
    (program,) = programs_in(script_of(code), api.names["kitchen.shout"], api)
    assert (
        program.code("g")
        == "from kitchen import shout\n\ndef g(a):\n    b = shout(a)\n    return b * 2"
    )


@pytest.mark.parametrize(
    ("words", "message"),
    [
        (["library.name=no_such_package"], "No package called no_such_package"),
        (["library.name=more-itertools"], "not the name of a module"),
        (["library.name=kitchen", "library.path=."], "holds no package"),
        (["library.only=[shout]"], "library.name is not set"),
        (["library.name=kitchen", "library.path=PROJECT", "library.only=[shuot]"], "shout"),
        ([], "needs a library"),
    ],
)
def test_a_mistake_is_named(words, message, project, tmp_path):
    words = [word.replace("PROJECT", str(project)) for word in words]
    with pytest.raises(UserError, match=message):
        configure(SynthCommand, *QUIET, "synth=code_first", *words, f"out={tmp_path}").run()


def test_every_example_passes_its_assertions_and_a_benchmark_has_other_pairs(
    project, api, tmp_path
):
    def examples(*more):
        words = "synth=code_first", "library.name=kitchen", f"library.path={project}"
        command = configure(
            SynthCommand, *QUIET, *words, f"out={tmp_path}", "synth.per_name=24", *more
        )
        return command.run()["synthesis"], rows(tmp_path / "data.jsonl")

    (summary, data), (_, tests) = examples(), examples("synth.for_benchmark=true")
    assert summary["names_without_programs"] == ["kitchen.lucky"]  # Its result is never the same.
    assert {path for row in data for path in row["apis"]} == api.names.keys() - {
        "kitchen.lucky",
        "kitchen.Shelf",
    }
    worker = Worker(api.harness(Harness("cases")))
    for row in data:
        assert "kitchen" in row["instruction"]
        assert set(results_of(code_in(row["response"]), row["tests"], 5, worker)) == {""}
    worker.close()
    trained, tested = (
        {frozenset(r["apis"]) for r in one if r["apis"][1:]} for one in (data, tests)
    )
    assert trained and tested and not trained & tested


def test_another_method_starts_from_the_library_and_is_given_its_docs(project, server, tmp_path):
    server.on_post = simulated
    words = ["synth=evol_instruct", "synth.target=3", "library.seeds=6", f"out={tmp_path}"]
    words += ["library.name=kitchen", f"library.path={project}", "teacher=api", "teacher.model=m"]
    results = configure(SynthCommand, *QUIET, *words, f"teacher.base_url={server.url}").run()
    assert results["chain"]["library"]["kept"] == results["synthesis"]["seeds"] == 6
    assert "from kitchen import" in server.posts[-1]["messages"][-1]["content"]


@pytest.mark.parametrize(
    ("reply", "parsed"),
    [
        ("`split_up`: Splits a list in two.", [("split_up", "split a list in two")]),
        ("Sure!\nlookup(d): applies a key to d", [("lookup", "apply a key to d")]),
        ("1. pass_on: process it all\n2. again: process it all.", [("pass_on", "process it all")]),
        ("one: do this thing\ntwo: do another", [("one", "do this thing"), ("two", "do another")]),
        ("It splits a list.", []),
    ],
)
def test_a_description_is_parsed(reply, parsed):
    assert descriptions_in(reply) == parsed


@pytest.mark.parametrize(
    ("phrase", "value", "is_stated"),
    [
        ("take 3 items", 3, True),
        ("take 30 items", 3, False),
        ('cut at "-"', "-", True),
        ("well-cut", "-", False),
    ],
)
def test_a_task_states_its_programs_constants(phrase, value, is_stated):
    stated = stating(Description("f", phrase), {"n": value}, random.Random(0)).phrase
    assert stated == phrase if is_stated else repr(value) in stated.removeprefix(phrase)


def test_varied_values_keep_what_is_equal_and_what_differs():
    for seed in range(20):
        table, key = varied(({1: "ab", 2: "cd", 3: "ab"}, 2), random.Random(seed))
        assert len(table) == 3 and len({*table.values()}) == 2 and key == [*table][1]


PLAIN = st.recursive(
    st.none() | st.booleans() | st.integers() | st.text() | st.sets(st.integers()),
    lambda inner: st.lists(inner) | st.tuples(inner) | st.dictionaries(st.text(), inner),
    max_leaves=6,
)


@settings(derandomize=True, max_examples=60, deadline=None)
@given(PLAIN)
def test_a_varied_value_has_the_same_type_and_is_written_exactly(value):
    (other,) = varied((value,), random.Random(0))
    assert type(other) is type(value) and ast.literal_eval(literal(other)) == other


@settings(derandomize=True, max_examples=80, deadline=None)
@given(
    st.lists(
        st.sampled_from(
            [
                *[
                    ">>> ",
                    "... ",
                    "shout(",
                    "Shelf(",
                    ")",
                    "\n",
                    "x = ",
                    "x",
                    ".top(",
                    "1",
                    "'a'",
                    ",",
                    "print(",
                    "*",
                    "lambda: ",
                ]
            ]
        )
    ).map("".join)
)
def test_any_text_gives_only_programs_that_parse(api, text):
    for script in (doctest_script(text), script_of(text)):
        for name in api.names.values():
            assert all(ast.parse(one.code("f")) for one in programs_in(script, name, api))


def test_an_edit_to_the_package_is_another_step(tmp_path):
    write_package(tmp_path)
    step = Library(name="kitchen", path=str(tmp_path / "kitchen")).step
    before = step.fingerprint()
    Path(tmp_path, "kitchen/_parts.py").write_text("def other(): ...\n")
    assert step.fingerprint() != before
