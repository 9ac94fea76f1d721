"""Solve the cases in processes on this machine.

The workers are plain subprocesses. A multiprocessing pool would run the caller's script again in each,
and would fail all of its cases when one worker dies.
"""

import os
import pickle
import queue
import signal
import subprocess
import sys
from collections.abc import Generator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import suppress

from momentgrid._sweep.study import Row, Study

_ATTEMPTS = 2
_SERVE = f"from {__name__} import serve; serve()"


def solve_locally(study: Study, values: Sequence[float], workers: int) -> Generator[list[list[Row]], None, None]:
    """Yield the rows of the cases as they finish, all that are ready at once."""
    crew = [_Worker() for _ in range(min(workers, len(values)))]
    idle: queue.SimpleQueue[_Worker] = queue.SimpleQueue()
    finished: queue.SimpleQueue[Future[list[Row]]] = queue.SimpleQueue()
    for worker in crew:
        idle.put(worker)

    def solve_case(value: float) -> list[Row]:
        worker = idle.get()
        try:
            return worker.rows(study, value)
        finally:
            idle.put(worker)

    threads = ThreadPoolExecutor(len(crew))
    try:
        for value in values:
            threads.submit(solve_case, value).add_done_callback(finished.put)
        left = len(values)
        while left:
            batch = [finished.get() for _ in range(max(finished.qsize(), 1))]
            left -= len(batch)
            yield [future.result() for future in batch]
    finally:
        threads.shutdown(wait=False, cancel_futures=True)
        for worker in crew:
            worker.dismiss()
        threads.shutdown()
        for worker in crew:
            worker.reap()


class _Worker:
    """A process that is started when it is needed, and again if it dies."""

    def __init__(self) -> None:
        self._process: subprocess.Popen[bytes] | None = None
        self._dismissed = False

    def rows(self, study: Study, value: float) -> list[Row]:
        for _ in range(_ATTEMPTS):
            with suppress(OSError, EOFError, pickle.UnpicklingError):
                process = self._process = self._process or _start()
                if self._dismissed:
                    break
                assert process.stdin and process.stdout
                process.stdin.write(pickle.dumps((study, value)))
                process.stdin.flush()
                return pickle.load(process.stdout)
            self.reap()
        return study.failure(value, f"the worker process died {_ATTEMPTS} times; the memory may have run out")

    def dismiss(self) -> None:
        """Cut short the case in hand, from any thread."""
        self._dismissed = True
        if process := self._process:
            process.kill()

    def reap(self) -> None:
        process, self._process = self._process, None
        if process:
            with suppress(OSError), process:
                process.kill()


def _start() -> "subprocess.Popen[bytes]":
    """In a session of its own, so that Ctrl-C reaches only the sweep, which then ends it."""
    return subprocess.Popen(
        [sys.executable, "-P", "-c", _SERVE],
        stdin=subprocess.PIPE,
        stdout=subprocess.PIPE,
        env=os.environ | {"PYTHONPATH": os.pathsep.join(filter(None, sys.path))},
        start_new_session=True,
    )


def serve() -> None:
    """A worker's life: answer requests until the sweep goes away."""
    signal.signal(signal.SIGINT, signal.default_int_handler)  # a background job inherits none; time limits need it
    with suppress(EOFError, BrokenPipeError), os.fdopen(os.dup(1), "wb") as replies:
        os.dup2(2, 1)  # whatever a library prints must stay out of the replies
        while True:
            study, value = pickle.load(sys.stdin.buffer)
            replies.write(pickle.dumps(study.rows(value)))
            replies.flush()
