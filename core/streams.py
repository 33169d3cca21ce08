"""Running many streams of work at once while their results keep a fixed order."""

import asyncio
from collections.abc import AsyncIterator, Awaitable, Callable, Iterable
from typing import Any, TypeVar

from core.errors import UserError

T = TypeVar("T")
Stream = AsyncIterator[T] | Awaitable[T]
_NAME = "stream"
_END: Any = object()


async def together(
    streams: Iterable[Stream[T]], watch: Callable[[T], None] = lambda _: None
) -> AsyncIterator[T]:
    """All that the first stream gives, then all of the second's, and so on.

    `watch` sees each item as soon as it is made. If a stream is stopped by a UserError, such as a
    spent budget, what the others finish is still delivered before the error is raised.
    """

    async def drain(stream: Stream[T], queue: asyncio.Queue[T]) -> None:
        try:
            async for item in stream if isinstance(stream, AsyncIterator) else _single(stream):
                watch(item)
                queue.put_nowait(item)
        finally:
            queue.put_nowait(_END)

    running = []
    for stream in streams:
        queue: asyncio.Queue[T] = asyncio.Queue()
        running.append((asyncio.create_task(drain(stream, queue), name=_NAME), queue))
    stopped = None
    try:
        for task, queue in running:
            while (item := await queue.get()) is not _END:
                yield item
            try:
                await task
            except UserError as error:
                stopped = stopped or error
        if stopped:
            raise stopped
    finally:
        await _cancel([task for task, _ in running])


async def end_streams() -> None:
    """End the work of every `together` whose reader has left off, before its teachers go."""
    while left := [task for task in asyncio.all_tasks() if task.get_name() == _NAME]:
        await _cancel(left)


async def _cancel(tasks: list[asyncio.Task[None]]) -> None:
    for task in tasks:
        # After the turn in which it starts, or Python warns of work that was never awaited.
        task.get_loop().call_soon(task.cancel)
    await asyncio.gather(*tasks, return_exceptions=True)


async def _single(result: Awaitable[T]) -> AsyncIterator[T]:
    yield await result
