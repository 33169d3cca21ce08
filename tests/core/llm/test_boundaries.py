"""Prompts end on a token boundary, with small tokenizers that split text as the real ones do."""

import asyncio
from contextlib import asynccontextmanager
from dataclasses import dataclass, field
from typing import Any

import pytest

from core.llm.client import Client
from core.llm.messages import INDENTED, Completion, Request
from core.llm.teacher import LocalTeacher, encode
from core.models.chat import ChatFormat
from core.schema.settings import NotHashed
from core.store.store import Store
from eval.benchmarks.basics import Basics
from eval.benchmarks.multipl_e import MultiplE
from eval.steps.generation import Generate
from tests.core.models.test_tokenizer import FAMILIES, write
from tests.support import benchmarks
from tests.support.commands import jsonl, rows

# SmolLM2 splits text as StarCoder2 does, and Llama 3 splits whitespace as Qwen does.
JOINS, APART = "starcoder2", ("qwen2.5-coder", "deepseek-coder", "codellama", "mixtral")
BODY = "    return 2 * x\n"


@dataclass(frozen=True, kw_only=True)
class Recites(LocalTeacher):
    """Continues any start of `text`, and ends at once if its tokens are not the start of that's."""

    text: str
    asked: NotHashed[Any] = field(default_factory=list, compare=False)

    @asynccontextmanager
    async def start(self):
        chat = ChatFormat(self.tokenizer_folder())

        async def complete(request):
            self.asked.append(request.text)
            prompt, whole = encode(chat, request), chat.text(self.text)
            is_known = prompt == whole[: len(prompt)]
            return Completion(self.text[len(request.text) :] * is_known)

        yield complete


@pytest.fixture(scope="module")
def models(tmp_path_factory):
    folders = {family: tmp_path_factory.mktemp("model") for family in (JOINS, *APART)}
    for family, folder in folders.items():
        write(folder, *FAMILIES[family])
    return {family: str(folder) for family, folder in folders.items()}


def replies(teacher, requests, workspace):
    async def asking():
        async with Client(teacher, workspace) as client:
            return [(await client.ask(one, n)).text for n, one in enumerate(requests)]

    return asyncio.run(asking())


@pytest.mark.parametrize("family", [JOINS, *APART])
def test_only_a_prompt_that_ends_inside_a_token_is_changed(family, models, tmp_path, workspace):
    task = {"name": "T", "prompt": "function f(x){\n", "tests": "f()", "stop_tokens": []}
    js = MultiplE(language="js", file=jsonl(tmp_path / "js.jsonl", [task]))
    library = benchmarks.library_task()
    bodies, definitions = [js.request(task, "prefilled")], []
    for one in (js, benchmarks.functions(tmp_path), benchmarks.custom(tmp_path)):
        bodies.append(one.request(one.tasks()["T"], "base"))
    for split in ("complete", "instruct"):
        bodies.append(benchmarks.BigCodeBench(split=split).request(library, "base"))
    for one in (Basics(), benchmarks.contests(tmp_path)):
        definitions.append(one.request(next(iter(one.tasks().values())), "base"))
    definitions.append(benchmarks.HumanEval().request(task, "prefilled"))

    teacher = Recites(model=models[family], text="")
    requests = bodies + definitions
    replies(teacher, requests, workspace)
    assert teacher.asked == [
        request.text[:-1] if family == JOINS and request in bodies else request.text
        for request in requests
    ]


@pytest.mark.parametrize("family", [JOINS, *APART])
@pytest.mark.parametrize("end", ["", "\n", "\n    "])
def test_a_response_continues_the_prompt_as_it_was_written(family, end, models, workspace):
    """Without the newline, as in the student's attempts, it is Qwen's token that is split."""
    rest = f"\n{BODY}".removeprefix(end)
    request = Request(text=f"def f(x):{end}", followed_by=f"\n{INDENTED}".removeprefix(end))
    teacher = Recites(model=models[family], text=request.text + rest)
    assert replies(teacher, [request], workspace) == [rest]


def test_of_the_cached_responses_only_those_to_a_faulty_prompt_are_replaced(
    models, tmp_path, monkeypatch, in_process
):
    functions = benchmarks.functions(tmp_path)
    engine = Recites(model=models[JOINS], text=benchmarks.PROMPT + BODY)
    step = Generate(engine=engine, benchmarks=(functions, Basics(subset=2)), prompting="base")

    def reply():
        (sample,) = rows(Store(tmp_path / "store").path(step.samples(functions)))
        return sample["reply"]

    with monkeypatch.context() as unhealed:
        unhealed.setattr(Generate, "version", 1)
        unhealed.setattr(Recites, "encoder", lambda _: None)
        assert reply() == "" and len(engine.asked) == 3
    assert reply() == BODY and engine.asked[3:] == [benchmarks.PROMPT[:-1]]
