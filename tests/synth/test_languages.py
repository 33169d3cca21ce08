"""`synth.language` reaches the prompts, the tasks and the syntax check of every method."""

import gzip
import json
import os
from dataclasses import dataclass, replace
from pathlib import Path

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from codebreeder import Experiment, SynthCommand, UserError, configure
from synth.methods.converters import Answers
from synth.methods.genetic import GeneticInstruct
from synth.parsing.assertions import tests_in as found_in
from synth.parsing.responses import code_in
from synth.parsing.scripts import with_tests
from synth.parsing.syntax import LANGUAGES, syntax_error
from synth.prompts import BUILT_IN, Prompt
from tests.compatibility.behaviour import METHODS
from tests.support.commands import rows
from tests.support.teachers import Says, synthesize

VALID = {
    "python": "def f(x):\n    return [x]",
    "cpp": "template <class T> std::vector<T> f(T x) { return {x}; }",
    "java": "static List<Integer> f(int x) { return List.of(x); }",
    "javascript": "const f = (x) => { return [x] }",
    "php": "function f(int $x): array { return [$x]; }",
    "rust": "fn f<'a>(x: &'a str) -> Vec<&'a str> { vec![x] }",
    "swift": "func f(_ x: Int) -> [Int] { return [x] }",
}


@pytest.mark.parametrize("language", LANGUAGES)
def test_valid_code_parses_and_code_cut_short_does_not(language):
    code = VALID[language]
    assert code_in(f"So:\n```{language}\n{code}\n```\n```\nout\n```", language) == code
    assert syntax_error(code, language) is None
    assert syntax_error(f"\n{code[:-1]}", language).startswith("line ")
    assert code_in("I cannot help with that.", language) is None
    assert code_in("```ruby\nputs 1\n```", language) is None


def test_later_blocks_count_only_if_they_add_declarations():
    blocks = ["struct A;", "impl A { fn f() {} }", "A::f();", "struct A(i32);", "fn g() {}"]
    reply = "\n".join(f"```rust\n{block}\n```" for block in blocks)
    assert code_in(reply, "rs").split("\n\n") == [blocks[0], blocks[1], blocks[4]]


@settings(max_examples=60, derandomize=True, deadline=None)
@given(st.sampled_from([*LANGUAGES][1:]), st.data())
def test_no_text_breaks_the_parsers(language, data):
    words = [*VALID[language].split(), "assert(f(1));", "class A {", "}", "$word", "é\ud800", "\n"]
    code, tests = (" ".join(data.draw(st.lists(st.sampled_from(words)))) for _ in range(2))
    assert found_in(f"```\n{tests}\n```", code, language) in (None, tests.rstrip("\n"))
    assert "LAST" in with_tests(code, tests, language, "LAST")


@pytest.mark.parametrize("language", ["cpp", "java", "js", "php"])
def test_no_published_program_that_passes_its_tests_has_a_syntax_error(language):
    if not (folder := os.environ.get("BREEDER_TEST_DATA")):
        pytest.skip("needs BREEDER_TEST_DATA")
    with gzip.open(Path(folder, f"samples/qwen2.5-coder-1.5b-multipl-e-{language}.jsonl.gz")) as f:
        passing = [row["program"] for row in map(json.loads, f) if row["passed"]]
    name = {"js": "javascript"}.get(language, language)
    assert len(passing) > 60
    assert [error for code in passing if (error := syntax_error(code, name))] == []


def test_no_built_in_prompt_answers_in_or_asks_for_python_when_the_language_is_another():
    for file in BUILT_IN.rglob("*.yaml"):
        name = str(file.relative_to(BUILT_IN).with_suffix(""))
        # Seeds are Python in any case, and agreement refuses other languages.
        if name not in ("filters/documented", "verify/assertions", "verify/inputs"):
            source = Prompt(name, [BUILT_IN], "rust").source
            ours = [text for role, text in source[:-1] if role != "user"] + [source[-1][1]]
            text = " ".join(ours).replace('snippet | fenced("python")', "")
            assert "python" not in text.lower() and "def " not in text, name
            assert source[-1][0] == "user"


def test_a_judge_keeps_its_worked_examples():
    python, rust = (Prompt("genetic/judge", [BUILT_IN], one).source for one in (None, "rust"))
    assert rust[1:-1] == python[1:-1] != []


def test_the_word_python_in_a_task_stays():
    prompt = Prompt("genetic/coder", [BUILT_IN], "cpp")
    system, user = (message["content"] for message in prompt.render(task="Port this Python."))
    assert "expert C++ programmer" in system and "```cpp" in system
    assert user.startswith("Port this Python.")


@pytest.mark.parametrize(
    "method",
    [m for m in METHODS[:-1] if m.name not in ("questions", "selfcodealign")],
    ids=lambda m: m.name,
)
def test_every_method_writes_valid_rust_for_tasks_that_ask_for_it(method, tmp_path):
    seeds = None
    if method.seed_type == "instructions":
        seeds = [{"instruction": f"Write solve for case {n}."} for n in range(24)]
    made = rows(synthesize(tmp_path, replace(method, language="rust"), seeds).folder / "data.jsonl")
    assert len(made) == method.target
    for row in made:
        assert row["instruction"].count("Use Rust.") == 1
        assert syntax_error(code_in(row["response"], "rust"), "rust") is None


def test_invalid_code_and_tasks_in_another_language_are_dropped(tmp_path):
    replies = {
        "A": "```rust\nfn f() {}\n```",
        "B": "```rust\nfn f( {\n```",
        "C": "```python\nx\n```",
    }
    teacher = Says(rule=lambda asked: replies[asked[0]])
    tasks = ["A", "A, from Python to Rust", "B", "C", "A, in Python", "A, in Go"]
    seeds = [{"instruction": task} for task in tasks]
    folder = synthesize(tmp_path, Answers(language="rust"), seeds, teacher).folder
    kept = {row["instruction"] for row in rows(folder / "data.jsonl")}
    reasons = sorted(row["reason"] for row in rows(folder / "dropped.jsonl"))
    assert kept == {"A\n\nUse Rust.", tasks[1]}
    assert reasons == ["coder: no code", "coder: syntax error", *["task in another language"] * 2]
    assert len(teacher.asked) == 4


def test_the_language_reaches_the_chain_and_the_filters(tmp_path):
    words = "scale=demo", f"out={tmp_path}", "chain.first=evol_instruct"
    command = configure(SynthCommand, *words, "synth.language=rs")
    assert [step.method.language for step in command.stages().values()] == ["rust", "rust"]
    with pytest.raises(UserError, match="'rust'"):
        configure(SynthCommand, *words, "synth.language=cobol")


def test_a_benchmark_takes_the_languages_name_too(tmp_path):
    words = "scale=demo", f"out={tmp_path}", "benchmark=multipl_e", "benchmark.language=rust"
    assert configure(SynthCommand, *words).benchmark.language == "rs"


def test_an_arm_that_would_clean_its_language_away_is_refused(tmp_path):
    words = "+exp=genetic_instruct", "scale=demo", f"out={tmp_path}", "synth.language=rust"
    with pytest.raises(UserError, match="would drop every example"):
        configure(Experiment, *words, "clean.python.enabled=true", "wandb.mode=disabled").run()
    assert not [*tmp_path.glob("store/synthesize-*")]


def test_a_users_own_setting_called_language_keeps_its_meaning():
    @dataclass(frozen=True, kw_only=True)
    class Translated(GeneticInstruct):
        language: str = "French"

    ours, theirs = (
        m.load_prompts()["genetic/coder"].source for m in (GeneticInstruct(), Translated())
    )
    assert ours == theirs
