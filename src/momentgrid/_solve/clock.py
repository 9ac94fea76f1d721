"""The time that a solve has used, and the two ways in which it is cut short."""

import _thread
import math
import signal
import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from time import perf_counter
from typing import Any

from numba.core import event

_GRACE_SECONDS = 2.0
_GRACE_SHARE = 0.1
_POLL_SECONDS = 0.1


class Clock:
    """Seconds since construction, without those spent compiling or loading kernels."""

    def __init__(self, limit: float | None = None) -> None:
        self.limit = math.inf if limit is None else limit
        self._began = perf_counter()
        self._paused_at: float | None = None
        self._pauses = 0
        self._interrupted_at = math.inf

    def elapsed(self) -> float:
        return (self._paused_at or perf_counter()) - self._began

    def remaining(self) -> float:
        return 0.0 if self.stopped() else self.limit - self.elapsed()

    def stopped(self) -> str | None:
        if self._interrupted_at < math.inf:
            return "interrupt"
        return "time_limit" if self.elapsed() >= self.limit else None

    def interrupt(self) -> None:
        if self.stopped() is None:
            self._interrupted_at = self.elapsed()

    def pause(self) -> None:
        self._pauses += 1
        self._paused_at = self._paused_at or perf_counter()

    def resume(self) -> None:
        self._pauses -= 1
        if self._pauses == 0 and self._paused_at is not None:
            self._began += perf_counter() - self._paused_at
            self._paused_at = None

    @contextmanager
    def paused(self) -> Iterator[None]:
        self.pause()
        try:
            yield
        finally:
            self.resume()

    @contextmanager
    def skipping_compilation(self) -> Iterator[None]:
        """Numba holds its compiler's lock both to compile and to load from its cache."""
        with (
            event.install_listener("numba:compiler_lock", _Pauser(self)),
            event.install_listener("numba:compile", _Announcer()),
        ):
            yield

    @contextmanager
    def catching_interrupts(self) -> Iterator[None]:
        """Turn the first Ctrl-C into a request to stop, and raise KeyboardInterrupt if a request goes unheeded.

        Signals reach only the main thread, and a handler that the caller installed is left alone.
        """
        on_main_thread = threading.current_thread() is threading.main_thread()
        if not on_main_thread or signal.getsignal(signal.SIGINT) is not signal.default_int_handler:
            yield
            return
        finished = threading.Event()

        def handle(*_: Any) -> None:
            if finished.is_set():
                return
            if self.stopped() or self._pauses:
                raise KeyboardInterrupt
            self.interrupt()

        def watch() -> None:
            while not finished.wait(_POLL_SECONDS):
                deadline = min(self._interrupted_at, self.limit * (1 + _GRACE_SHARE))
                if self.elapsed() > deadline + _GRACE_SECONDS:
                    _thread.interrupt_main()
                    return

        watchdog = threading.Thread(target=watch, daemon=True)
        signal.signal(signal.SIGINT, handle)
        try:
            watchdog.start()
            yield
        finally:
            finished.set()
            watchdog.join()
            signal.signal(signal.SIGINT, signal.default_int_handler)


class _Pauser(event.Listener):
    """Numba's events reach the listeners of all threads, so each heeds only its own."""

    def __init__(self, clock: Clock) -> None:
        self._clock, self._thread = clock, threading.get_ident()

    def on_start(self, _: event.Event) -> None:
        if threading.get_ident() == self._thread:
            self._clock.pause()

    def on_end(self, _: event.Event) -> None:
        if threading.get_ident() == self._thread:
            self._clock.resume()


class _Announcer(event.Listener):
    def __init__(self) -> None:
        self._said, self._thread = False, threading.get_ident()

    def on_start(self, _: event.Event) -> None:
        if not self._said and threading.get_ident() == self._thread:
            self._said = True
            print("Compiling kernels for this machine. This happens once and takes under a minute.", file=sys.stderr)

    def on_end(self, _: event.Event) -> None:
        pass
