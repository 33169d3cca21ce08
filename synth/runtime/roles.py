"""Assigning a teacher to each role of a step, and opening the clients for those teachers."""

from collections.abc import AsyncIterator, Iterable, Mapping, Sequence
from contextlib import AsyncExitStack, asynccontextmanager
from dataclasses import dataclass, field, replace
from typing import Any

from core.errors import Stopped
from core.llm.client import Client
from core.llm.local.gpu_sharing import sharing_gpus
from core.llm.messages import Request
from core.llm.teacher import LocalTeacher, Teacher
from core.models.embedding import Embedder, SentenceEmbedder
from core.store.sharding import Needs
from core.store.steps import Source, Workspace
from core.system.streams import end_streams
from synth.runtime.component import LLMComponent
from synth.runtime.usage import UsageTracker

# The role of the model that is to be trained. It is no teacher, so its tokens count in no budget.
STUDENT = "student"
_EMBEDDER_GB = 4  # for an embedder that loads a model and does not say how large that is


@dataclass(frozen=True)
class RoleModels:
    """All the models that one step uses: a teacher for each role, and the embedders."""

    teachers: dict[str, Teacher] = field(default_factory=dict)
    embedders: tuple[Embedder, ...] = ()

    @classmethod
    def of(
        cls, components: Iterable[LLMComponent], teacher: Teacher, by_role: Mapping[str, Teacher]
    ) -> "RoleModels":
        """Give each role of `components` its teacher from `by_role`, or else the default one."""
        components = list(components)
        return cls(
            {
                role: by_role.get(role, teacher)
                for component in components
                for role in component.roles()
            },
            tuple(embedder for component in components for embedder in component.embedders()),
        )

    @property
    def holds_model(self) -> bool:
        """Whether any of the models is loaded into the step's own process."""
        return any(member.holds_model for member in self._members())

    @property
    def needs(self) -> Needs:
        """The hardware that the step needs. Local models are loaded together, on the same GPUs."""
        gpus = max([1, *(teacher.gpus() for teacher in self.teachers.values())])
        return Needs("model", gpus) if self.holds_model else Needs()

    @property
    def simulated(self) -> bool:
        return any(teacher.simulated for teacher in self.teachers.values())

    def models(self) -> list[Source]:
        """Return the name or path of each model that runs locally."""
        return [
            member.model
            for member in self._members()
            if isinstance(member, LocalTeacher | SentenceEmbedder)
        ]

    def check(self, components: Iterable[LLMComponent] = ()) -> None:
        """Raise UserError if a model is unavailable, or cannot sample as a role of these asks."""
        for member in self._members():
            member.check()
        for component in components:
            for role, sampling in component.roles().items():
                self.teachers[role].prepared(Request(sampling=sampling))

    @asynccontextmanager
    async def clients(self, workspace: Workspace) -> AsyncIterator[dict[str, Client]]:
        """Open a client for each distinct teacher, and yield the clients by role.

        Roles with the same teacher share its engine, concurrency limit and budget. Local models
        share the GPU's memory.
        """
        if [*self.teachers] == [STUDENT] and self.holds_model:
            workspace = replace(workspace, account=None)
        teachers = self._distinct_teachers()
        sharing = sharing_gpus(teachers, embedder_gigabytes(self.embedders))
        refusals: list[Stopped] = []
        async with AsyncExitStack() as stack:
            clients = [
                await stack.enter_async_context(Client(teacher, workspace, refusals))
                for teacher in sharing
            ]
            stack.push_async_callback(end_streams)
            yield {
                role: clients[teachers.index(teacher)] for role, teacher in self.teachers.items()
            }

    async def billed(self, workspace: Workspace) -> dict[str, dict[str, Any]]:
        """Return the usage that the step of `workspace` has paid for so far, by role."""
        async with self.clients(workspace) as clients:
            return UsageTracker(workspace.key).usage(clients)

    def _distinct_teachers(self) -> list[Teacher]:
        teachers = list(self.teachers.values())
        return [
            teacher for number, teacher in enumerate(teachers) if teacher not in teachers[:number]
        ]

    def _members(self) -> list[Teacher | Embedder]:
        return [*self._distinct_teachers(), *self.embedders]


def embedder_gigabytes(embedders: Sequence[Embedder]) -> float:
    """Return the GPU memory to leave free for `embedders`, counting equal ones once."""
    return sum(
        embedder.gpu_gigabytes() or _EMBEDDER_GB
        for number, embedder in enumerate(embedders)
        if embedder.holds_model and embedder not in embedders[:number]
    )
