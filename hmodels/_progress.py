"""One line of progress, which stays out of the way until work proves slow.

A call opens the line with ``watching``. Any loop within it, however deep, can put
its name and count there with ``stage``; the outermost stage has the line. A
thread redraws it, so the clock runs even during one long factorisation.
"""

import sys
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, ExitStack, contextmanager, suppress
from contextvars import ContextVar
from typing import Any

from hmodels._errors import ArgumentError

_PATIENCE = 2.0  # seconds
_REDRAW = 0.25


class _Line:
    def __init__(self, label: str, patience: float) -> None:
        self.label = label
        self.total: int | None = None
        self.done: int | None = None  # None between stages
        self._opened = self._staged = time.monotonic()
        self._patience, self._width = patience, 0
        self._lock, self._closed = threading.Lock(), threading.Event()
        with suppress(RuntimeError):  # a platform without threads
            threading.Thread(target=self._keep_drawing, daemon=True).start()

    def show(self, label: str, total: int | None, done: int | None) -> None:
        with self._lock:
            self.label, self.total, self.done = label, total, done
            self._staged = time.monotonic()
        if done is not None:
            self._draw()

    def advance(self, steps: int = 1) -> None:
        self.done = (self.done or 0) + steps

    def close(self) -> None:
        with self._lock:
            self._closed.set()
            if self._width:
                self._write("")
                print(end="\r", file=sys.stderr, flush=True)

    def _keep_drawing(self) -> None:
        while not self._closed.wait(_REDRAW):
            self._draw()

    def _draw(self) -> None:
        with self._lock:
            now = time.monotonic()
            if not self._closed.is_set() and now - self._opened >= self._patience:
                self._write(self._text(now))

    def _text(self, now: float) -> str:
        from tqdm import tqdm

        if self.total:
            elapsed = now - self._staged
            return tqdm.format_meter(
                self.done or 0, self.total, elapsed, 72, self.label, ascii=" #"
            )
        steps = f": {self.done} steps" if self.done else ""
        return f"{self.label}{steps} [{tqdm.format_interval(now - self._opened)}]"

    def _write(self, text: str) -> None:
        print("\r" + text.ljust(self._width), end="", file=sys.stderr, flush=True)
        self._width = len(text)


# Unset outside any call, and None within one that shows nothing.
_line: ContextVar[_Line | None] = ContextVar("line")


def check_progress(progress: Any) -> None:
    if not (isinstance(progress, bool) or progress == "auto"):
        raise ArgumentError(
            f"progress must be True, False or 'auto', not {progress!r}."
        )


@contextmanager
def watching(progress: bool | str, label: str = "Fitting") -> Iterator[None]:
    """Show the progress of all that runs within. The outermost call decides."""
    check_progress(progress)
    outer = _line.get(False)
    if outer or (outer is None and progress is not True):
        yield
        return
    watched = "ipykernel" in sys.modules or getattr(sys.stderr, "isatty", bool)()
    with ExitStack() as stack:
        line = None
        if progress is True or (progress and watched):
            line = _Line(label, 0.0 if progress is True else _PATIENCE)
            stack.callback(line.close)
        stack.callback(_line.reset, _line.set(line))
        yield


@contextmanager
def progress_bar(
    progress: bool | str, label: str, total: int | None
) -> Iterator[Callable[..., Any]]:
    """Yield a function to call as each of ``total`` steps ends."""
    with watching(progress, label):
        line = _line.get()
        if line is None or line.done is not None:
            yield lambda steps=1: None
            return
        before = line.label
        line.show(label, total, 0)
        try:
            yield line.advance
        finally:
            line.show(before, None, None)


def stage(
    label: str, total: int | None = None
) -> AbstractContextManager[Callable[..., Any]]:
    """A ``progress_bar`` for a loop that leaves the choice to its callers."""
    return progress_bar("auto", label, total)
