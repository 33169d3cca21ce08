"""Compare scoring with `evalplus.evaluate`, in time, peak memory and test results.

python -m perf.scoring SAMPLES...

The files must hold code, since EvalPlus cannot read chat responses. A file with "mbpp" in its name
is scored on MBPP, and any other on HumanEval. Both sides run as complete commands, with expected
outputs cached and no test results cached. EvalPlus has no sandbox, so it runs in ours.

The programs' own time is the least that any scorer could take: the CPU time inside their functions,
up to the first failure or time limit, divided evenly among the workers.
"""

import argparse
import json
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

from core import sandbox
from core.data.reading.rows import read_rows
from core.system.files import cache_folder, json_line
from core.system.hardware import cpu_count
from eval.benchmarks.evalplus import EvalPlus, HumanEval, Mbpp
from eval.execution.verdicts import CheckLimits
from eval.steps.scoring import VERDICTS
from perf.timing import Cost, cost_of, spread

Verdicts = dict[str, tuple[bool, bool]]
_STOCK = """
import contextlib, json, os, sys
os.environ.update(json.loads(sys.argv[1]))
from evalplus import evaluate as stock
if sys.argv[2] == "warm":  # runs the reference solutions alone
    stock.get_groundtruth(stock.get_human_eval_plus(), stock.get_human_eval_plus_hash(), [])
    stock.get_groundtruth(
        stock.get_mbpp_plus(), stock.get_mbpp_plus_hash(), stock.MBPP_OUTPUT_NOT_NONE_TASKS
    )
    sys.exit()
with contextlib.redirect_stdout(sys.stderr):
    stock.evaluate(sys.argv[2], "samples.jsonl", parallel=int(sys.argv[3]))
found = json.load(open("samples_eval_results.json"))["eval"]
passes = {k: [v[f"{s}_status"] == "pass" for s in ("base", "plus")] for k, (v,) in found.items()}
print(json.dumps(passes), flush=True)
os._exit(0)  # It would wait up to 20 s for a thread that watches for stalls.
"""
_BARE = """
import gc, json, os, signal, sys, time
from eval.harness import expected, functions

def stop(*_):
    raise TimeoutError

limits, total = json.loads(sys.argv[2]), 0.0
signal.signal(signal.SIGPROF, stop)
gc.set_threshold(1_000_000)
report, sys.stdout = sys.stdout, open(os.devnull, "w")
for program, name, files in json.load(open("jobs.json")):
    try:
        exec(program, names := {})
        for suite in (expected.Suite(os.open(file, os.O_RDONLY)) for file in files):
            for test in suite.tests:
                given = suite.arguments(test)
                limit = max(limits["min_seconds"], limits["reference_factor"] * test.seconds)
                signal.setitimer(signal.ITIMER_PROF, limit)
                started = time.perf_counter()
                try:
                    output = names[name](*given)
                finally:
                    total += time.perf_counter() - started
                    signal.setitimer(signal.ITIMER_PROF, 0)
                wanted = suite.output(test)
                assert functions.is_right(output, wanted, given, test.atol, name, sys.argv[1])
    except BaseException:
        pass
print(total, file=report)
"""
_ROOM = sandbox.Limits(seconds=3600, memory_bytes=1 << 40, processes=512, disk_bytes=4 << 30)


def stock_command() -> tuple[list[str], Path]:
    folder = cache_folder() / "peers/evalplus"
    folder.mkdir(parents=True, exist_ok=True)
    names = {"XDG_CACHE_HOME": str(folder)}
    for benchmark in (HumanEval(), Mbpp()):
        plain = folder / f"{benchmark.name}.jsonl"
        plain.write_bytes(b"".join(map(json_line, benchmark.tasks().values())))
        names[f"{benchmark.name.upper()}_OVERRIDE_PATH"] = str(plain)
    command = [sys.executable, "-c", _STOCK, json.dumps(names)]
    subprocess.run([*command, "warm"], check=True, stdout=subprocess.DEVNULL)
    return command, folder


def stock(command: list[str], folder: Path, benchmark: EvalPlus, samples: Path) -> Verdicts:
    files = {"samples.jsonl": b"".join(json_line(row.values) for row in read_rows(samples))}
    words = [*command, benchmark.name, str(cpu_count())]
    outcome = sandbox.run(words, files=files, limits=_ROOM, shown=[folder])
    assert outcome.stdout, outcome.stderr.decode()[-2000:]
    return {id_: (base, base and plus) for id_, (base, plus) in json.loads(outcome.stdout).items()}


def programs_seconds(benchmark: EvalPlus, samples: Path) -> float:
    """Return the programs' own time. Our expected outputs must be cached."""
    jobs = []
    for row in (row.values for row in read_rows(samples)):
        task = benchmark.tasks()[row["task_id"]]
        suites = [str(benchmark._suite_path(task, key)) for key in ("base_input", "plus_input")]
        jobs.append((benchmark.program(task, row), task["entry_point"], suites))
    root = Path(__file__).parents[1]
    script = f"import sys; sys.path.append({str(root)!r})\n{_BARE}"
    words = [sys.executable, "-c", script, benchmark.rules, json.dumps(vars(CheckLimits()))]
    files, shown = {"jobs.json": json_line(jobs)}, [root, benchmark._expected]
    outcome = sandbox.run(words, files=files, limits=_ROOM, shown=shown)
    assert outcome.stdout, outcome.stderr.decode()[-2000:]
    return float(outcome.stdout) / cpu_count()


def ours(benchmark: EvalPlus, samples: Path) -> Verdicts:
    out = Path(tempfile.mkdtemp())
    words = [f"benchmark={benchmark.name}", f"samples={samples}", f"out={out}"]
    command = [sys.executable, "-m", "eval.run", *words, "wandb.mode=disabled"]
    subprocess.run(command, check=True, capture_output=True)
    rows = [row.values for row in read_rows(out / VERDICTS)]
    shutil.rmtree(out)
    return {row["task_id"]: (row["passed"], row["passed_plus"]) for row in rows}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("samples", nargs="+", type=Path)
    parser.add_argument("--warm", action="store_true", help="our expected outputs are cached")
    parser.add_argument("--turns", type=int, default=3)
    options = parser.parse_args()
    command, folder = stock_command()
    work = [(Mbpp() if "mbpp" in file.name else HumanEval(), file) for file in options.samples]
    for one in () if options.warm else work:
        ours(*one)
    least = sum(programs_seconds(*one) for one in work)
    speeds, memories, overheads = [], [], []
    for _ in range(options.turns):
        costs: list[tuple[Cost, Cost]] = []
        for benchmark, samples in work:
            found, own = cost_of(ours, benchmark, samples)
            theirs, peers = cost_of(stock, command, folder, benchmark, samples)
            differing = {id_: (found[id_], one) for id_, one in theirs.items() if found[id_] != one}
            print(f"{samples.name}: ours {own}; stock {peers}; differing {differing}", flush=True)
            costs.append((own, peers))
        seconds = [sum(cost.seconds for cost in side) for side in zip(*costs, strict=True)]
        peaks = [max(cost.gigabytes for cost in side) for side in zip(*costs, strict=True)]
        speeds.append(seconds[1] / seconds[0])
        overheads.append(seconds[0] / least)
        memories.append(peaks[0] / peaks[1])
    print(f"speed over stock: {spread(speeds)}; share of its memory: {spread(memories)}")
    print(f"time over the programs' own {least:.1f} s: {spread(overheads)}")


if __name__ == "__main__":
    main()
