"""Loading and rendering prompts, which are YAML lists of chat messages with Jinja templates."""

import re
from collections.abc import Callable, Sequence
from functools import cache
from pathlib import Path
from typing import Any

import jinja2.meta
import yaml
from jinja2.sandbox import SandboxedEnvironment

from core.errors import UserError
from core.schema.record import Message
from synth.parsing.responses import fenced
from synth.parsing.syntax import LANGUAGES, CodeLanguage

BUILT_IN = Path(__file__).parent
# Shorter versions of some prompts, for a small teacher on a CPU, where every token takes time.
SHORT = BUILT_IN / "short"
# Prompts as the papers describe theirs: mostly zero-shot, and asking for long, explained answers.
PAPER = BUILT_IN / "paper"
# Versions for the other languages, of the prompts that changing a word would not adapt.
_NOT_PYTHON = BUILT_IN / "not_python"
_JINJA = SandboxedEnvironment(
    undefined=jinja2.StrictUndefined, trim_blocks=True, lstrip_blocks=True
)
_JINJA.filters["fenced"] = fenced


class Prompt:
    """A prompt template, loaded from `NAME.yaml` in the first of `folders` that has that file.

    Every template can use `language` and `fence`, such as "C++" and "cpp".
    """

    def __init__(self, name: str, folders: Sequence[Path], language: str | None = None) -> None:
        files = [folder / f"{name}.yaml" for folder in folders]
        self._file = next(filter(Path.is_file, files), None)
        if self._file is None:
            raise UserError(f"There is no prompt {name}.\nPut it at {files[0]}.")
        chosen = LANGUAGES[language or "python"]
        self._names = {"language": chosen.title, "fence": chosen.tags[0]}
        adapts = language and BUILT_IN in self._file.parents
        if adapts and language != "python" and (own := _NOT_PYTHON / f"{name}.yaml").is_file():
            self._file, adapts = own, False
        try:
            self.source = _turns(self._file.read_bytes())
            if adapts:
                self.source = _adapted(self.source, chosen)
            self._templates = [(role, _compiled(text)) for role, text in self.source]
        except (yaml.YAMLError, jinja2.TemplateError, KeyError, TypeError) as error:
            raise UserError(
                f"{self._file} is no prompt: {error}\n"
                "A prompt is a YAML list of messages, each with a role and a content."
            ) from None

    @property
    def size(self) -> int:
        """The length of the prompt's fixed text in bytes, without the values that are filled in."""
        return sum(len(re.sub(r"{[{%].*?[%}]}", "", text).encode()) for _, text in self.source)

    def render(self, **values: Any) -> tuple[Message, ...]:
        """Return the messages with `values` filled in. A value is never read as a template."""
        try:
            return tuple(
                Message(role=role, content=render(self._names | values).strip())
                for role, render in self._templates
            )
        except jinja2.TemplateError as error:
            raise UserError(
                f"{self._file}: {error}.\nIt may use: {', '.join(values | self._names)}."
            ) from None


@cache
def _turns(file: bytes) -> list[tuple[Any, str]]:
    return [(turn["role"], turn["content"]) for turn in yaml.safe_load(file)]


def _adapted(turns: list[tuple[Any, str]], language: CodeLanguage) -> list[tuple[Any, str]]:
    """Rewrite a built-in template for `language`. The values that fill it in stay as they are.

    A worked example whose response is in another language is left out, since a model would imitate
    it. The others stay unchanged: without them, a small judge forgets to give its verdict.
    """

    def translated(text: str) -> str:
        return text.replace("Python", language.title).replace("```python", f"```{language.tags[0]}")

    others = [other for other in LANGUAGES.values() if other is not language]
    rule = f"\nThe programming language is always {language.title}."
    system = [(role, translated(text) + rule) for role, text in turns if role == "system"]
    *examples, (role, request) = turns[len(system) :]
    kept = [
        turn
        for asked, answered in zip(examples[::2], examples[1::2], strict=True)
        if not any(other.is_named_in(answered[1]) for other in others)
        for turn in (asked, answered)
    ]
    return [*system, *kept, (role, translated(request))]


@cache
def _compiled(text: str) -> Callable[[dict[str, Any]], str]:
    """Compile one message's template into a function that renders it.

    Most messages, such as few-shot examples, have no variables, so they are rendered only once.
    """
    template = _JINJA.from_string(text)
    if jinja2.meta.find_undeclared_variables(_JINJA.parse(text)):
        template.globals = dict(template.globals)  # A ChainMap is slow to copy for each request.
        return template.render
    fixed = template.render()
    return lambda _: fixed
