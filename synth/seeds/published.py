"""The seeds that the papers used, where those are public."""

import http.client
import json
import urllib.request
from dataclasses import dataclass
from typing import Literal

from core.data.writer import DATA, SampleWriter
from core.errors import UserError, short_message
from core.schema.record import Sample
from core.store.steps import Output, Step, Summary, Workspace
from core.system.downloads import is_offline, refuse_download
from core.system.hashing import digest
from synth.seeds.drawing import Draw, SeedPart
from synth.seeds.sources import HubRows

Published = Literal["leetcode", "stack_functions"]
SEED_TYPES = {"leetcode": "instructions", "stack_functions": "snippets"}
# Genetic-Instruct starts from 512 of these 2,048 questions (Apache-2.0), and does not say which.
_LEETCODE, _LEETCODE_SEEDS = "TigerResearch/tigerbot-kaggle-leetcodesolutions-en-2k", 512
_FUNCTIONS = 5000
_FUNCTIONS_URL = (
    "https://raw.githubusercontent.com/CodeLLM-Research/Tree-of-Evolution/"
    "0e179c9090089373e0a7dc37c1db91fea7fbfeb1/data/seed.function.5k.json"
)
_FUNCTIONS_DIGEST = "e1a73dc934c587fecd9a61f8fae53ba2"  # of the list of their texts
_PATIENCE_SECONDS = 20


def published_seeds(name: Published, limit: int | None, seed: int) -> Output:
    """Return the file of at most `limit` of a paper's seeds. `seed` decides any random choice."""
    if name == "stack_functions":
        return StackFunctions(size=min(limit or _FUNCTIONS, _FUNCTIONS)).output(DATA)
    questions = HubRows(dataset=_LEETCODE).output(DATA)
    part = SeedPart(size=min(limit or _LEETCODE_SEEDS, _LEETCODE_SEEDS))
    return Draw(data=questions, part=part, seed=seed).output(DATA)


@dataclass(frozen=True, kw_only=True)
class StackFunctions(Step):
    """Downloads Tree-of-Evolution's seeds: 5,000 documented functions of The Stack (Apache-2.0)."""

    name = "fetch"
    downloads = True

    size: int = _FUNCTIONS  # how many of them to keep

    def check(self) -> None:
        if is_offline():
            raise _unavailable_error("HF_HUB_OFFLINE is set")
        refuse_download(_FUNCTIONS_URL)

    def run(self, workspace: Workspace) -> Summary:
        self.check()
        try:
            with urllib.request.urlopen(_FUNCTIONS_URL, timeout=_PATIENCE_SECONDS) as response:
                rows = [(str(row["id"]), row["content"]) for row in json.load(response)]
        except (OSError, http.client.HTTPException, LookupError, TypeError, ValueError) as error:
            raise _unavailable_error(short_message(error)) from None
        if digest([text for _, text in rows]) != _FUNCTIONS_DIGEST:
            raise _unavailable_error("what came is not the published file")
        with SampleWriter(workspace.folder) as writer:
            for id_, text in rows[: self.size]:
                writer.add(Sample(id=id_, snippet=text))
        return writer.counts()


def _unavailable_error(reason: str) -> UserError:
    return UserError(
        f"Tree-of-Evolution's seeds cannot be downloaded: {reason}.\n"
        f"Save {_FUNCTIONS_URL} yourself, and add seeds=FILE."
    )
