"""The `transformers` teacher, which batches requests and runs on any device that torch supports."""

import asyncio
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager
from dataclasses import dataclass, replace
from functools import partial
from typing import TYPE_CHECKING, Any, Literal, Self

from core.errors import UserError
from core.llm.messages import Completion, Request
from core.llm.teacher import Engine, LocalTeacher
from core.models import hub
from core.models.adapters import with_adapters
from core.models.chat import ChatFormat
from core.models.loading import MODEL_THREAD, context_length, load_model
from core.schema.settings import Count, NotHashed
from core.system.hardware import torch_device
from core.system.precision import Hardware, has_bf16, is_gpu, this_hardware

if TYPE_CHECKING:
    from core.llm.local.packed_decoder import PackedDecoder
    from core.llm.local.padded_decoder import PaddedDecoder


@dataclass(frozen=True, kw_only=True)
class TransformersTeacher(LocalTeacher):
    """A local model that is run by transformers, with continuous batching where possible."""

    concurrency: NotHashed[Count] = 32  # the maximum batch size
    # "int8" means "qint8" on an x86 CPU, and "auto" on other hardware.
    dtype: Literal["auto", "bfloat16", "float16", "float32", "int8", "qint8"] = "auto"

    def on(self, hardware: Hardware) -> Self:
        """Return a copy that names the type in which it runs on `hardware`."""
        dtype: Any = self.dtype
        if dtype == "int8" and hardware.startswith("x86"):
            dtype = "qint8"
        elif dtype in ("auto", "int8"):
            without_bf16 = "float16" if is_gpu(hardware) else "float32"
            dtype = hub.saved_dtype(self.model) if has_bf16(hardware) else without_bf16
        return replace(self, dtype=dtype)

    def load(self, chat: ChatFormat) -> Any:
        """Load the model and its adapters onto the device, ready for inference."""
        from core.llm.local import cpu

        folder, device = hub.model_folder(self.model), torch_device()
        if (dtype := self.on(this_hardware()).dtype) == "qint8":
            if not cpu.has_int8_kernels():
                raise UserError(
                    "This build of torch has no int8 kernels.\n"
                    "Add hardware=cpu, with which dtype=int8 means float32."
                )
            model = with_adapters(load_model(folder, dtype=None), self.adapters)
            cpu.quantize(model, chat.text(cpu.CALIBRATION))
            return model
        model = with_adapters(load_model(folder, dtype), self.adapters).to(device)
        if device == "cpu":
            cpu.pack_weights(model, self.concurrency)
        return model.eval()

    def decoder(self, model: Any, chat: ChatFormat) -> "PackedDecoder | PaddedDecoder":
        """Return our decoder if it can run a loaded model, or else transformers' `generate`."""
        from core.llm.local.packed_decoder import FOR_CPU, FOR_GPU, PackedDecoder, can_pack
        from core.llm.local.padded_decoder import PaddedDecoder

        context = context_length(hub.model_folder(self.model))
        if not can_pack(model):
            return PaddedDecoder(model, chat, context)
        tuning = FOR_CPU if model.device.type == "cpu" else FOR_GPU
        return PackedDecoder(model, chat, context, tuning)

    @asynccontextmanager
    async def start(self) -> AsyncIterator[Engine]:
        chat = ChatFormat(self.tokenizer_folder())
        run = partial(asyncio.get_running_loop().run_in_executor, MODEL_THREAD)
        decoder = await run(lambda: self.decoder(self.load(chat), chat))
        arrivals: asyncio.Queue[Request] = asyncio.Queue()
        waiting: dict[int, asyncio.Future[Completion]] = {}

        async def decode() -> None:
            while True:
                new = [] if decoder.busy else [await arrivals.get()]
                if decoder.seconds_between_steps:
                    await asyncio.sleep(decoder.seconds_between_steps)
                new += [arrivals.get_nowait() for _ in range(arrivals.qsize())]
                for request, result in await run(decoder.step, new):
                    waiting.pop(id(request)).set_result(result)

        async def complete(request: Request) -> Completion:
            response: asyncio.Future[Completion] = asyncio.Future()
            waiting[id(request)] = response
            arrivals.put_nowait(request)
            either: list[asyncio.Future[Any]] = [response, decoding]
            await asyncio.wait(either, return_when=asyncio.FIRST_COMPLETED)
            if decoding.done():
                decoding.result()  # Re-raise the error that stopped the decoding loop.
            return response.result()

        decoding = asyncio.create_task(decode())
        try:
            yield complete
        finally:
            decoding.cancel()
