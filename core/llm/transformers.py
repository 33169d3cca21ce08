"""The `transformers` teacher, which batches requests and runs on any device that torch supports."""

import asyncio
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager
from dataclasses import dataclass
from functools import partial
from typing import TYPE_CHECKING, Any, Literal

from core.llm.messages import Completion, Request
from core.llm.teacher import Engine, LocalTeacher
from core.models import hub
from core.models.adapters import with_adapters
from core.models.chat import ChatFormat
from core.models.thread import MODEL_THREAD
from core.schema.settings import Count, NotHashed
from core.system.console import warn
from core.system.hardware import context_length, load_model, torch_device

if TYPE_CHECKING:
    from core.llm.decoder import Decoder
    from core.llm.packed_decoder import PackedDecoder
    from core.llm.plain_decoder import PlainDecoder


@dataclass(frozen=True, kw_only=True)
class TransformersTeacher(LocalTeacher):
    """A local model that is run by transformers, with continuous batching where possible."""

    concurrency: NotHashed[Count] = 32  # the maximum batch size
    # "int8" is for x86 CPUs. On other hardware it falls back to "auto".
    dtype: Literal["auto", "bfloat16", "float16", "float32", "int8"] = "auto"

    def load(self, chat: ChatFormat) -> Any:
        """Load the model and its adapters onto the device, ready for inference."""
        from core.llm import cpu, int8

        folder, device = hub.model_folder(self.model), torch_device()
        if self.dtype == "int8" and device == "cpu" and int8.has_int8_kernels():
            model = with_adapters(load_model(folder, dtype=None), self.adapters)
            int8.quantize(model, chat.text(int8.CALIBRATION))
            return model
        dtype = "auto" if self.dtype == "int8" else self.dtype
        model = with_adapters(load_model(folder, dtype), self.adapters).to(device)
        if device == "cpu":
            cpu.pack_weights(model, self.concurrency)
        return model.eval()

    def decoder(self, model: Any, chat: ChatFormat) -> "PackedDecoder | Decoder | PlainDecoder":
        """Return the fastest decoder that can run a loaded model."""
        from core.llm.decoder import Decoder
        from core.llm.packed_decoder import PackedDecoder, can_pack
        from core.llm.plain_decoder import PlainDecoder, has_only_attention

        context = context_length(hub.model_folder(self.model))
        if can_pack(model):
            return PackedDecoder(model, chat, context)
        if has_only_attention(model):
            return Decoder(model, chat, self.concurrency, context)
        warn("this model has layers other than attention, so it answers one request at a time")
        return PlainDecoder(model, chat, context)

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
