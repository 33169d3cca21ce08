"""How well `+exp=library` teaches a library, on tasks that were written apart from its data.

    python -m perf.library toolz OUT [KEY=VALUE ...]

library_tasks/ has 64 model-written tasks on about 40 names of each of five libraries. Settings were
chosen on boltons and toolz only. The last of them, ledgerly, is made up, and the others have to be
installed. `synthetic=true` scores the benchmark that the run makes, in place of these tasks.
"""

import json
import sys
from pathlib import Path

from core.config import configure
from core.data.reading.rows import read_rows
from core.system.files import write_jsonl
from experiments.library.benchmark import calling
from experiments.run import Experiment

_TASKS = Path(__file__).with_name("library_tasks")
_SYNTHETIC = "synthetic=true"


def main(library: str, out: str, *more: str) -> None:
    names = json.loads((_TASKS / "names.json").read_bytes())[library]
    words = ["+exp=library", "scale=cpu", f"library.name={library}", f"out={out}"]
    words += [f"library.only=[{','.join(names)}]", "wandb.mode=disabled"]
    words += [f"library.path={_TASKS / library}"] * (_TASKS / library).is_dir()
    if _SYNTHETIC in more:
        words.append(f"tag={library}-synthetic")
    else:
        rows = (row.values for row in read_rows(_TASKS / f"{library}.jsonl"))
        file = Path(out, f"{library}.jsonl")
        write_jsonl(file, (calling(library, [library], row) for row in rows))
        words += ["benchmark=custom", f"benchmark.file={file}", "benchmark.max_tokens=256"]
        words.append(f"tag={library}")
    results = configure(Experiment, *words, *(one for one in more if one != _SYNTHETIC)).run()
    for score in results["scores"]:
        parts = score.get("by_difficulty") or score.get("by_seed") or ""
        print(f"{score['arm']:16} {score['benchmark']:24} {score['pass@1']:6.1%}  {parts}")


if __name__ == "__main__":
    main(*sys.argv[1:])
