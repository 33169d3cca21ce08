"""`from=RUN` repeats or finishes a run from what it saved, and pays for no reply again."""

import shutil
from dataclasses import dataclass
from pathlib import Path

import pytest
import yaml

from core.config import configure
from core.errors import UserError
from core.llm.messages import Sampling
from experiments.run import Experiment
from synth.clean import CleanCommand
from synth.methods.converters import Answers
from synth.run import SynthCommand
from tests.support.commands import jsonl, rows
from tests.support.servers import completion, failure
from tests.support.small_runs import snapshot
from train.run import TrainCommand

QUIET = "scale=demo", "wandb.mode=disabled"
TASKS = [{"instruction": f"Return the number {n}."} for n in range(6)]
PAIRS = [task | {"response": f"x = {n}"} for n, task in enumerate(TASKS)]


@dataclass(frozen=True, kw_only=True)
class Greedy(Answers):
    second: Sampling = Sampling(temperature=0)  # an integer, which hashes unlike 0.0


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch, server):
    (tmp_path / "mine").mkdir()
    monkeypatch.chdir(tmp_path / "mine")
    jsonl(Path("seeds.jsonl"), TASKS)
    jsonl(Path("pairs.jsonl"), PAIRS)
    server.on_post = lambda body: completion(f"```python\ndef f():\n    return {body['seed']}\n```")


@pytest.fixture
def answer(server):
    def command(*more):
        teacher = "teacher=api", "teacher.model=m", f"teacher.base_url={server.url}"
        words = "synth=answers", "synth.target=null", "seeds=seeds.jsonl", "teacher.concurrency=1"
        return configure(SynthCommand, *QUIET, *teacher, *words, "out=run", *more)

    return command


def again(*words, kind=SynthCommand):
    return configure(kind, *words).run()


def test_a_finished_run_is_reused_whole(answer, server):
    answer(f"synth._target_={__name__}.Greedy").run()
    data = Path("run/data.jsonl").read_bytes()
    assert [step["reused"] for step in again("from=run")["steps"]] == [True]
    assert (Path("run/data.jsonl").read_bytes(), len(server.posts)) == (data, 6)


@pytest.mark.parametrize("change", ["none", "edited", "deleted"])
def test_an_unfinished_run_ends_with_the_seeds_that_it_stored(answer, server, change):
    answer("out=whole").run()
    server.script = [*map(server.on_post, server.posts[:3]), failure(401)]
    with pytest.raises(UserError, match="401"):
        answer().run()
    if change == "edited":
        jsonl(Path("seeds.jsonl"), [{"instruction": "Another task."}])
    elif change == "deleted":
        Path("seeds.jsonl").unlink()
    server.posts.clear()
    for _ in range(2):
        again("from=run")
        assert rows(Path("run/data.jsonl")) == rows(Path("whole/data.jsonl"))
        assert len(server.posts) == 3


def test_elsewhere_it_takes_the_replies_along_and_leaves_the_first_run_alone(answer, server):
    answer().run()
    before = snapshot(Path("run"))
    again("from=run/config.yaml", "out=copy")
    assert snapshot(Path("run")) == before
    shutil.rmtree("run")
    again("from=copy")
    assert len(rows(Path("copy/data.jsonl"))) == len(server.posts) == 6


def test_a_colleague_needs_only_the_saved_settings_and_the_same_inputs(answer, server, monkeypatch):
    answer().run()
    data = rows(Path("run/data.jsonl"))
    Path("../theirs/got").mkdir(parents=True)
    shutil.copy("run/config.yaml", "../theirs/got")
    monkeypatch.chdir("../theirs")
    with pytest.raises(UserError, match=r"seeds\.jsonl"):
        again("from=got", "out=new")
    jsonl(Path("seeds.jsonl"), TASKS[1:])
    with pytest.raises(UserError, match=r"seeds\.jsonl has changed"):
        again("from=got", "out=new")
    assert len(server.posts) == 6
    jsonl(Path("their_copy.jsonl"), TASKS)
    again("from=got", "out=new", "seeds=their_copy.jsonl")
    assert rows(Path("new/data.jsonl")) == data


def test_inputs_are_found_from_another_working_folder_and_checked(monkeypatch, capsys):
    configure(CleanCommand, *QUIET, "data=pairs.jsonl", "out=runs/a").run()
    monkeypatch.chdir("..")
    assert again("from=mine/runs/a", kind=CleanCommand)["steps"][0]["reused"]
    jsonl(Path("mine/pairs.jsonl"), PAIRS[:2])
    with pytest.raises(UserError, match=r"pairs\.jsonl has changed"):
        again("from=mine/runs/a", kind=CleanCommand)
    again("from=mine/runs/a", "data=mine/pairs.jsonl", kind=CleanCommand)
    assert "none of the inputs" in capsys.readouterr().err


def test_an_experiment_is_rebuilt_without_the_file_that_defined_it():
    Path("conf/exp").mkdir(parents=True)
    arms = {"few": {"set": ["synth.target=3"]}, "other": {"set": ["synth=evol_instruct"]}}
    text = yaml.safe_dump({"mode": "data", "arms": arms})
    Path("conf/exp/two.yaml").write_text(f"# @package _global_\n{text}")
    words = "--config-dir=conf", "+exp=two", "repeats=2", "synth.target=4", *QUIET
    (first := configure(Experiment, *words)).run()
    shutil.rmtree("conf")
    second = configure(Experiment, "from=runs/two-demo")
    assert (second.arms, second.entries, second.table) == (first.arms, first.entries, first.table)
    more = configure(Experiment, "from=runs/two-demo", "repeats=3", "synth.target=5")
    assert [(arm.seed, arm.synth.target) for arm in more.arms[::2]] == [(0, 5), (1, 5), (2, 5)]


def test_a_secret_is_asked_for_again_and_a_push_is_not_repeated(answer, server, tiny_model):
    answer(f"teacher.base_url={server.url}?key=hush").prepare_folder()
    assert "hush" not in Path("run/config.yaml").read_text()
    with pytest.raises(UserError, match=r"Add teacher\.base_url="):
        again("from=run")
    words = "data=pairs.jsonl", f"student.model={tiny_model}", "push.to=me/model", "out=tuned"
    configure(TrainCommand, *QUIET, *words).prepare_folder()
    assert configure(TrainCommand, "from=tuned").push.to is None
    assert configure(TrainCommand, "from=tuned", "push.to=me/other").push.to == "me/other"


@pytest.mark.parametrize(
    ("kind", "words", "message"),
    [
        (SynthCommand, ["from=nowhere"], "not the folder of a run"),
        (SynthCommand, ["from=."], "Name one of these: .*run"),
        (SynthCommand, ["from=run", "teacher=vllm"], "teacher=vllm cannot choose"),
        (SynthCommand, ["from=run", "synth.targt=3"], "target"),
        (SynthCommand, ["from=run", "sed=3"], "no sed"),
        (CleanCommand, ["from=run"], "codebreeder synth.run from=run"),
    ],
)
def test_a_mistake_is_named(answer, kind, words, message):
    answer().prepare_folder()
    with pytest.raises(UserError, match=message):
        configure(kind, *words)


def test_a_command_stops_if_the_defaults_of_another_release_were_different(answer, server):
    answer("synth.coder.temperature=0.3").run()
    config = yaml.safe_load(Path("run/config.yaml").read_text())
    config["run"]["release"] = "0.0.1"
    Path("run/.codebreeder.json").unlink()
    Path("run/config.yaml").write_text(yaml.safe_dump(config))
    for _ in range(2):
        with pytest.raises(UserError, match="from=run"):
            answer().run()
        again("from=run")
    answer("synth.coder.temperature=0.3").run()
    assert len(server.posts) == 6


def test_the_experiments_command_takes_a_stage_and_a_cluster(answer):
    answer().prepare_folder()
    command = configure(Experiment, "from=run", "launcher=slurm", "launcher.gpus_per_node=2")
    assert (type(command), command.launcher.gpus_per_node) == (SynthCommand, 2)


def test_a_store_that_is_not_found_is_asked_for(answer, server):
    answer("store=kept").run()
    Path("archive").mkdir()
    Path("run").rename("archive/run")
    with pytest.raises(UserError, match="store=FOLDER"):
        again("from=archive/run")
    assert again("from=archive/run", "store=kept")["steps"][0]["reused"]


def test_the_stored_seeds_are_found_after_a_run_from_another_folder(answer, server, monkeypatch):
    answer().run()
    monkeypatch.chdir("..")
    again("from=mine/run")
    Path("mine").rename("moved")
    monkeypatch.chdir("moved")
    jsonl(Path("seeds.jsonl"), TASKS[:2])
    assert again("from=run")["synthesis"]["kept"] == 6
    assert again("from=run", "seeds=seeds.jsonl")["synthesis"]["kept"] == 2  # It was asked for.
    assert len(server.posts) == 6


def test_a_file_that_is_named_again_is_read_as_before():
    jsonl(Path("odd.jsonl"), [{"ask": "Add.", "ans": "a + b"}])
    words = "data=odd.jsonl", "read.instruction=ask", "read.response=ans", "out=run"
    configure(CleanCommand, *QUIET, *words).run()
    Path("odd.jsonl").rename("moved.jsonl")
    steps = again("from=run", "data=moved.jsonl", kind=CleanCommand)["steps"]
    assert [step["reused"] for step in steps] == [True, True]


def test_more_seeds_leave_no_data_of_the_earlier_layout():
    configure(Experiment, *QUIET, "+exp=evol_instruct", "mode=data", "synth.target=3").run()
    again("from=runs/evol_instruct-demo", "repeats=2", kind=Experiment)
    left = Path("runs/evol_instruct-demo").rglob("data.jsonl")
    assert sorted(path.parent.name for path in left) == [f"evol_instruct-seed={n}" for n in (0, 1)]


@pytest.mark.parametrize("spoiled", ["run: 5\n", "tag: 5\n", "[\n"])
def test_a_damaged_config_is_called_that(answer, spoiled):
    answer().prepare_folder()
    with Path("run/config.yaml").open("a") as file:
        file.write(spoiled)
    with pytest.raises(UserError, match="damaged"):
        again("from=run")
