"""Filters that keep an example only if it is in the wanted programming language, or parses."""

from dataclasses import dataclass
from functools import partial

from core.schema.record import Dropped, Sample
from synth.filters import BatchFilter, FilterContext, SampleFilter
from synth.parsing.languages import is_python
from synth.parsing.responses import code_in
from synth.parsing.syntax import LANGUAGES, syntax_error
from synth.runtime.component import InLanguage


@dataclass(frozen=True, kw_only=True)
class OnlyPython(SampleFilter):
    """Drops a sample that is about another programming language, as decided by `is_python`."""

    def drop_reason(self, sample: Sample) -> str | None:
        return None if is_python(sample) else "not Python"


@dataclass(frozen=True, kw_only=True)
class ValidSyntax(InLanguage, SampleFilter):
    """Drops an example that has no code in the language, or whose code has a syntax error."""

    def batch_filter(self, ctx: FilterContext) -> BatchFilter:
        def check(sample: Sample) -> Sample | Dropped:
            if not (code := code_in(sample.response, ctx.language)):
                return Dropped(sample, f"no {LANGUAGES[ctx.language].title} code")
            error = syntax_error(code, ctx.language)
            return Dropped(sample, "syntax error", error) if error else sample

        return partial(map, check)
