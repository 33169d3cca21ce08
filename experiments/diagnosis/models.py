"""Checking a run's models: the tokenizers and templates of local ones, and the API servers."""

import re
from collections.abc import Iterator, Sequence
from functools import partial

from core.errors import UserError, suggest
from core.llm.api import ApiTeacher
from core.llm.api.failures import Failure, classify
from core.llm.api.listing import listing_of
from core.llm.teacher import LocalTeacher
from core.models.chat import Prompting
from core.models.diagnosis import examine_chat_template, examine_tokenizer
from core.store.steps import Step, parts_of
from experiments.diagnosis.findings import Finding, tried
from influence.settings import ForwardConfig
from train.settings import Student

_NAMES_TO_SUGGEST = 20  # A longer listing is not printed.


def tokenizer_findings(steps: Sequence[Step]) -> Iterator[Finding]:
    """Examine each local language model's tokenizer and template. No weights are downloaded."""
    promptings: dict[str, dict[Prompting, None]] = {}
    for part in (part for step in steps for part in parts_of(step)):
        if isinstance(part, Student | ForwardConfig | LocalTeacher) and isinstance(part.model, str):
            own = {} if isinstance(part, LocalTeacher) else {part.prompting: None}
            promptings.setdefault(part.model, {}).update(own)
    for model, used in promptings.items():
        yield _about(model, finding := tried("tokenizer", partial(examine_tokenizer, model)))
        for prompting in (used or {"auto": None}) if finding.status == "ok" else ():
            yield _about(model, tried("template", partial(examine_chat_template, model, prompting)))


def server_findings(steps: Sequence[Step]) -> Iterator[Finding]:
    """Ask each API server for its models, which is free, and look for the teacher's among them."""
    parts = (part for step in steps for part in parts_of(step) if isinstance(part, ApiTeacher))
    for teacher in {(one.model, one.urls, one.api_key_env): one for one in parts}.values():
        try:
            teacher.check()
        except UserError as error:
            yield Finding("problem", "server", str(error))
        else:
            yield from (_listed(teacher, url) for url in teacher.urls)


def _listed(teacher: ApiTeacher, url: str) -> Finding:
    listing, model = listing_of(url, teacher.http_headers()), teacher.model
    answer = teacher.quote(f"{listing.status or ''} {listing.text}")
    if classify(listing.status, listing.text) is Failure.KEY:
        if listing.status == 403 or re.search("scope|permission", listing.text, re.I):
            text = f"{url} lists no models for this key: {answer}\nsmoke=true sends real requests."
            return Finding("warning", "server", text)
        remedy = f"Put a valid key in {teacher.api_key_env}."
        return Finding("problem", "server", f"{url} refuses the key: {answer}\n{remedy}")
    if not (models := listing.models):
        remedy = "Check base_url, which usually ends in /v1. smoke=true sends real requests."
        return Finding("warning", "server", f"{url} lists no models: {answer}\n{remedy}")
    if not teacher.quirks.names_models:
        return Finding("ok", "server", f"{url} answers. Only a request can test a deployment.")
    if (entry := models.get(model, models.get(f"{model}:latest"))) is None:
        hint = teacher.quote(suggest(model, models))
        if hint.startswith("Choose") and len(models) > _NAMES_TO_SUGGEST:
            hint = "Check the teacher's model."
        # A hosted API may serve aliases that it does not list, and llama.cpp takes any name.
        lenient = teacher.quirks.domain or teacher.provider_name == "llamacpp"
        text = f"{url} does not list {model}.\n{hint}"
        return Finding("warning" if lenient else "problem", "server", text)
    if day := entry.get("shutdown_date"):
        text = f"{url} serves {model} only until {teacher.quote(str(day))}.\nFinish before then."
        return Finding("warning", "server", text)
    return Finding("ok", "server", f"{url} serves {model}.")


def _about(model: str, finding: Finding) -> Finding:
    return finding if model in finding.text else finding._replace(text=f"{model}: {finding.text}")
