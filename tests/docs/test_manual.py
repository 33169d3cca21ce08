"""The manual's commands compose, and its links lead somewhere."""

import importlib
import re
import shlex

import pytest

from codebreeder.__main__ import COMMANDS
from core.command.base import Command
from core.config import configure
from tests.support.commands import ROOT
from tests.support.pages import HOW_TO

PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/**/*.md"))]
_STANDING_FOR = {"URL": "http://127.0.0.1:1/v1", "N": "2", "METHOD": "genetic", "S": "cpu"}


def commands_in(page):
    """The ```sh blocks of the how-to pages are left out, since test_how_to.py runs them.

    So is `from=`, which needs a run.
    """
    language = "bash" if page.parent == HOW_TO else "(?:ba)?sh"
    for block in re.findall(rf"```{language}\n(.*?)```", page.read_text(), re.S):
        for line in block.replace("\\\n", " ").splitlines():
            found = re.match(r"(?:codebreeder|\./run) (?!test|lint|--help|from=)(.*?)( &)?$", line)
            if found and "--config-dir" not in line:
                words = shlex.split(found[1], comments=True)
                words = ["experiments.run", *words] if words[0][0] in "+-" else words
                yield pytest.param(words, id=f"{page.name}: {found[1][:60]}")


@pytest.mark.slow
@pytest.mark.parametrize("words", [words for page in PAGES for words in commands_in(page)])
def test_a_command_in_the_manual_is_understood(words):
    assert words[0] in COMMANDS
    kinds = [
        kind
        for kind in vars(importlib.import_module(words[0])).values()
        if isinstance(kind, type) and issubclass(kind, Command) and kind.__module__ == words[0]
    ]
    for kind in kinds:
        given = dict(word.split("=", 1) for word in words[1:] if word != "--multirun")
        given = {"scale": "cpu"} | {
            k: v.split(",")[0] if "--multirun" in words else v for k, v in given.items()
        }
        given |= {"benchmark": "humaneval"} if given.get("benchmark") == "NAME" else {}
        assert configure(
            kind, *(f"{k}={_STANDING_FOR.get(v, v)}" for k, v in given.items())
        ).steps()


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.stem)
def test_every_link_in_the_manual_leads_somewhere(page):
    for file, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text()):
        target = page.parent / file if file else page
        assert target.exists(), file
        if anchor:
            headings = re.findall(r"^#+ (.*)", target.read_text(), re.M)
            assert anchor in [
                re.sub(r"[^\w -]", "", one).lower().replace(" ", "-") for one in headings
            ]


def test_every_page_that_the_code_names_exists():
    folders = ("codebreeder", "conf", "core", "eval", "experiments", "influence", "synth", "train")
    files = [
        path
        for name in folders
        for end in ("py", "yaml")
        for path in ROOT.glob(f"{name}/**/*.{end}")
    ]
    named = {name for path in files for name in re.findall(r"docs/[\w/-]+\.md", path.read_text())}
    assert named and {name for name in named if not (ROOT / name).exists()} == set()
