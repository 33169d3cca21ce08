"""Reports of a run with three arms and two seeds, whose names and seeds are hostile text."""

import csv
import json
import shutil
import subprocess

import pytest
import yaml

from core.config import configure
from core.errors import UserError
from core.store import worker
from experiments.report import Report
from experiments.reporting.grids import cells_of
from experiments.reporting.publishing import results_of
from experiments.reporting.study import Study
from experiments.run import Experiment
from tests.support.browser import WIDTHS, opened
from tests.support.commands import jsonl, results, rows

pytestmark = [pytest.mark.slow, pytest.mark.xdist_group("report")]

SCRIPT = "</script><script>window.harmed = true</script><img src=x onerror='window.harmed = true'>"
FORMULA, MARKS = "=1+1", "[a]_b 50% & #1 $x$ | <b>\\z 漢"
MINE = {
    "defaults": ["genetic_instruct", "_self_"],
    "table": {"title": SCRIPT, "paper": "tree-of-evolution", "number": "1"},
    "arms": {
        FORMULA: {"published": "ToE, Qwen2.5-Coder-7B"},
        MARKS: {"set": ["synth.mutation_probability=1"]},
        "last": {"set": ["synth.mutation_probability=0"]},
    },
}


def experiment(root, *words):
    words = ["+exp=mine", f"hydra.searchpath=[{root}]", "scale=demo", "synth.target=24", *words]
    words += ["train.epochs=1", "benchmark.subset=3", f"seeds={root}/seeds.jsonl"]
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(worker, "run_in_subprocess", worker.run_in_process)
        return configure(Experiment, f"store={root}/store", "wandb.mode=disabled", *words).run()


@pytest.fixture(scope="module")
def root(tmp_path_factory):
    folder = tmp_path_factory.mktemp("report")
    (folder / "exp").mkdir()
    (folder / "exp/mine.yaml").write_text(
        "# @package _global_\n" + yaml.safe_dump(MINE, sort_keys=False)
    )
    jsonl(folder / "seeds.jsonl", [{"instruction": f"{SCRIPT} {n}"} for n in range(30)])
    experiment(folder, "repeats=2", f"out={folder}/runs")
    return folder


@pytest.fixture
def folder(root, tmp_path):
    return shutil.copytree(root / "runs/mine-demo", tmp_path / "runs/mine-demo")


@pytest.mark.parametrize(("place", "count"), [(".", 21), ("arms/last-seed=1", 6)])
def test_each_verdict_has_its_program_on_the_same_line(folder, place, count):
    verdicts, programs = (rows(folder / place / f"{n}.jsonl") for n in ("verdicts", "programs"))
    keys = ("arm", "seed", "benchmark", "task_id", "sample")
    assert len(programs) == count and all({"solution", "reply"} <= {*row} for row in programs)
    assert [[row[k] for k in keys] for row in programs] == [[v[k] for k in keys] for v in verdicts]


def test_a_score_is_the_mean_over_seeds_and_is_tested_against_the_baseline(folder):
    found = results(folder)
    assert [row["arm"] for row in found["scores"][::2]] == ["base", FORMULA, MARKS, "last"]
    assert [(row["arms"], row["seeds"]) for row in found["comparisons"][::2]] == [
        (["base", FORMULA], [1, 2]),
        ([FORMULA, MARKS], [2, 2]),
        ([FORMULA, "last"], [2, 2]),
    ]
    verdicts = rows(folder / "arms/last-seed=1/verdicts.jsonl")
    record = json.loads((folder / "arms/last-seed=1/arm.json").read_text())
    for row in (row for row in verdicts if row["arm"] == "last"):
        row["passed"] = True
    record["scores"][2]["pass@1"] = 1.0
    jsonl(folder / "arms/last-seed=1/verdicts.jsonl", verdicts)
    (folder / "arms/last-seed=1/arm.json").write_text(json.dumps(record))
    study = Study.of([folder])
    tested = results_of(study)["comparisons"][-2]
    assert study.lines["last"].scores["demo"]["pass@1"] == tested["difference"] == 0.5


@pytest.mark.parametrize(
    ("as_published", "tasks", "expected"),
    [
        (True, "3", -87.2),
        (False, "3", None),
        (True, "200", None),
        (True, '4, "broken_tasks": ["B"]', None),
    ],
)
def test_a_difference_from_the_paper_needs_its_settings_and_its_whole_benchmark(
    folder, as_published, tasks, expected
):
    for path in [*folder.glob("arms/*/*.json*"), folder / "experiment.json"]:
        text = path.read_text().replace('"benchmark": "demo', '"benchmark": "humaneval')
        text = text.replace('"simulated": true', '"simulated": false')
        text = text.replace('"as_published": false', f'"as_published": {json.dumps(as_published)}')
        path.write_text(text.replace('"of_tasks": 200', f'"of_tasks": {tasks}'))
    cells = {(c["row"], c["column"]): c for c in cells_of(Study.of([folder]))}
    ours, theirs = cells[FORMULA, "humaneval"], cells["ToE, Qwen2.5-Coder-7B", "humaneval"]
    assert (ours["kind"], ours["value"], ours["from_published"]) == ("measured", 0, expected)
    assert (theirs["kind"], theirs["value"], theirs["low"]) == ("published", 87.2, None)


def test_an_arm_that_fails_is_marked_and_the_others_still_run(root, tmp_path):
    broken = "arms.last.set=['teacher.budget_tokens=10','synth.shots=2']"
    with pytest.raises(UserError, match="Not finished: last"):
        experiment(root, broken, f"out={tmp_path}")
    assert not (tmp_path / "mine-demo/results.json").exists()
    (tmp_path / "mine-demo/report.html").unlink()
    Report(out=str(tmp_path)).run()
    assert "last&#34; is unfinished." in (tmp_path / "mine-demo/report.html").read_text()
    assert "| last | unfinished |" in (tmp_path / "table.md").read_text()


def test_arms_whose_steps_are_stored_are_reported_though_no_job_gathered_them(folder):
    before = (folder / "table.csv").read_text()
    for path in (folder / "results.json", *folder.glob("arms/*/arm.json")):
        path.unlink()
    Report(out=str(folder)).run()
    assert (folder / "table.csv").read_text() == before


def test_runs_that_differ_in_their_seed_are_one_table(root, folder, tmp_path):
    for seed in (0, 1):
        experiment(root, f"seed={seed}", f"tag=seed{seed}", f"out={tmp_path}/apart")
    Report(out=f"{tmp_path}/apart").run()
    assert (tmp_path / "apart/table.csv").read_text() == (folder / "table.csv").read_text()


def test_a_name_stays_text_in_csv_and_markdown(folder):
    with (folder / "table.csv").open(newline="") as file:
        assert {row["row"] for row in csv.DictReader(file)} >= {f"'{FORMULA}", MARKS}
    assert r"| \[a\]\_b 50% \& #1 \$x\$ \| \<b\>\\z 漢 |" in (folder / "table.md").read_text()


@pytest.mark.skipif(not shutil.which("pdflatex"), reason="pdflatex is not installed")
def test_the_latex_compiles(folder):
    paper = (
        r"\documentclass{article}\usepackage{graphicx}\begin{document}\input{table}\end{document}"
    )
    (folder / "paper.tex").write_text(paper)
    words = ["pdflatex", "-halt-on-error", "-no-shell-escape", "paper.tex"]
    done = subprocess.run(words, cwd=folder, stdin=subprocess.DEVNULL, capture_output=True)
    assert done.returncode == 0, done.stdout.decode(errors="replace")
    assert r"{[}a{]}\_b 50\% \& \#1" in (folder / "table.tex").read_text()


@pytest.mark.parametrize("width", WIDTHS)
def test_in_a_browser_a_real_run_shows_its_examples_programs_and_steps(chromium, folder, width):
    # Without the page's own policy, so that the escaping alone is on trial.
    path = folder / "report.html"
    path.write_text(path.read_text().replace("Content-Security-Policy", "none"))
    with opened(chromium, path, width) as page:
        assert page.inner_text("h1") == SCRIPT
        assert page.inner_text("body").count("simulated teacher") == 1
        assert "demo+ is the tasks of demo with more tests" in page.inner_text("dl")
        wanted = rows(folder / "arms/last-seed=0/data.jsonl")[0]
        examples = page.locator("[data-shows=samples]")
        examples.locator("[name=search]").fill(wanted["id"])
        examples.locator("summary").click()
        assert wanted["instruction"] in examples.inner_text() and SCRIPT in examples.inner_text()

        page.click("tr:has-text('last') button")
        page.click("[data-shows=tasks] summary")
        shown = page.inner_text("[data-shows=tasks] details[open]")
        task = shown.split()[0]
        program = next(
            r for r in rows(folder / "programs.jsonl") if (r["arm"], r["task_id"]) == ("last", task)
        )
        assert program["problem"].strip() in shown
        assert (program["solution"].strip() or program["reply"].strip()) in shown

        page.click(".steps summary")
        keys = page.locator(".steps code").all_inner_texts()
        assert sorted(keys) == sorted({step["key"] for step in results(folder)["steps"]})
