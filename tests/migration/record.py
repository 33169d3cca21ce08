"""Record the folder of a user who ran every kind of command with a release.

    python -m tests.migration.record RELEASE CHECKOUT

CHECKOUT holds the release's source. Its commands run as they would for a user, against a loopback
server that answers like the simulated teacher. All that they leave goes, unchanged, into
`RELEASE.tar.xz` beside this file. So does `recorded.json`, which has for each run:

- `folder`, and the `command` that made it, in which URL stands for the server's address;
- `answered`: the ids of the requests that were paid for;
- if the run is unfinished, `finished`: what the release itself made of it in a copy, which is the
  `replies` that it still needed, its `data` and its `results`.
"""

import hashlib
import json
import os
import shutil
import subprocess
import sys
import tarfile
import time
from dataclasses import dataclass
from pathlib import Path

from experiments.demo import world
from tests.support.commands import kill_when, results, rows, start
from tests.support.commands import run as run_command
from tests.support.servers import Server, failure, simulated

FIRST, LAST = "520cfed", "d9c4193"
RECORDED = "recorded.json"

_HOME = Path("/tmp/user")  # Runs save their absolute paths, and this one is no one's.
_ANSWERS_BEFORE_A_STOP = 7
_HOSTED = "teacher=api teacher.model=m teacher.base_url=URL teacher.concurrency=1"
_STUDENT = "student.model=model train.epochs=1 benchmark.subset=3"
_EVOLVE = f"synth.run synth=evol_instruct synth.target=8 {_HOSTED}"
_SEVERAL_ARMS = """\
# @package _global_
all_arms:
  set: [student.model=model, synth.target=12, train.epochs=1, benchmark.subset=3]
arms:
  own_prompts:
    set: [teacher=api, teacher.model=m, seeds=seeds.jsonl, synth.prompts=my_prompts,
          synth.colonies=1, synth.mutation_batch=4, synth.crossover_batch=1, synth.children=3]
  own_method: {set: [synth=retell]}
  built_in_seeds: {set: [mode=data, teacher=api, teacher.model=m, synth=self_instruct, seeds=null]}
  snippets: {set: [mode=data, teacher=api, teacher.model=m, synth=oss_instruct, seeds=my_code]}
"""


@dataclass(frozen=True)
class Run:
    folder: str
    command: str
    # What cuts it short: "refusal" by the server, "budget", or a kill during a "request" or after
    # a "checkpoint".
    stopped_by: str | None = None


_RUNS = {
    "synth": Run("made", f"{_EVOLVE} seeds=seeds.jsonl seed=1 out=made"),
    "unfinished_synth": Run("begun", f"{_EVOLVE} seeds=seeds.jsonl seed=2 out=begun", "refusal"),
    "clean": Run(
        "clean", f"synth.clean data=pairs.jsonl clean.execution.enabled=true {_HOSTED} out=clean"
    ),
    "hosted_eval": Run(
        "runs/eval",
        "eval.run engine=api engine.model=m engine.base_url=URL benchmark.subset=8 "
        "store=runs/store",
    ),
    "unfinished_experiment": Run(
        "runs/evol_instruct-demo",
        f"experiments.run +exp=evol_instruct seeds=seeds.jsonl synth.target=12 seed=3 {_HOSTED} "
        + _STUDENT,
        "request",
    ),
    "several_arms": Run(
        "runs/mine-demo",
        "experiments.run --config-dir=my_conf +exp=mine teacher.base_url=URL teacher.concurrency=1",
    ),
    "one_arm": Run(
        "runs/genetic_instruct-demo",
        "experiments.run +exp=genetic_instruct seeds=seeds.jsonl synth.target=12 synth.colonies=1 "
        f"synth.mutation_batch=4 synth.crossover_batch=1 synth.children=3 seed=4 {_HOSTED} "
        + _STUDENT,
    ),
    "train": Run(
        "tuned", "train.run data=pairs.jsonl student.model=model train.epochs=2 out=tuned"
    ),
    "eval": Run("scored", "eval.run model=tuned/model benchmark.subset=3 out=scored"),
    "influence": Run(
        "ranked",
        "influence.run data=pairs.jsonl reference=good.jsonl influence.model=model "
        "influence.dimensions=16 influence.train.lora.rank=2 influence.train.epochs=1 out=ranked",
    ),
}
_RUNS_SINCE_THE_FIRST = {
    "csv": Run("csv", f"{_EVOLVE} seeds=seeds.csv seed=5 out=csv"),
    "unfinished_csv": Run(
        "csv_begun", f"{_EVOLVE} seeds=seeds.csv seed=6 out=csv_begun", "refusal"
    ),
    "budget": Run(
        "capped", f"{_EVOLVE} seeds=seeds.jsonl seed=7 budget.tokens=2500 out=capped", "budget"
    ),
    "matched": Run(
        "runs/evol_instruct-demo-matched",
        "experiments.run +exp=evol_instruct tag=matched seeds=seeds.jsonl mode=data "
        f"match.tokens=4000 match.pilot=4 seed=8 {_HOSTED}",
    ),
    "killed_training": Run(
        "killed",
        "train.run data=pairs.jsonl student.model=model train.epochs=12 "
        "train.checkpoint_minutes=0 out=killed",
        "checkpoint",
    ),
}
LARGER_BUDGET = "budget.tokens=100000"


def request_id(body):
    """What makes two requests the same one, whichever other fields a release sends."""
    asked = [body.get("messages") or body["prompt"], body["seed"]]
    return hashlib.sha256(json.dumps(asked, sort_keys=True).encode()).hexdigest()[:10]


def own_method(checkout):
    """The files of the method that a checkout's manual teaches its reader to write."""
    (page,) = checkout.glob("docs/**/add*-a-method.md")
    blocks = [block.partition("\n")[2] for block in page.read_text().split("```")[1::2]]
    names = ("retell.py", "prompts/retell.yaml", "my_conf/synth/retell.yaml")
    return dict(zip(names, blocks, strict=False))


def _write_the_users_files(release, checkout):
    steps = world.OPERATIONS
    chains = [(steps[n % len(steps)], steps[(3 * n + 1) % len(steps)]) for n in range(8)]
    chains += [(step,) for step in steps[:4]]
    tasks, programs = [*map(world.task_of, chains)], [*map(world.code_of, chains)]
    pairs = [
        json.dumps({"instruction": task, "response": world.fenced(program)}) + "\n"
        for task, program in zip(tasks, programs, strict=True)
    ]
    functions = [
        program.replace(world.ENTRY_POINT, f"f{n}").replace(":\n", f':\n    """Case {n}."""\n', 1)
        for n, program in enumerate(programs)
    ]
    arms = _SEVERAL_ARMS
    if release == FIRST:
        arms = arms.replace("all_arms", "every").replace("mode=", "does=")
    coder = (checkout / "synth/prompts/genetic/coder.yaml").read_text()
    assert "expert" in coder
    files = own_method(checkout) | {
        "seeds.jsonl": "".join(pairs),
        "pairs.jsonl": "".join(pairs[2:]),
        "good.jsonl": "".join(pairs[:2]),
        "seeds.csv": "topic, instruction\n"
        + "".join(f"lists, Sum the multiples of {n} in a list.\n" for n in range(2, 12)),
        "my_code/lists.py": "\n\n".join(functions) + "\n",
        "my_conf/exp/mine.yaml": arms,
        "my_prompts/genetic/coder.yaml": coder.replace("expert", "careful"),
    }
    for name, text in files.items():
        Path(name).parent.mkdir(parents=True, exist_ok=True)
        Path(name).write_text(text)


def _write_a_model():
    """The demo's student would take too much room."""
    import torch
    from tokenizers import Tokenizer, decoders, models, pre_tokenizers
    from transformers import LlamaConfig, LlamaForCausalLM, PreTrainedTokenizerFast

    end, letters = "<|endoftext|>", sorted(pre_tokenizers.ByteLevel.alphabet())
    by_byte = Tokenizer(models.BPE({token: n for n, token in enumerate([end, *letters])}, []))
    by_byte.pre_tokenizer = pre_tokenizers.ByteLevel(add_prefix_space=False, use_regex=False)
    by_byte.decoder = decoders.ByteLevel()
    tokenizer = PreTrainedTokenizerFast(tokenizer_object=by_byte, eos_token=end, pad_token=end)
    sizes = {"hidden_size": 4, "intermediate_size": 4, "num_attention_heads": 1}
    tokens = {"vocab_size": len(tokenizer), "eos_token_id": 0, "bos_token_id": None}
    config = LlamaConfig(num_hidden_layers=1, tie_word_embeddings=True, **sizes, **tokens)
    torch.manual_seed(0)
    LlamaForCausalLM(config).save_pretrained("model")
    tokenizer.save_pretrained("model")


def _execute(run, checkout, server, *words, stopped_by=None):
    """Run the release's command in the current folder, and return its replies by request id."""
    replies, unanswered = {}, []

    def answer(body):
        if stopped_by in ("refusal", "request") and len(replies) == _ANSWERS_BEFORE_A_STOP:
            time.sleep(2)  # The last reply reaches the journal meanwhile.
            unanswered.append(body)
            return failure(401) if stopped_by == "refusal" else server.hang(body)
        status, replies[request_id(body)] = simulated(body)
        return status, replies[request_id(body)]

    server.on_post = answer
    print(run.command, flush=True)
    process = start(
        *_words(run).replace("URL", server.url).split(),
        *words,
        cwd=Path.cwd(),
        PYTHONPATH=str(checkout),
        XDG_CACHE_HOME=str(_HOME / ".cache"),
        HF_HUB_OFFLINE="1",
        OMP_NUM_THREADS="1",
    )
    if stopped_by == "request":
        kill_when(process, lambda: unanswered)
    elif stopped_by == "checkpoint":
        kill_when(process, lambda: any(Path(run.folder).glob("store/steps/*/*/checkpoint-5")))
    else:
        output = process.communicate()[0]
        assert bool(process.returncode) == bool(stopped_by), output
    return replies


def _words(run):
    return f"{run.command} scale=demo wandb.mode=disabled"


def _record(runs, checkout, server):
    recorded = {}
    for name, run in runs.items():
        answered = _execute(run, checkout, server, stopped_by=run.stopped_by)
        recorded[name] = {"folder": run.folder, "command": _words(run), "answered": [*answered]}
    here = Path.cwd()
    run_command("experiments.report", "out=runs", cwd=here, PYTHONPATH=str(checkout))
    as_left = here.with_name(f"{here.name}-as-left")
    subprocess.run(["cp", "-a", here, as_left], check=True)  # It keeps hard links.
    for name, run in runs.items():
        if run.stopped_by:
            replies = _execute(run, checkout, server, *[LARGER_BUDGET] * (name == "budget"))
            assert not replies.keys() & recorded[name]["answered"]
            data = Path(run.folder, "data.jsonl")
            recorded[name]["finished"] = {
                "replies": replies,
                "data": rows(data) if data.exists() else None,
                "results": results(run.folder),
            }
    (as_left / RECORDED).write_text(json.dumps(recorded, indent=1))
    return as_left


def _without_owner(entry):
    return entry.replace(uid=0, gid=0, uname="", gname="", deep=False)


def main(release, checkout):
    archive = Path(__file__).absolute().with_name(f"{release}.tar.xz")
    (folder := _HOME / release).mkdir(parents=True)
    checkout = shutil.copytree(
        checkout, _HOME / f"codebreeder-{release}"
    )  # Runs save its path too.
    os.chdir(folder)
    _write_the_users_files(release, checkout)
    _write_a_model()
    with Server() as server:
        runs = _RUNS if release == FIRST else _RUNS_SINCE_THE_FIRST | _RUNS
        as_left = _record(runs, checkout, server)
    shutil.rmtree(as_left / "__pycache__", ignore_errors=True)
    with tarfile.open(archive, "w:xz", preset=9) as packed:
        packed.add(as_left, ".", filter=_without_owner)
    for own in (folder, as_left, checkout):
        shutil.rmtree(own)


if __name__ == "__main__":
    main(sys.argv[1], Path(sys.argv[2]).absolute())
