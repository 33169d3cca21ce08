"""Run all performance benchmarks, or the named ones.

python -m perf [NAME...] --pairs PAIRS --samples SAMPLES...

Each benchmark is also a command with its own options: python -m perf.NAME. The machine must be
otherwise idle. Benchmarks that load a model use a GPU if torch sees one.
"""

import argparse
import subprocess
import sys
import tempfile
from importlib.util import find_spec

_SMALL = "HuggingFaceTB/SmolLM2-135M-Instruct"
_EAGER = "teacher.enforce_eager=true"  # On a CPU, vLLM takes many minutes to compile a model.
# For each benchmark: its positional arguments, and the options that --trial adds.
_BENCHMARKS = {
    "startup": ("", "--turns 1"),
    "busy": ("", "--pairs 50 --turns 1"),
    "requests": ("", "--requests 500 --turns 1"),
    "slots": ("", "--pairs 600 --turns 1"),
    "colonies": ("", "--colonies 1 5 --pairs 20"),
    "extraction": ("", ""),
    "scale": ("", "--pairs 1000 10000"),
    "growth": ("", "--pairs 200 400"),
    "library_size": ("", "--names 10 20"),
    "deduplication": ("PAIRS", "--size 5000 --turns 1"),
    "generation": ("PAIRS", f"--model {_SMALL} --prompts 8 --max-tokens 16 --turns 1"),
    "small_teacher": ("", f"synth.target=2 --model {_SMALL}"),
    "engine": ("PAIRS", f"{_EAGER} --model {_SMALL} --seeds 4 --max-tokens 16 --turns 1"),
    "training": ("PAIRS", f"--model {_SMALL} --samples 4 --turns 1"),
    "influence_speed": ("PAIRS", "--only speed --samples 4 --turns 1"),
    "influence_quality": ("PAIRS OUT", "--reference 4 --candidates 4"),
    "influence_selection": ("OUT", "--pairs 40 --seeds 1"),
    "scoring": ("SAMPLES", "--turns 1"),
    "steadiness": ("SAMPLES", "--tasks 10"),
}


def main() -> None:
    parser = argparse.ArgumentParser("python -m perf", description=__doc__)
    parser.add_argument("names", nargs="*", help=f"of {', '.join(_BENCHMARKS)}")
    parser.add_argument("--pairs", nargs=1, help="a file of real instructions with their responses")
    parser.add_argument("--samples", nargs="+", help="sample files for HumanEval and MBPP")
    parser.add_argument("--trial", action="store_true", help="at sizes that only show that it runs")
    options = parser.parse_args()
    if unknown := set(options.names) - _BENCHMARKS.keys():
        parser.error(f"there is no benchmark {min(unknown)}; choose from {', '.join(_BENCHMARKS)}")
    failed = [name for name in options.names or _BENCHMARKS if not _passes(name, options)]
    sys.exit(f"\nFailed: {', '.join(failed)}" if failed else 0)


def _passes(name: str, options: argparse.Namespace) -> bool:
    needs, trial = (words.split() for words in _BENCHMARKS[name])
    print(f"\n== {name}", flush=True)
    with tempfile.TemporaryDirectory() as out:
        given = {"PAIRS": options.pairs, "SAMPLES": options.samples, "OUT": [out]}
        lacking = [f"--{need.lower()}" for need in needs if not given[need]]
        if lacking := lacking + ["vLLM"] * (name == "engine" and not find_spec("vllm")):
            print(f"Left out, since it needs {' and '.join(lacking)}.")
            return name not in options.names
        words = [word for need in needs for word in given[need]] + trial * options.trial
        return not subprocess.run([sys.executable, "-m", f"perf.{name}", *words]).returncode


if __name__ == "__main__":
    main()
