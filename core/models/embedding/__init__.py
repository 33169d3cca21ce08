"""Embedding texts as unit vectors, with a cache in the store."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, ClassVar

import numpy as np
from numpy.typing import NDArray

from core.errors import UserError
from core.models import hub
from core.models.embedding import gte, sentence_models
from core.models.loading import MODEL_THREAD
from core.schema.settings import Count, NotHashed, cache_identity
from core.store.steps import Workspace
from core.system.console import Progress
from core.system.files import replacing
from core.system.hashing import digest
from core.system.locks import locked

Vectors = NDArray[np.float32]
_VECTORS_FORMAT = 1  # the version of the cache's format
_CHUNK = 4096  # texts per cache file


@dataclass(frozen=True, kw_only=True)
class Embedder(ABC):
    """The base class of embedding models. A subclass holds settings and implements `compute`."""

    holds_model: ClassVar[bool] = False  # True if the step's own process loads model weights

    @abstractmethod
    def compute(self, texts: Sequence[str]) -> Vectors:
        """Return one row per text, normalized to unit length."""

    def check(self) -> None:  # noqa: B027
        """Raise UserError if the model is unavailable. This runs before any step starts."""

    def download(self) -> None:  # noqa: B027
        """Download all that `compute` needs, so that it can then run without a network."""

    def gpu_gigabytes(self) -> float:
        """Return the GPU memory to leave free for `compute`, without loading the model."""
        return 0.0

    def embed(self, texts: Sequence[str], workspace: Workspace) -> Vectors:
        """Return the embeddings of `texts`, computing only the chunks that are not cached.

        They are cached like model responses, because a rounding difference on a rerun could change
        a later prompt.
        """
        folder = (
            workspace.journals / f"vectors-v{_VECTORS_FORMAT}-{digest(cache_identity(self))[:20]}"
        )
        chunks = []
        with Progress("embeddings", len(texts)) as progress:
            for start in range(0, len(texts), _CHUNK):
                chunk = list(texts[start : start + _CHUNK])
                if not (path := folder / f"{digest(chunk)}.npy").exists():
                    self._store(chunk, path)
                chunks.append(np.load(path))
                progress.update(start + len(chunk))
        return np.concatenate(chunks) if chunks else np.zeros((0, 1), np.float32)

    def _store(self, texts: Sequence[str], path: Path) -> None:
        with locked(path.with_suffix(".lock")):  # so that concurrent jobs use the same vectors
            if not path.exists():
                with replacing(path) as file:
                    np.save(file, self.compute(texts))


@dataclass(frozen=True, kw_only=True)
class SentenceEmbedder(Embedder):
    """An embedder that runs a sentence-transformers model."""

    holds_model = True

    model: hub.Model
    trust_remote_code: bool = False
    # Set for a model that requires `trust_remote_code`, so that `check` can fail early.
    needs_remote_code: NotHashed[bool] = False
    batch_size: NotHashed[Count] = 32

    def check(self) -> None:
        if self.needs_remote_code and not self.trust_remote_code:
            raise UserError(
                f"{self.model} runs code from its repository.\n"
                "Allow that with embedder.trust_remote_code=true, or take embedder=minilm."
            )
        hub.check_available(self.model)

    def download(self) -> None:
        folder = hub.model_folder(self.model)
        if self.trust_remote_code and not gte.native_config(folder):
            self._loaded()  # transformers downloads a model's code as it loads it.

    def gpu_gigabytes(self) -> float:
        return sentence_models.gpu_gigabytes(hub.model_folder(self.model))

    def compute(self, texts: Sequence[str]) -> Vectors:
        encodable = [text.encode(errors="replace").decode() for text in texts]
        vectors = MODEL_THREAD.submit(
            sentence_models.encode, self._loaded(), encodable, self.batch_size
        ).result()
        if not np.isfinite(vectors).all():
            raise UserError(
                f"{self.model} gave embeddings that are not numbers, as happens when a model's own "
                "code was written for transformers 4.\nChoose another, such as embedder=gte-large."
            )
        return vectors

    def _loaded(self) -> Any:
        folder = hub.model_folder(self.model)
        arguments = folder, self.trust_remote_code, hub.code_cache(folder)
        return MODEL_THREAD.submit(sentence_models.load, *arguments).result()
