"""The threads of one solve: ours, which run kernels free of the GIL, and those of BLAS."""

import os
import threading
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from functools import cache
from queue import SimpleQueue
from typing import Any, Self, TypeVar

from threadpoolctl import ThreadpoolController

Part = TypeVar("Part")
Answer = TypeVar("Answer")


def available_cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


class Team:
    """The calling thread and ``size - 1`` others. An iteration hands over work a dozen times, too often for a pool."""

    def __init__(self, size: int) -> None:
        self.size = size
        self._channels: list[tuple[SimpleQueue, SimpleQueue]] = [
            (SimpleQueue(), SimpleQueue()) for _ in range(size - 1)
        ]

    def __enter__(self) -> Self:
        for channel in self._channels:
            threading.Thread(target=_serve, args=channel, daemon=True, name="momentgrid-sdp").start()
        return self

    def __exit__(self, *_: object) -> None:
        for requests, _replies in self._channels:
            requests.put(None)

    def map(self, work: Callable[[Part], Answer], parts: Sequence[Part]) -> list[Answer]:
        """At most one part for each thread."""
        for (requests, _), part in zip(self._channels, parts[1:], strict=False):
            requests.put((work, part))
        answers = [work(part) for part in parts[:1]]
        for _, replies in self._channels[: max(len(parts) - 1, 0)]:
            answers.append(replies.get())
            if isinstance(answers[-1], Exception):
                raise answers[-1]
        return answers


def _serve(requests: SimpleQueue, replies: SimpleQueue) -> None:
    for work, part in iter(requests.get, None):
        try:
            replies.put(work(part))
        except Exception as error:
            replies.put(error)


@cache
def _blas() -> ThreadpoolController:
    return ThreadpoolController().select(user_api="blas")


_lock = threading.Lock()
_limits: list[Any] = []


@contextmanager
def blas_threads(count: int) -> Iterator[None]:
    """The limit holds for the whole process. When solves overlap, the last to end restores what the first found."""
    with _lock:
        _limits.append(_blas().limit(limits=count))
    try:
        yield
    finally:
        with _lock:
            _limits.pop().restore_original_limits()
