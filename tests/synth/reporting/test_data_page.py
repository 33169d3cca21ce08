"""The page that `synth.run` and `synth.clean` leave, and the examples that are drawn for it."""

import pytest

from core.config import configure
from core.errors import UserError
from core.schema.record import Dropped, Sample
from synth.clean import CleanCommand
from synth.reporting import samples
from synth.run import SynthCommand
from tests.support.browser import WIDTHS, opened
from tests.support.commands import jsonl, rows

COMMON = ("scale=demo", "wandb.mode=disabled")
URL = "https://user@example.org/?page=2"


def written(path, values):
    jsonl(path, values)
    return path


def chain(length):
    """A seed, and then examples whose parents are the one before and a seed of their own."""
    seeds = [Sample(id=f"s{n}", instruction=f"Seed {n}") for n in range(length + 1)]
    children = [
        Sample(
            id=f"c{n}", instruction=f"Child {n}", parents=(f"c{n - 1}" if n else "s0", f"s{n + 1}")
        )
        for n in range(length)
    ]
    return seeds, children


@pytest.mark.parametrize("order", [1, -1])
def test_every_ancestor_is_found_whatever_the_order_of_the_rows(tmp_path, monkeypatch, order):
    monkeypatch.setattr(samples, "BLOCK_BYTES", 100)
    seeds, (*ancestors, last) = chain(9)
    kept, dropped = written(tmp_path / "kept", [last.row()]), written(tmp_path / "dropped", [])
    others = written(tmp_path / "others", [one.row() for one in (*seeds, *ancestors)[::order]])
    found = samples.browsable(kept, dropped, [others], 30)["relatives"]
    assert sorted(one["id"] for one in found) == sorted(one.id for one in (*seeds, *ancestors))


def test_the_relatives_are_limited_and_first_parents_are_the_last_to_go(tmp_path):
    seeds, (*ancestors, last) = chain(100)
    kept, dropped = written(tmp_path / "kept", [last.row()]), written(tmp_path / "dropped", [])
    others = written(tmp_path / "others", [one.row() for one in (*seeds, *ancestors)])
    kinds = [one["id"][0] for one in samples.browsable(kept, dropped, [others], 3)["relatives"]]
    assert (kinds.count("c"), kinds.count("s")) == (16, 4)


@pytest.mark.parametrize("detail", ["of a b", "of a b (0.91)", "to a b (0.955)", "beaten by a b"])
def test_the_example_that_a_duplicate_names_is_there_though_it_was_not_drawn(tmp_path, detail):
    twin = Dropped(Sample(id="twin", instruction="x"), "duplicate", detail)
    kept, dropped = written(tmp_path / "kept", []), written(tmp_path / "dropped", [twin.row()])
    first = written(tmp_path / "first", [Sample(id="a b", instruction="x", response="y").row()])
    (relative,) = samples.browsable(kept, dropped, [first], 3)["relatives"]
    assert (relative["id"], relative["response"]) == ("a b", "y")


def clean(folder, data, *words):
    file = jsonl(folder / "given.jsonl", data)
    configure(CleanCommand, f"data={file}", f"out={folder}/out", *COMMON, *words).run()
    return folder / "out/report.html"


def test_a_file_of_the_users_with_the_pages_name_is_left_alone(tmp_path):
    (tmp_path / "out").mkdir()
    (tmp_path / "out/report.html").write_text("mine")
    assert clean(tmp_path, [{"instruction": "a", "response": "b"}]).read_text() == "mine"


def test_the_page_hides_a_known_secret_and_changes_no_other_text(tmp_path, monkeypatch):
    monkeypatch.setenv("MY_API_KEY", "sk-0123456789")
    page = clean(tmp_path, [{"instruction": "Use sk-0123456789", "response": URL}]).read_text()
    assert "sk-0123456789" not in page and URL in page


def test_cleaning_that_leaves_nothing_still_shows_why(tmp_path):
    with pytest.raises(UserError, match="Nothing is left"):
        clean(tmp_path, [{"instruction": "a", "response": "b"}], "clean.python.enabled=true")
    assert "0 of the 1 given examples were kept" in (tmp_path / "out/report.html").read_text()


@pytest.fixture(scope="module")
def synthesized(tmp_path_factory):
    folder = tmp_path_factory.mktemp("synthesized")
    words = ["synth=genetic", "synth.target=400", "synth.generations=8", "synth.colonies=1"]
    configure(SynthCommand, *words, *COMMON, f"out={folder}").run()
    return folder


@pytest.mark.slow
@pytest.mark.xdist_group("data page")
class TestInABrowser:
    @pytest.mark.parametrize("width", WIDTHS)
    def test_an_example_leads_back_to_its_seed_and_to_each_parent(
        self, chromium, synthesized, width
    ):
        made = {
            r["id"]: r for name in ("data", "dropped") for r in rows(synthesized / f"{name}.jsonl")
        }

        def depth(row):
            return 1 + depth(made[row["parents"][0]]) if row["parents"][0] in made else 1

        crossed = (row for row in rows(synthesized / "data.jsonl") if row["parents"][1:])
        deepest = max(crossed, key=depth)
        with opened(chromium, synthesized / "report.html", width) as page:
            assert page.inner_text(".lead").startswith("400 of the")
            page.fill("[name=search]", deepest["id"].upper())
            page.click(".list summary")
            steps = page.locator(".lineage li").all()
            assert len(steps) == depth(deepest) and "This is a seed." in steps[-1].inner_text()
            assert steps[0].locator("button").all_inner_texts() == deepest["parents"]
            steps[0].locator("button").last.click()
            assert page.inner_text(".list details > div > small").startswith(deepest["parents"][-1])
            page.go_back()
            assert page.inner_text("output").startswith("1 of the")

    def test_back_from_a_seed_returns_to_the_open_example_far_down_the_list(
        self, chromium, synthesized
    ):
        with opened(chromium, synthesized / "report.html", 390) as page:
            page.click(".more")
            card = page.locator(".list details").nth(60)
            summary, link = card.locator("summary"), card.locator(".lineage button").last
            # No other `display` has a triangle.
            assert summary.evaluate("one => getComputedStyle(one).display") == "list-item"
            summary.click()
            link.scroll_into_view_if_needed()
            place, scrolled = link.bounding_box(), page.evaluate("scrollY")
            link.click()
            assert page.locator(".list details[open]").count() == 1
            page.go_back()
            page.wait_for_function("y => scrollY === y", arg=scrolled)
            assert link.bounding_box() == place and page.locator(".list details").count() == 120

    def test_the_search_finds_what_the_menus_find(self, chromium, synthesized):
        with opened(chromium, synthesized / "report.html") as page:
            for menu, word in (("operation", "crossover"), ("fate", "kept")):
                page.fill("[name=search]", word)
                searched = page.inner_text("output")
                page.fill("[name=search]", "")
                page.select_option(f"[name={menu}]", word)
                assert page.inner_text("output") == searched
                page.select_option(f"[name={menu}]", "")

    def test_a_reason_is_explained_in_the_funnel_and_on_its_examples(self, chromium, synthesized):
        with opened(chromium, synthesized / "report.html") as page:
            meaning = page.inner_text(".funnel dt:has-text('beyond the target') + dd")
            assert meaning.startswith("Nothing was wrong with it")
            page.select_option("[name=fate]", "beyond the target")
            page.click(".list summary")
            assert meaning in page.inner_text(".list details[open]")

    def test_the_filters_and_the_list_agree_after_more_back_and_reload(self, chromium, synthesized):
        def labels():
            return {text.strip() for text in page.locator(".list summary small").all_inner_texts()}

        with opened(chromium, synthesized / "report.html") as page:
            page.select_option("[name=operation]", "crossover")
            page.click(".list summary")
            page.click(".more")
            assert page.locator(".list details").count() > 20 and labels() == {"crossover"}
            assert page.locator(".list details[open]").count() == 1
            page.goto((synthesized / "results.json").as_uri())
            for returning in (page.go_back, page.reload):
                returning()
                assert page.input_value("[name=operation]") == "crossover"
                assert labels() == {"crossover"}

    def test_a_syntax_error_has_its_message(self, chromium, synthesized):
        with opened(chromium, synthesized / "report.html", scheme="dark") as page:
            page.select_option("[name=fate]", "coder: syntax error")
            page.click(".list summary")
            assert (
                page.locator(".list details[open] h4:has-text('Dropped') + pre")
                .inner_text()
                .startswith("line ")
            )

    def test_a_phrase_is_found_whole_and_a_duplicate_links_to_its_twin(self, chromium, tmp_path):
        tasks = ["Sort the\nnames.", "The names sort badly.", "Sort the\nnames."]
        data = [{"id": f"n{n}", "instruction": t, "response": "ok"} for n, t in enumerate(tasks)]
        with opened(chromium, clean(tmp_path, data)) as page:
            for query, count in (("sort the names", 3), ('"sort the names"', 2)):
                page.fill("[name=search]", query)
                assert page.locator(".list details").count() == count
            page.click(".list summary:has-text('duplicate')")
            page.click("p:has-text('Dropped in favour of') button")
            assert page.inner_text(".list summary b") == "kept"
