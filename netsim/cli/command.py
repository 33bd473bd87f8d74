"""What every command does round its work: errors, Ctrl-C, progress, and printing."""

import contextlib
import io
import signal
import sys
import threading
import time
from pathlib import Path
from types import TracebackType
from typing import TYPE_CHECKING, Any, Self

import typer

from netsim.errors import InputError
from netsim.output.words import printable

if TYPE_CHECKING:
    from netsim.results.result import Result
    from netsim.scenario.scenario import Scenario

QUIET_SECONDS = 1.5  # a short job shows no progress


def tell(message: str) -> None:
    print(printable(message), file=sys.stderr)


class Command:
    """A `with` block for a command's work. It refuses a bad `--out` before the work begins."""

    def __init__(
        self,
        as_json: bool = False,
        out: Path | None = None,
        format: str = "csv",
        plots: str = "png",
    ) -> None:
        self.as_json, self.out, self.format, self.plots = as_json, out, format, plots
        self.on_interrupt = "Stopped. Nothing was written."
        self._interrupted = False
        self._began = self._shown = 0.0
        self._cleanup = contextlib.ExitStack()

    def __enter__(self) -> Self:
        if isinstance(sys.stdout, io.TextIOWrapper):
            sys.stdout.reconfigure(errors="backslashreplace")
        if threading.current_thread() is threading.main_thread():
            self._cleanup.callback(
                signal.signal, signal.SIGINT, signal.signal(signal.SIGINT, self._stop)
            )
        try:
            if self.out is not None:
                from netsim.output import files

                files.check_free(self.out)
            from netsim.output.folder import check_options

            check_options(self.format, self.plots)
        except BaseException as error:
            self.__exit__(type(error), error, None)
            raise
        return self

    def __exit__(self, kind: Any, error: BaseException | None, trace: TracebackType | None) -> None:
        self._cleanup.close()
        self._clear_progress()
        if error is not None and (self._interrupted or isinstance(error, KeyboardInterrupt)):
            tell(self.on_interrupt)
            raise typer.Exit(130)
        if isinstance(error, InputError | MemoryError):
            ran_out = "this machine ran out of memory. Use fewer nodes or replications."
            tell(f"error: {error if isinstance(error, InputError) else ran_out}")
            raise typer.Exit(2)

    def _stop(self, *_: object) -> None:
        # The compiler can swallow an exception raised inside it, so `progress` raises it again.
        self._interrupted = True
        raise KeyboardInterrupt

    def load(self, path: Path, assignments: list[str] | None) -> "Scenario":
        from netsim.scenario import changes
        from netsim.scenario.scenario import load

        pairs = [changes.split_assignment(text, "--set") for text in assignments or ()]
        return load(path, {key: changes.parse_value(value) for key, value in pairs})

    def progress(self, done: float) -> None:
        """One line that is redrawn on a terminal; in a log, a new line now and then."""
        if self._interrupted:
            raise KeyboardInterrupt
        now = time.monotonic()
        self._began = self._began or now
        spent, live = now - self._began, sys.stderr.isatty()
        if spent < QUIET_SECONDS or now - self._shown < (0.2 if live else max(2, spent / 4)):
            return
        self._shown = now
        left = (
            f", about {_rough(spent * (1 - done) / done)} left"
            if done > 0
            else f", {_rough(spent)} so far"
        )
        bar = ("#" * int(24 * done)).ljust(24, ".")
        print(
            "\r" * live + f"[{bar}] {done:4.0%}{left}".ljust(60),
            end="" if live else "\n",
            file=sys.stderr,
            flush=True,
        )

    def _clear_progress(self) -> None:
        if self._shown and sys.stderr.isatty():
            print("\r" + " " * 60 + "\r", end="", file=sys.stderr)
        self._shown = 0.0

    def finish(self, result: "Result[Any]") -> None:
        """Save the result if asked to, and print it."""
        from netsim.output import folder

        self._clear_progress()
        if self._interrupted:
            raise KeyboardInterrupt
        if self.out is not None:
            folder.save(result, self.out, format=self.format, plots=self.plots)
            self.on_interrupt = f"Stopped. The results are in {self.out}."
        if self.as_json:
            print(folder.to_json(result.summary), end="", flush=True)
        else:
            from netsim.output.terminal import show

            show(result)
        for note in result.notes:
            tell(f"note: {note}")
        if self.out is not None:
            tell(f"The results are in {self.out}")


def _rough(seconds: float) -> str:
    if seconds < 90:
        return f"{seconds:.0f} s"
    return f"{seconds / 60:.0f} min" if seconds < 5400 else f"{seconds / 3600:.1f} h"
