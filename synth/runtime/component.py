"""The base class of methods and filters, which gives them roles, prompts and embedders."""

import ast
import inspect
from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import dataclass
from importlib.util import resolve_name
from pathlib import Path
from typing import Any, ClassVar, Literal

from core import sandbox
from core.errors import UserError
from core.llm.messages import Sampling
from core.models.embedding import Embedder
from core.schema.settings import HashedIfSet, NotHashed, fields_of
from core.system.hashing import digest, file_digest
from core.system.import_path import PACKAGES, is_ours
from synth.parsing.syntax import LanguageName
from synth.prompts import BUILT_IN, PAPER, SHORT, Prompt
from synth.runtime.demand import Demand, Workload
from synth.runtime.execution import harness_for

_LIBRARY_FOLDERS = ("site-packages", "dist-packages")


@dataclass(frozen=True, kw_only=True)
class LLMComponent:
    """The settings of a method or a filter, which may send prompts to a teacher.

    Each field of type `Sampling` defines a role of that name, such as `coder` or `judge`. A role
    uses the default teacher unless `teachers.ROLE=` gives it another.
    """

    prompt_names: ClassVar[tuple[str, ...]] = ()  # the prompt files that it uses, without `.yaml`
    # Raise this when the code gives other output for the same settings, so that stored steps rerun.
    code_version: ClassVar[int] = 1

    # Whether it runs code, so that a missing sandbox or compiler is reported before the first
    # request. A user's class counts as well if its source mentions `ctx.run_code`.
    runs_code: ClassVar[bool] = False
    # True if its own prompts hold the docs of the run's library. Any other's get them added.
    knows_library: ClassVar[bool] = False

    # A folder whose files replace the prompts of the same names, or `short` for the built-in set.
    prompts: NotHashed[str | None] = None
    # Which built-in prompts to use: short ones with worked examples, or the papers' long ones.
    prompt_set: NotHashed[Literal["examples", "paper"]] = "examples"

    def roles(self) -> dict[str, Sampling]:
        """Return the sampling settings of each role, by the role's name."""
        return {name: v for name, v in fields_of(self).items() if isinstance(v, Sampling)}

    def embedders(self) -> list[Embedder]:
        """Return the embedding models among the fields."""
        return [value for value in fields_of(self).values() if isinstance(value, Embedder)]

    def demand(self, work: Workload) -> Iterator[Demand]:
        """Yield the requests that `plan=true` should expect: by default, one a role and example."""
        for role in self.roles():
            yield Demand(role, "", work.answers, work.example_tokens, work.answer_tokens)

    def check_settings(self) -> None:
        """Raise `UserError` if the settings cannot work. This runs before any step starts."""
        self.load_prompts()
        if self.runs_code or any(".run_code(" in text for text in self._users_code()):
            sandbox.check()
        if self.runs_code:
            harness_for(self.chosen_language() or "python")

    def chosen_language(self) -> LanguageName | None:
        """Return the programming language that the user asked for, if any."""
        return None

    def load_prompts(self) -> dict[str, Prompt]:
        """Load each prompt of `prompt_names` from the first of these places that has it.

        1. The folder that the `prompts` setting names.
        2. A folder `prompts/` beside the module that defines the class.
        3. The short built-in prompts, if `prompts=short`.
        4. The papers' prompts, if `prompt_set=paper`.
        5. The built-in prompts with examples.

        A built-in prompt is adapted to the chosen language.
        """
        folders = [module.with_name("prompts")] if (module := self._module()) else []
        if self.prompts == SHORT.name and not Path(self.prompts).is_dir():
            folders.append(SHORT)
        elif self.prompts:
            folders.insert(0, Path(self.prompts).expanduser())
            if not any((folders[0] / f"{name}.yaml").is_file() for name in self.prompt_names):
                raise UserError(
                    f"prompts={self.prompts} holds none of the prompts that are used.\n"
                    f"They are: {', '.join(f'{name}.yaml' for name in self.prompt_names)}. "
                    "To choose a built-in set, write prompts=paper or prompts=examples."
                )
        folders += [PAPER, BUILT_IN] if self.prompt_set == "paper" else [BUILT_IN]
        return {name: Prompt(name, folders, self.chosen_language()) for name in self.prompt_names}

    def fingerprint(self) -> Any:
        """Return a hash of the prompts and the code, which goes into the step's key.

        Built-in code counts by its `code_version`, so editing a comment reruns nothing. A user's
        own class has nobody to raise that number, so it counts by its source too.
        """
        code = "\0".join(self._users_code())
        prompts = {name: prompt.source for name, prompt in self.load_prompts().items()}
        return digest(code, prompts, *([self.code_version] if self.code_version > 1 else []))

    def further_inputs(self) -> list[tuple[str, Callable[[str], str]]]:
        is_folder = self.prompts and Path(self.prompts).expanduser().is_dir()
        return [(self.prompts, _prompts_digest)] if self.prompts and is_folder else []

    def _users_code(self) -> list[str]:
        """Return the texts of the user's modules that make up this class. A built-in has none."""
        module = None if is_ours(type(self)) else self._module()
        return user_sources(type(self).__module__, module) if module else []

    def _module(self) -> Path | None:
        with suppress(OSError, TypeError):  # A notebook's class has no file.
            path = Path(inspect.getfile(type(self)))
            return path if path.is_file() else None
        return None


@dataclass(frozen=True, kw_only=True)
class InLanguage(LLMComponent):
    """The settings of a method or a filter that can work in any of the programming languages."""

    # None means Python, but most methods also keep an answer in a language that its task names.
    language: HashedIfSet[LanguageName | None] = None

    def chosen_language(self) -> LanguageName | None:
        # A user's subclass may have a `language` field of its own, with another meaning.
        is_ours = (
            self.__dataclass_fields__["language"] is InLanguage.__dataclass_fields__["language"]
        )
        return self.language if is_ours else None


def user_sources(name: str, file: Path) -> list[str]:
    """Return the text of the module `name` in `file`, and then of the user's that it imports.

    Those are the modules under the folder from which `name` is imported or, if it is installed
    among libraries, in its own package. Indirect imports count, and so do those inside a function.
    """
    root = file.parents[name.count(".") + (file.name == "__init__.py")]

    def is_users(imported: str) -> bool:
        package = imported.partition(".")[0]
        if root.name in _LIBRARY_FOLDERS:
            return package == name.partition(".")[0]
        return package not in (*PACKAGES, "codebreeder")

    texts: dict[Path, str] = {}

    def visit(path: Path) -> None:
        if path in texts or not path.is_file():
            return
        texts[path] = path.read_text(encoding="utf-8", errors="replace")
        package = ".".join(path.relative_to(root).parts[:-1])
        for imported in filter(is_users, _imports(path.read_bytes(), package)):
            stem = root.joinpath(*imported.split("."))
            visit(stem / "__init__.py")
            visit(stem.with_suffix(".py"))

    visit(file)
    return list(texts.values())


def _imports(code: bytes, package: str) -> Iterator[str]:
    """Yield every name in the imports of `code` that may be a module, made absolute."""
    try:
        tree = ast.parse(code)
    except SyntaxError:  # Python reports it, if the module is ever imported.
        return
    for node in ast.walk(tree):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            with suppress(ImportError):  # a relative import outside a package
                yield (base := resolve_name("." * node.level + (node.module or ""), package))
                yield from (f"{base}.{alias.name}" for alias in node.names)


def _prompts_digest(folder: str) -> str:
    return digest([*map(file_digest, sorted(Path(folder).expanduser().rglob("*.yaml")))])
