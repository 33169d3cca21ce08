"""The `vllm` teacher, which runs vLLM's engine inside the step's process."""

import importlib.util
import os
import uuid
from collections.abc import AsyncIterator, Sequence
from contextlib import asynccontextmanager
from dataclasses import dataclass, field, fields, replace
from typing import Any, Self

from core.errors import UserError, suggest
from core.llm.messages import TOP_TOKENS, Completion, Request, chances_of
from core.llm.teacher import Engine, LocalTeacher, encode
from core.models import hub
from core.models.adapters import adapter_config, adapter_folder
from core.models.chat import ChatFormat
from core.models.loading import context_length
from core.models.shape import Shape
from core.models.tokenizer import saved_copy
from core.schema.settings import Count, NotHashed, Proportion
from core.system.hardware import Gpu, visible_gpus
from core.system.precision import Hardware

_LORA_RANKS = (8, 16, 32, 64, 128, 256, 320, 512)  # sizes for vLLM's `max_lora_rank`
_DEFAULT_UTILIZATION = 0.92  # vLLM's own
CONTEXT_GB = 1.0  # the CUDA context of a process, which is outside vLLM's part of the memory


@dataclass(frozen=True, kw_only=True)
class VllmTeacher(LocalTeacher):
    """A local model that is run by vLLM's async engine."""

    concurrency: NotHashed[Count] = 1024
    dtype: str = "auto"
    # The context length in tokens, capped at the model's own. None means the model's own.
    max_model_len: Count | None = 8192
    tensor_parallel: NotHashed[Count] = 1  # the number of GPUs
    gpu_memory_utilization: NotHashed[Proportion | None] = None  # None: a part of what is free
    enforce_eager: NotHashed[bool] = False
    prefix_caching: NotHashed[bool] = True
    # Further arguments for vLLM's engine. They may change the responses, so they are hashed.
    options: dict[str, Any] = field(default_factory=dict)

    def check(self) -> None:
        if not importlib.util.find_spec("vllm"):
            raise UserError(
                "vLLM is not installed.\nInstall it with `pip install '.[vllm]'`, or choose "
                "teacher=transformers (engine=transformers for evaluation)."
            )
        super().check()

    def on(self, hardware: Hardware) -> Self:
        """Return a copy that names the type that vLLM's "auto" means on `hardware`."""
        if self.dtype != "auto":
            return self
        is_half = hardware == "gpu" or hub.saved_dtype(self.model) == "float16"
        return replace(self, dtype="float16" if is_half else "bfloat16")

    def gpus(self) -> int:
        return self.tensor_parallel

    @property
    def chosen_utilization(self) -> float | None:
        """The fraction of each GPU's memory that the settings give to vLLM, if they give one."""
        chosen: float | None = self.options.get("gpu_memory_utilization")
        return chosen or self.gpu_memory_utilization

    def engine_arguments(self) -> dict[str, Any]:
        """Return the arguments for vLLM's `AsyncEngineArgs`."""
        from vllm.platforms import current_platform

        folder = hub.model_folder(self.model)
        arguments = {
            "model": str(folder),
            "dtype": self.dtype,
            "max_model_len": self.max_model_len and min(self.max_model_len, context_length(folder)),
            "tensor_parallel_size": self.tensor_parallel,
            "gpu_memory_utilization": self.utilization(),
            "enforce_eager": self.enforce_eager,
            "enable_prefix_caching": self.prefix_caching,
            "disable_log_stats": True,
            # On a CPU, vLLM 0.32 crashes in chunked prefill of a request that has a seed.
            "enable_chunked_prefill": False if current_platform.is_cpu() else None,
            **self._lora_options(),
            **self.options,
        }
        return {key: value for key, value in arguments.items() if value is not None}

    @asynccontextmanager
    async def start(self) -> AsyncIterator[Engine]:
        # FlashInfer's sampler is compiled with nvcc when the engine starts, and most nodes have no
        # nvcc. vLLM would not use it anyway, because every request has a seed.
        os.environ.setdefault("VLLM_USE_FLASHINFER_SAMPLER", "0")
        from vllm import AsyncEngineArgs, AsyncLLMEngine
        from vllm.lora.request import LoRARequest
        from vllm.usage.usage_lib import UsageContext

        chat = ChatFormat(self.tokenizer_folder())
        known = [argument.name for argument in fields(AsyncEngineArgs)]
        if unknown := [name for name in self.options if name not in known]:
            raise UserError(f"vLLM has no option {unknown[0]}.\n{suggest(unknown[0], known)}")
        # vLLM decodes with a tokenizer of its own, which must have the corrections of ours.
        with saved_copy(chat.tokenizer) as tokenizer:
            arguments = AsyncEngineArgs(**{"tokenizer": tokenizer} | self.engine_arguments())
            # With this context, vLLM sizes its batches for the GPU, as for offline inference.
            # Otherwise it allows only 128 sequences and 2,048 tokens.
            engine = AsyncLLMEngine.from_engine_args(
                arguments, usage_context=UsageContext.LLM_CLASS
            )
        loras = [
            LoRARequest(str(number), number, str(adapter_folder(adapter)))
            for number, adapter in enumerate(self.adapters, 1)
        ] or [None]
        try:
            yield lambda request: _complete(engine, chat, request, loras[request.checkpoint])
        finally:
            engine.shutdown()

    def utilization(self) -> float | None:
        """Return the chosen fraction of GPU memory, or else as much as is free.

        Raise UserError if that cannot even hold the weights.
        """
        if not (gpus := visible_gpus()[: self.tensor_parallel]):
            return self.gpu_memory_utilization
        total = min(gpu.gigabytes for gpu in gpus)
        fraction = self.chosen_utilization or max(0.01, gigabytes_for_engines(gpus) / total)
        shape = Shape.read(hub.model_folder(self.model))
        weights = shape.parameters * shape.weight_bytes / 1e9 / self.tensor_parallel
        # An option may quantize the weights, or move them elsewhere.
        if weights > fraction * total and not self.options:
            raise UserError(
                f"The weights of {self.model} take {weights:.1f} GB on each GPU, and vLLM can have "
                f"{fraction * total:.1f} of its {total:.1f} GB.\nRaise tensor_parallel, free the "
                "GPU of other programs and models, or choose a smaller model."
            )
        return fraction

    def _lora_options(self) -> dict[str, Any]:
        if not self.adapters:
            return {}
        rank = max(adapter_config(adapter)["r"] for adapter in self.adapters)
        return {
            "enable_lora": True,
            "max_loras": len(self.adapters),
            "max_lora_rank": next((size for size in _LORA_RANKS if size >= rank), rank),
        }


def gigabytes_for_engines(gpus: Sequence[Gpu], engines: int = 1, reserved_gb: float = 0) -> float:
    """Return the memory that vLLM's engines may take together on each of `gpus`.

    vLLM refuses to start if its part is not free, as when the GPU also drives a display.
    """
    free = min(gpu.free_gigabytes for gpu in gpus) - engines * CONTEXT_GB - reserved_gb
    return min(free, _DEFAULT_UTILIZATION * min(gpu.gigabytes for gpu in gpus))


async def _complete(engine: Any, chat: ChatFormat, request: Request, lora: Any) -> Completion:
    from vllm.sampling_params import RequestOutputKind, SamplingParams

    prompt = encode(chat, request)
    room = engine.model_config.max_model_len - len(prompt)
    if room <= 0:
        return Completion("", "too_long")
    parameters = SamplingParams(
        temperature=request.sampling.temperature,
        top_p=request.sampling.top_p,
        top_k=request.sampling.top_k or 0,
        max_tokens=min(request.sampling.max_tokens, room),
        seed=request.seed,
        stop=list(request.stop),
        stop_token_ids=chat.end_tokens,
        logprobs=TOP_TOKENS if request.wants_chances else None,
        output_kind=RequestOutputKind.FINAL_ONLY,
    )
    stream = engine.generate(
        {"prompt_token_ids": prompt}, parameters, uuid.uuid4().hex, lora_request=lora
    )
    last = [update async for update in stream][-1]
    output, cached = last.outputs[0], last.num_cached_tokens or 0
    if output.finish_reason not in ("stop", "length"):
        raise RuntimeError(f"vLLM ended a request with {output.finish_reason!r}")
    first_token_logprobs = output.logprobs[0].values() if output.logprobs else ()
    chances = chances_of((token.decoded_token, token.logprob) for token in first_token_logprobs)
    return Completion(
        output.text, output.finish_reason, len(prompt), len(output.token_ids), chances, cached
    )
