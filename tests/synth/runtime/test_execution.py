"""Running code for a method: real compilers, in the real sandbox."""

import asyncio
import shutil
from contextlib import closing

import pytest

from core.store.steps import Workspace
from experiments.demo import rust, world
from synth.parsing.assertions import tests_in as found_in
from synth.runtime.execution import CodeRunner


@pytest.fixture
def run(tmp_path):
    def run_all(*programs, language="python", seconds=10):
        """The result of each (code, tests, stdin)."""

        async def gather():
            padded = [(*program, "", "")[:3] for program in programs]
            return await asyncio.gather(*(runner.run(*p, seconds, language) for p in padded))

        with closing(CodeRunner(Workspace("key", tmp_path, tmp_path / "journal"))) as runner:
            return asyncio.run(gather())

    return run_all


def test_a_failure_says_where_and_with_which_values(run):
    wrong, raises, broken, reads, leaves, loops = run(
        ("def f(x): return x", "assert f(0) == 0\nassert f(2) == 4"),
        ("def f(x):\n    return {}[object()]", "assert f(2) == 4"),
        ("def f(x) return", "assert f(2) == 4"),
        ("if __name__ == '__main__':\n    print(input() * 2)\n    raise SystemExit", "", "ab\n"),
        ("raise SystemExit", "assert True"),
        ("while True: pass",),
        seconds=0.3,
    )
    assert wrong.status == "wrong_answer"
    assert wrong.error.endswith("2, in <module>\n    assert f(2) == 4\nAssertionError: 2 != 4")
    assert raises.status == "exception"
    assert raises.error.endswith("in f\n    return {}[object()]\nKeyError: <object object>")
    assert (broken.status, "SyntaxError" in broken.error) == ("syntax", True)
    assert (reads.passed, reads.output, reads.error) == (True, "abab\n", "")
    assert (leaves.status, loops.status) == ("exception", "timeout")


def test_a_program_gives_the_same_result_ever_after(run):
    program = ("import os; print(os.urandom(16).hex())",)
    first, second = run(program, program)
    assert len(first.output) == 33
    assert first == second == run(program)[0]


# By language: the compiler, a solution with RESULT in it, an early exit, and shapes of tests.
CASES = {
    "rust": (
        "rustc",
        "use std::collections::HashMap;\nfn f(x: i32) -> i32 { RESULT }\nfn main() { loop {} }",
        "std::process::exit(0)",
        [
            "let four = 4;\nassert_eq!(f(2), four);",
            "use std::collections::{HashMap, HashSet};\nfn f(x: i32) -> i32 { 2 * x }\n"
            "fn main() { assert_eq!(f(2), 4); }",
            "#[cfg(test)]\nmod tests {\nuse super::*;\n"
            "#[test]\nfn doubles() { assert!(f(2) == 4); }\n}",
        ],
    ),
    "cpp": (
        "g++",
        "int f(int x) { return RESULT; }\nint main() { for (;;); }",
        "(exit(0), 0)",
        [
            '#include "f.h"\nint f(int x) { return 2 * x; }\n'
            "int main() { assert(f(2) == 4); return 0; }"
        ],
    ),
    "java": (
        "javac",
        "package a;\npublic class Main { private static int f(int x) { return RESULT; }\n"
        "static int leave() { System.exit(0); return 0; } }",
        "leave()",
        [
            "import java.util.List;\npublic class Main { static int f(int x) { return 2 * x; }\n"
            "public static void main(String[] a) { assert f(2) == 4; assert Main.f(1) == 2; } }",
        ],
    ),
    "javascript": (
        "node",
        "export function f(x) { return RESULT }",
        "process.exit(0)",
        [
            "const assert = require('assert');\n"
            "const { f } = require('./f');\nassert.equal(f(2), 4)",
            "const f = (x) => 2 * x;\nconsole.assert(f(2) === 4);",
        ],
    ),
    "php": (
        "php",
        "<?php\nfunction f($x) { return RESULT; }\n?>",
        "exit(0)",
        ["<?php\nrequire 'f.php';\nfunction f($x) { return 2 * $x; }\nassert(f(2) === 4);\n?>"],
    ),
}


@pytest.mark.slow
@pytest.mark.parametrize("language", CASES)
def test_only_a_right_solution_passes_tests_of_any_shape(run, language):
    compiler, solution, leaves, shapes = CASES[language]
    if not shutil.which(compiler):
        pytest.skip(f"needs {compiler}")
    x = "$x" if language == "php" else "x"
    right, wrong, early = (solution.replace("RESULT", r) for r in (f"2 * {x}", x, leaves))
    assert [found_in(f"```\n{tests}\n```", right, language) for tests in shapes] == shapes
    programs = [(code, tests) for tests in shapes for code in (right, wrong)]
    *results, left = run(*programs, (early, shapes[0]), language=language)
    assert [r.status for r in results] == ["pass", "wrong_answer"] * len(shapes), results
    assert (results[0].output, left.status) == ("", "exception")


@pytest.mark.slow
@pytest.mark.skipif(not shutil.which("rustc"), reason="needs rustc")
def test_rust_reads_its_input_and_reports_its_first_compile_error(run):
    echo = 'fn main() { for s in std::io::stdin().lines() { print!("{0}{0}", s.unwrap()); } }'
    echoes, broken = run((echo, "", "ab"), ('fn main() { let x: i32 = "a"; }',), language="rust")
    assert (echoes.passed, echoes.output) == (True, "abab")
    assert (broken.status, broken.error[:30]) == ("syntax", "error[E0308]: mismatched types")


@pytest.mark.slow
@pytest.mark.skipif(not shutil.which("rustc"), reason="needs rustc")
def test_the_demos_rust_does_what_its_python_does(run):
    code, tests = [], []
    for number, operation in enumerate(world.OPERATIONS):
        inputs = [[3, -7, 0, 3, 12, -4, 9, 7], []]
        asserts = (f"assert solve({xs}) == {world.result((operation,), xs)}" for xs in inputs)
        code.append(rust.from_python(world.code_of((operation,))).replace("solve", f"f{number}"))
        tests.append(rust.from_python("\n".join(asserts)).replace("solve", f"f{number}"))
    (result,) = run(("\n".join(code), "\n".join(tests)), language="rust")
    assert result.passed, result.error
