"""A user's own method is run again after an edit to any of the user's modules that it uses."""

import importlib

from core.schema.settings import cache_identity
from core.system.hashing import digest
from synth.runtime.component import user_sources

METHOD = "from synth.methods.genetic import GeneticInstruct\nclass Mine(GeneticInstruct): ...\n"


def write(folder, files):
    for name, text in files.items():
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        (folder / name).write_text(text)


def test_an_edit_to_an_imported_module_changes_the_key(tmp_path, monkeypatch):
    used = {
        "own/__init__.py": "",
        "own/method.py": f"import json\nfrom . import rules\n{METHOD}",
        "own/rules.py": "def rule():\n    from own_words import WORDS\n",
        "own_words.py": "import own.method\nWORDS = []\n",
    }
    write(tmp_path, used | {"own/unused.py": ""})
    monkeypatch.syspath_prepend(tmp_path)
    mine = importlib.import_module("own.method").Mine()

    def changes_the_key(name):
        before = cache_identity(mine)
        (tmp_path / name).write_text((tmp_path / name).read_text() + "EDITED = True\n")
        return cache_identity(mine) != before

    assert all(map(changes_the_key, used)) and not changes_the_key("own/unused.py")


def test_a_module_that_imports_none_of_the_users_counts_by_its_text_alone(tmp_path, monkeypatch):
    write(tmp_path, {"own_single.py": METHOD})
    monkeypatch.syspath_prepend(tmp_path)
    mine = importlib.import_module("own_single").Mine()
    prompts = {name: prompt.source for name, prompt in mine.load_prompts().items()}
    version = [mine.code_version] * (mine.code_version > 1)
    assert mine.fingerprint() == digest(METHOD, prompts, *version)


def test_the_libraries_beside_an_installed_module_do_not_count(tmp_path):
    files = {"own/a.py": "import library, own.b", "own/b.py": "# b", "library.py": "# library"}
    write(folder := tmp_path / "site-packages", files)
    assert user_sources("own.a", folder / "own/a.py") == ["import library, own.b", "# b"]
