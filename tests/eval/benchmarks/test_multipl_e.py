import os
import re
import shutil
from dataclasses import replace

import pytest

from core.config import configure
from core.data.reading.rows import read_rows
from core.errors import UserError
from core.llm.api import ApiTeacher
from core.store.store import Store
from eval.benchmarks.multipl_e import MultiplE
from eval.evaluation import Evaluation
from eval.execution.verdicts import CheckLimits
from eval.run import EvalCommand
from eval.steps.runner import RunnerConfig
from eval.steps.scoring import Score
from tests.support.benchmarks import statuses
from tests.support.commands import jsonl, rows
from tests.support.servers import completion

JAVA_TESTS = (
    "    }\n    public static void main(String[] args) {\n    assert(twice(3) == 6);\n    }\n\n}\n"
)
PHP_TESTS = 'if (twice(3) !== 6) { throw new Exception("Test failed!"); }'
# The prompt, the tests, the stop, and statements that exit with 0 and that fill memory.
TASKS = {
    "cpp": (
        "#include<assert.h>\n#include<stdlib.h>\n#include<vector>\nlong twice(long x) {\n",
        "}\nint main() {\n    assert(twice(3) == 6);\n}\n",
        "\n}",
        "exit(0);",
        "std::vector<char> all(1L << 31);",
    ),
    "java": (
        "import org.javatuples.*;\nclass Problem {\n    public static long twice(long x) {\n",
        JAVA_TESTS,
        "\n    }\n",
        "System.exit(0);",
        "long[] all = new long[1 << 28];",
    ),
    "js": (
        "// Twice x.\nfunction twice(x){\n",
        "require('node:assert').deepEqual(twice(3), 6);",
        "\nfunction ",
        "process.exit(0);",
        "for (let all = [];;) all.push(new Array(1e7).fill(0.5));",
    ),
    "php": (
        "<?php\nfunction twice($x) {\n",
        PHP_TESTS,
        "\nfunction",
        "exit(0);",
        "$all = str_repeat('x', 1 << 31);",
    ),
    "rs": (
        "fn twice(x: isize) -> isize {\n",
        "}\n\nfn main() {\n    assert_eq!(twice(3), 6);\n}\n",
        "\n}",
        "std::process::exit(0);",
        "let all = vec![1u8; 1 << 31];",
    ),
}


def benchmark_in(language, folder):
    prompt, tests, stop, *_ = TASKS[language]
    task = {"name": "T", "prompt": prompt, "tests": tests, "stop_tokens": [stop]}
    return MultiplE(language=language, seconds=2, file=jsonl(folder / "t.jsonl", [task]))


def skip_without_tools(benchmark):
    try:
        benchmark.harness()
    except UserError as error:
        if "needs" not in str(error):
            raise
        pytest.skip(str(error))


@pytest.mark.slow
@pytest.mark.parametrize(
    "language", ["js", *(pytest.param(one, marks=pytest.mark.slow) for one in TASKS if one != "js")]
)
def test_each_kind_of_completion_gets_its_verdict(tmp_path, workspace, language):
    skip_without_tools(benchmark := benchmark_in(language, tmp_path))
    _, tests, stop, exits, fills = TASKS[language]
    x = "$x" if language == "php" else "x"
    closing = "" if tests.lstrip().startswith("}") else "\n}"
    loops = "loop {}" if language == "rs" else f"while ({x} > 0) {{}}"
    expected = {
        f"return 2 * {x};{closing}{stop} and then prose": "pass",
        f"return 3 * {x};{closing}": "wrong_answer",
        f"{exits} return 2 * {x};{closing}": "exception",
        f"{loops} return 2 * {x};{closing}": "timeout",
        f"{fills} return 2 * {x};{closing}": "memory",
        f"return 2 * ({x};{closing}": "syntax",
        "": "no_code",
    }
    task = benchmark.tasks()["T"]
    programs = [benchmark.program(task, {"completion": text}) for text in expected]
    found = statuses(
        benchmark, "T", programs, workspace, RunnerConfig(limits=CheckLimits(memory_gb=0.25))
    )
    assert found == list(expected.values())


REPLIES = {
    "cpp": """#include<cmath>
long two() {
  return std::sqrt(4);
}
long twice(long n) {
  if (n) {
    return two() * n;
  }
  return 0;
}
int main() {
  return 1;
}""",
    "java": """import java.math.*;
public class Problem {
  public static long twice(long n) {
    return two() * n;
  }
  static long two() {
    return BigInteger.TWO.longValue();
  }
  public static void main(String[] a) {
  }
}""",
    "js": "function twice(n) {\n  return two() * n;\n}\nfunction two() {\n  return 2;\n}\nf(oops);",
    "php": "<?php\nfunction f() {\n  return 2;\n}\nfunction twice($n) {\n  return f() * $n;\n}\n?>",
    "rs": """use std::cmp::max;
fn two() -> isize {
  max(1, 2)
}
pub fn twice(n: isize) -> isize {
  two() * n
}
fn main() {
}""",
}


@pytest.mark.slow
@pytest.mark.parametrize("language", REPLIES)
def test_a_chat_reply_gives_its_function_with_helpers_and_imports(tmp_path, workspace, language):
    skip_without_tools(benchmark := benchmark_in(language, tmp_path))
    reply = f"Here it is:\n```{language}\n{REPLIES[language]}\n```\nIt prints\n```\n6\n```"
    program = benchmark.solution(benchmark.tasks()["T"], "chat", reply)
    assert statuses(benchmark, "T", [program], workspace) == ["pass"], program


# A constant, the function and a use of it. @ and ~ stand for a space or a line break.
FORMS = {
    "cpp": ("const long K = 2;", "long twice(long n)@{~return K * n;~}", "int main()@{~}"),
    "java": ("static final long K = 2;", "static long twice(long n)@{~return K * n;~}", ""),
    "js": ("const K = 2", "function twice(n)@{~return K * n + '}'.length - 1~}", "f(twice(1))"),
    "php": ("const K = 2;", "function twice($n)@{~return K * $n;~}", "echo twice(oops());"),
    "rs": ("const K: isize = 2;", "fn twice(n: isize) -> isize@{~K * n~}", "fn main()@{~}"),
}


@pytest.mark.parametrize(
    "language", ["js", *(pytest.param(one, marks=pytest.mark.slow) for one in FORMS if one != "js")]
)
def test_a_reply_passes_wherever_its_braces_and_fences_stand(tmp_path, workspace, language):
    skip_without_tools(benchmark := benchmark_in(language, tmp_path))
    code = "\n".join(FORMS[language])
    code = f"public class Solution@{{~{code}~}}" if language == "java" else code
    own_line, one_line = code.replace("@", "\n").replace("~", "\n"), re.sub("[@~]", " ", code)
    samples = [
        {"completion": f"```{language}\n{own_line}\n```"},
        {"solution": f"It's this:\n```{language}\n{one_line}\n```\nUse it:\n```\ntwice(3)\n```"},
        {"completion": f"```{language}\n{own_line}```"},
        *[{"solution": own_line}] * (language in ("cpp", "java", "rs")),
        {"completion": f"{one_line}\n```\nThat's all."},
    ]
    if language == "js":
        samples.append({"completion": "```js\nconst twice = (n) =>\n  n * 2;\n```"})
    programs = [benchmark.program(benchmark.tasks()["T"], sample) for sample in samples]
    assert statuses(benchmark, "T", programs, workspace) == ["pass"] * len(samples), programs


def test_a_missing_compiler_is_reported_before_any_reply_is_paid_for(tmp_path, server, monkeypatch):
    folders = os.environ["PATH"].split(os.pathsep)
    monkeypatch.setenv(
        "PATH", os.pathsep.join(f for f in folders if not shutil.which("swiftc", path=f))
    )
    words = ["benchmark=multipl_e", "benchmark.language=swift", f"out={tmp_path}", "model=m"]
    words += [f"benchmark.file={benchmark_in('js', tmp_path).file}"]
    with pytest.raises(UserError, match="needs swiftc"):
        configure(EvalCommand, *words, "engine=api", f"engine.base_url={server.url}").run()
    assert not server.posts


@pytest.mark.slow
@pytest.mark.parametrize("language", ["cpp", "java", "js", "php"])
def test_published_verdicts_are_met(benchmarks, public_data, tmp_path, language):
    fewer = os.environ.get("BREEDER_TEST_COMPILED_TASKS") if language in ("cpp", "java") else None
    skip_without_tools(benchmark := MultiplE(language=language, subset=fewer and int(fewer)))
    file = public_data / f"samples/qwen2.5-coder-1.5b-multipl-e-{language}.jsonl.gz"
    step = Score(benchmark=benchmark, samples=str(file))
    verdicts = rows(Store(tmp_path).path(step.output("verdicts.jsonl")))
    published = {row["task_id"]: row["passed"] for _, row in read_rows(file)}
    differing = {
        v["task_id"]: v["status"] for v in verdicts if v["passed"] != published[v["task_id"]]
    }
    print(language, len(verdicts), differing)
    assert len(verdicts) == int(fewer or len(published)) and len(differing) <= 0.02 * len(verdicts)


@pytest.mark.parametrize("completion_mode", [True, False])
def test_in_completion_mode_a_chat_model_continues_the_bare_prompt(
    tmp_path, server, completion_mode
):
    benchmark = replace(benchmark_in("js", tmp_path), completion_mode=completion_mode)
    skip_without_tools(benchmark)
    server.on_post = lambda _: completion("  return 2 * x;\n}\nfunction more(")
    engine = ApiTeacher(model="m", base_url=server.url)
    (score,) = Evaluation(prompting="chat").of_model(engine, [benchmark], 0)
    passed = Store(tmp_path).run(score).summary["scores"][0]["pass@1"]
    bare = server.posts[-1].get("prompt") == TASKS["js"][0]
    assert (bare, passed) == (completion_mode, completion_mode)
