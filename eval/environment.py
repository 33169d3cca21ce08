"""`codebreeder eval.environment`: build the Python environment in which BigCodeBench's tests run.

The tests need many old libraries, which cannot be installed beside the project's own.
"""

import argparse
import json
import os
import shutil
import subprocess
import sys
from pathlib import Path

from core import sandbox
from core.command.exits import short_errors
from core.errors import UserError
from core.system.console import say, warn
from core.system.downloads import is_offline
from core.system.files import cache_folder, check_format, write_json
from core.system.hashing import digest
from core.system.locks import locked
from eval.execution.workers import Harness

ENVIRONMENT_FORMAT = 1
REQUIREMENTS = Path(__file__).with_name("benchmarks") / "bigcodebench.txt"
_BUILT = "built.json"  # written last, so it marks a complete build
_VERSIONS = ("3.11", "3.10")  # the versions of Python on which the libraries install
_CORPORA = ("stopwords", "punkt", "words", "wordnet", "vader_lexicon", "averaged_perceptron_tagger")
# Half of all tasks need these, and importing them takes longer than most tests.
_PRELOADS = ("numpy", "pandas", "matplotlib.pyplot")
_DESCRIBE = "import sys; print('%d.%d' % sys.version_info[:2], sys.base_prefix)"


def folder() -> Path:
    """Return the environment's folder: BREEDER_BIGCODEBENCH_ENV, or else one in the cache."""
    named = os.environ.get("BREEDER_BIGCODEBENCH_ENV")
    return Path(named).expanduser().absolute() if named else cache_folder() / "bigcodebench"


def harness() -> Harness:
    """Return the harness that runs tests in the environment. Raise UserError if it is not built."""
    try:
        built = json.loads((folder() / _BUILT).read_bytes())
        check_format(built["format"], ENVIRONMENT_FORMAT, folder())
    except (OSError, ValueError):
        built = None
    if not (built and (python := folder() / "bin/python").exists()):
        raise UserError(
            f"BigCodeBench's tests need libraries that are not in {folder()}.\n"
            "`codebreeder eval.environment` puts them there: about 3.3 GB, once."
        )
    shown = sandbox.parts_of(str(folder()), built["base"])
    return Harness("unit_tests", str(python), tuple(shown), _PRELOADS, digest(built["contents"]))


def build(python: str | None = None, requirements: Path = REQUIREMENTS) -> None:
    """Create the virtual environment, and install the libraries and NLTK's corpora in it.

    Calling this again resumes an interrupted build.
    """
    interpreter, base = _interpreter(python)
    target, venv_python = folder(), str(folder() / "bin/python")
    with locked(target.with_name(f"{target.name}.lock")):
        if any(target.glob("*")) and not (target / "pyvenv.cfg").exists():
            raise UserError(
                f"{target} holds other files.\nSet BREEDER_BIGCODEBENCH_ENV to a new folder."
            )
        (target / _BUILT).unlink(missing_ok=True)
        say(f"Building {target}")
        # Resolve the interpreter's path, since a symlink to it would not be visible in the sandbox.
        _run(str(Path(interpreter).resolve()), "-m", "venv", str(target))
        _run(venv_python, "-m", "pip", "install", "--quiet", "--requirement", str(requirements))
        corpora = target / "lib/nltk_data"
        fetch = [
            venv_python,
            "-m",
            "nltk.downloader",
            "--quiet",
            "--exit-on-error",
            "-d",
            str(corpora),
        ]
        if not is_offline():
            subprocess.run([*fetch, *_CORPORA], stdin=subprocess.DEVNULL, capture_output=True)
        if not (corpus_names := sorted(path.name for path in corpora.glob("*/*"))):
            warn("NLTK's corpora were not downloaded, so the tasks that need them will be left out")
        frozen = subprocess.run(
            [venv_python, "-m", "pip", "freeze"], capture_output=True, text=True
        ).stdout
        contents = [*frozen.splitlines(), *corpus_names]
        write_json(
            target / _BUILT, {"format": ENVIRONMENT_FORMAT, "base": base, "contents": contents}
        )
    say("BigCodeBench can now be scored.")


def _interpreter(named: str | None) -> tuple[str, str]:
    """Return the path and the prefix of a Python on which the libraries install."""
    for name in (
        [named] if named else [sys.executable, *(f"python{number}" for number in _VERSIONS)]
    ):
        if shutil.which(name):
            described = subprocess.run([name, "-c", _DESCRIBE], capture_output=True, text=True)
            version, _, base = described.stdout.strip().partition(" ")
            if version in _VERSIONS:
                return f"{base}/bin/python{version}", base
    raise UserError(
        f"BigCodeBench's libraries need Python {' or '.join(_VERSIONS)}.\n"
        "Install one, or name it with --python PATH."
    )


def _run(*command: str) -> None:
    if subprocess.run(command, stdin=subprocess.DEVNULL).returncode:
        raise UserError(
            "The environment was not built; see above.\nThe same command resumes from here."
        )


def main() -> None:
    """Build the environment with the interpreter that `--python` names, or with one found here."""
    parser = argparse.ArgumentParser(prog="codebreeder eval.environment", description=__doc__)
    parser.add_argument("--python", help="an interpreter of version 3.10 or 3.11")
    with short_errors():
        build(parser.parse_args().python)


if __name__ == "__main__":
    main()
