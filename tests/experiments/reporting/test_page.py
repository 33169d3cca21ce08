"""An experiment's page, used in a real browser, on made-up results."""

import pytest

from experiments.reporting.publishing import publish
from experiments.reporting.verdict import verdict_of
from tests.support.browser import WIDTHS, opened, resize
from tests.support.studies import study_of

pytestmark = [pytest.mark.slow, pytest.mark.xdist_group("page")]
in_both_widths = pytest.mark.parametrize("width", WIDTHS)

HOSTILE = "</script><img src=x onerror='window.harmed = true'>"
LONG = HOSTILE + "w" * 150
TIE = {"base": [range(20)], "both": [range(100)], "one": [range(4, 110)], "other": [range(2, 101)]}
WIN = {
    "base": [range(20)],
    "plain": [range(100)],
    "verified": [range(3, 140)],
    "noisy": [range(96)],
}


@pytest.fixture
def report(tmp_path):
    def write(name, solved, **settings):
        publish([study_of(tmp_path / name, solved, **settings)], tmp_path / name)
        return tmp_path / name / "report.html"

    return write


def row_of(page, caption, name):
    table = page.locator("table", has=page.locator("caption", has_text=caption))
    return " ".join(table.locator("tbody tr", has_text=name).first.inner_text().split())


@in_both_widths
def test_a_winner_is_named_first_and_its_programs_stand_beside_the_losers(chromium, report, width):
    solved = {name: runs if name == "base" else runs * 3 for name, runs in WIN.items()}
    with opened(chromium, report("winner", solved), width) as page:
        assert page.inner_text(".lead").startswith('"verified" is the best of the 3 arms')
        assert page.locator(".lead").bounding_box()["y"] < 250
        assert "+18.5*" in row_of(page, "made-up", "verified")
        assert page.inner_text("output") == "47 of 200 tasks. verified won 44 and lost 3."
        page.select_option("[name=outcome]", "won")
        page.click(".list summary:has-text('T/101')")
        ours, theirs = page.locator(".sides > div").all()
        assert "# by verified" in ours.inner_text() and "x + 101" in ours.inner_text()
        assert theirs.inner_text().split("\n")[-4:] == ["Expected", "102", "Got", "0"]
        assert ours.locator(".keyword").all_inner_texts() == ["def", "return"]
        assert (ours.bounding_box()["y"] == theirs.bounding_box()["y"]) == (width == 1280)


@in_both_widths
def test_one_seed_stars_no_arm_and_says_what_would_settle_it(chromium, report, width):
    with opened(chromium, report("tie", TIE, simulated=True), width) as page:
        assert page.inner_text(".lead").startswith("Not settled: one seed")
        assert "repeats=3" in page.inner_text(".lead")
        assert "*" not in page.locator("table").first.inner_text()
        assert "base is the student before any fine-tuning." in page.inner_text("dl")
        assert page.locator("body").text_content().count("simulated teacher") == 1


@in_both_widths
def test_with_several_seeds_a_task_shows_how_often_it_passed(chromium, report, width):
    solved = {"base": [range(20)], "a": [range(80), range(90), range(100)], "b": [range(95)] * 3}
    with opened(chromium, report("seeds", solved), width, "dark") as page:
        assert "mean of 3 seeds; the baseline 45.0" in row_of(page, "made-up", "the baseline")
        page.fill("[name=search]", '"add 85 to"')
        page.click(".list summary:has-text('b: passed 3 of 3 · a: passed 2 of 3')")
        assert "wrong answer (1), as with seed 0" in page.inner_text(".sides")
        background = page.evaluate("getComputedStyle(document.body).backgroundColor")
        assert background == "rgb(20, 24, 28)"


@in_both_widths
def test_an_unfinished_arm_is_marked_and_has_no_score(chromium, report, width):
    with opened(chromium, report("unfinished", WIN | {"late": [None]}), width) as page:
        assert 'This may change, since "late" is unfinished.' in page.inner_text(".answer")
        assert row_of(page, "made-up", "late") == "late org/student; unfinished"


def test_a_study_in_which_nothing_has_finished_still_has_a_page(chromium, report):
    with opened(chromium, report("nothing", {"base": [range(1)], "late": [None]})) as page:
        assert '"late" is unfinished' in page.inner_text(".answer")


@in_both_widths
def test_a_published_row_follows_ours_and_is_in_no_chart(chromium, report, width):
    paper = {"paper": "tree-of-evolution", "number": "1", "published": "ToE, Qwen2.5-Coder-7B"}
    with opened(chromium, report("published", WIN, **paper), width) as page:
        assert page.inner_text("tr:has-text('the baseline') + tr.published td").strip() == "87.2"
        assert "ToE" not in "".join(page.locator("figure").all_inner_texts())


@in_both_widths
def test_the_whole_runs_cost_is_given_and_plotted_against_the_score(chromium, report, width):
    with opened(chromium, report("costs", WIN, usd=12.5), width) as page:
        total = page.inner_text(".total")
        assert "The 10 steps took 25 min in all: 57 s to make the data, 20 min to train" in total
        assert "which cost $75.00" in total
        plot = page.locator("figure", has_text="humaneval by cost")
        plain, verified, noisy = (
            dot.bounding_box() for dot in plot.locator("circle:not(.label)").all()
        )
        assert plain["x"] < verified["x"] < noisy["x"] and verified["y"] < plain["y"] < noisy["y"]
        page.click(".steps summary")
        assert page.locator(".steps tbody tr").count() == 10
        assert "6.7 min" in page.inner_text(".steps tr:has-text('train (noisy')")


@in_both_widths
def test_long_and_hostile_texts_stay_text_and_fit(chromium, report, width):
    solved = {"base": [range(20)], f"{LONG}1": [range(100)], f"{LONG}2": [range(140)]}
    path = report("long", solved, text=f"\n{LONG * 20}", title=LONG)
    # Without the page's own policy, so that the escaping alone is on trial.
    path.write_text(path.read_text().replace("Content-Security-Policy", "none"))
    with opened(chromium, path, width) as page:
        page.click(".list summary")
        assert page.inner_text("h1") == LONG and LONG in page.inner_text(".sides")
        assert "more characters]" in page.inner_text(".sides")
        page.click("summary:has-text('Every test')")


def test_a_count_of_failures_opens_them_and_back_returns(chromium, report):
    with opened(chromium, report("failures", TIE)) as page:
        before = page.inner_text("output")
        page.click("tr:has-text('both') button:has-text('exception (10)')")
        assert page.inner_text("output") == "10 of 200 tasks."
        page.click(".list summary")
        assert "NameError: task 100" in page.inner_text(".sides")
        page.go_back()
        assert (page.inner_text("output"), page.input_value("[name=outcome]")) == (before, "differ")


def test_the_tables_are_saved_from_the_page_alone(chromium, tmp_path):
    publish([study := study_of(tmp_path, TIE)], tmp_path)
    with opened(chromium, tmp_path / "report.html") as page:
        assert page.locator(".answer p").all_inner_texts() == verdict_of(study).splitlines()
        for name in ("table.csv", "table.tex", "table.md"):
            with page.expect_download() as download:
                page.click(f"a:has-text('{name}')")
            assert download.value.path().read_bytes() == (tmp_path / name).read_bytes()


def test_a_table_is_shown_as_cards_only_while_it_is_too_wide(chromium, report):
    benchmarks = [f"benchmark_{number}" for number in range(6)]
    solved = {name: [dict.fromkeys(benchmarks, range(9))] for name in ("base", "a", "b")}
    with opened(chromium, report("wide", solved, tasks=20), 768) as page:
        headings = page.locator("table", has_text="made-up").locator("thead")
        assert not headings.is_visible()
        resize(page, 1280)
        assert headings.is_visible()


def test_tasks_are_found_by_how_a_model_did_and_each_failure_is_explained(chromium, report):
    solved = {"base": [range(1)], "ours": [range(15)], "theirs": [range(5)]}
    with opened(chromium, report("search", solved, tasks=30)) as page:
        page.select_option("[name=outcome]", "")
        for query, count in (("exception", 2), ("wrong_answer", 23), ('"ours: passed"', 15)):
            page.fill("[name=search]", query)
            assert page.inner_text("output").startswith(f"{count} of 30 tasks")
        assert page.locator(".browser dt").all_inner_texts() == ["exception", "wrong answer"]
