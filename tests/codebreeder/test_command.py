"""The `codebreeder` command and the public names."""

import re

import codebreeder
from codebreeder.__main__ import COMMANDS
from tests.support.commands import ROOT, run


def test_every_module_that_can_be_run_is_a_subcommand():
    packages = ("eval", "experiments", "influence", "synth", "train")
    modules = {
        ".".join(path.relative_to(ROOT).with_suffix("").parts).removesuffix(".__main__")
        for package in packages
        for path in ROOT.glob(f"{package}/**/*.py")
        if '__name__ == "__main__"' in path.read_text() and "harness" not in path.parts
    }
    assert modules == COMMANDS.keys()
    assert all(name in run("codebreeder", "--help") for name in ["eval.compare", "synth.run"])


def test_a_misspelt_subcommand_gets_a_suggestion():
    said = run("codebreeder", "synth.claen", status=1)
    assert "Did you mean 'synth.clean'?" in said and "Traceback" not in said


def test_a_users_module_that_was_imported_under_one_of_our_names_is_named(tmp_path):
    (tmp_path / "train.py").write_text("")
    (tmp_path / "program.py").write_text("import train, codebreeder")
    assert "train.py was imported as `train`" in run("program", cwd=tmp_path, status=1)


def test_the_manual_lists_every_public_name():
    listed = set(re.findall(r"`(\w+)`", (ROOT / "docs/compatibility.md").read_text()))
    assert set(codebreeder.__all__) - listed == set()
