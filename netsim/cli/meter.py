"""Progress on standard error: a line that is redrawn, and only on a terminal."""

import contextlib
import sys
import threading
import time

QUIET_SECONDS = 1.5  # a short job shows no progress


class Meter:
    """A thread draws it, so it moves even in work that reports nothing."""

    def __init__(self) -> None:
        self._stage = "working"
        self._done = 0.0
        self._opened = time.monotonic()
        self._began = 0.0
        self._closed = threading.Event()
        self._painter: threading.Thread | None = None

    def open(self) -> None:
        if sys.stderr.isatty():
            self._painter = threading.Thread(target=self._paint, daemon=True)
            self._painter.start()

    def close(self) -> None:
        self._closed.set()
        if self._painter:
            self._painter.join()

    def begin(self, stage: str) -> None:
        """Name work of which the share that is done is not known."""
        self._stage, self._began = stage, 0.0

    def update(self, done: float) -> None:
        self._done, self._began = done, self._began or time.monotonic()

    def _line(self) -> str:
        now, done, began = time.monotonic(), self._done, self._began
        so_far = f"{_rough(now - self._opened)} so far"
        if not began:
            return f"{self._stage}, {so_far}"
        left = f"about {_rough((now - began) * (1 - done) / done)} left" if 0 < done < 1 else so_far
        return f"[{'#' * int(24 * done):.<24}] {done:4.0%}, {left}"

    def _paint(self) -> None:
        width = 0
        with contextlib.suppress(OSError):  # the terminal has gone
            while not self._closed.wait(0.2 if width else QUIET_SECONDS):
                line = self._line()
                # The cursor is left at the start, so that a message overwrites the line.
                print(line.ljust(width), end="\r", file=sys.stderr, flush=True)
                width = len(line)
            if width:
                print("\r" + " " * width, end="\r", file=sys.stderr, flush=True)


def _rough(seconds: float) -> str:
    if seconds < 90:
        return f"{seconds:.0f} s"
    return f"{seconds / 60:.0f} min" if seconds < 5400 else f"{seconds / 3600:.1f} h"
