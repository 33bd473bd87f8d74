"""How much work one solution may take, counted in multiplications so that it is repeatable."""

import contextlib
from collections.abc import Callable, Iterator
from contextvars import ContextVar
from typing import Any

MAX_WORK = 6e10  # about a minute

_allowed = ContextVar("allowed", default=MAX_WORK)
_watcher: ContextVar[Callable[[], object]] = ContextVar("watcher", default=lambda: None)
_on_compiling: ContextVar[Callable[[], object]] = ContextVar("compiling", default=lambda: None)


def allowed() -> float:
    return _allowed.get()


def at_most(work: float) -> contextlib.AbstractContextManager[None]:
    """Within the block, a solution that needs more raises `TooLarge`."""
    return _setting(_allowed, work)


def watched(watcher: Callable[[], object]) -> contextlib.AbstractContextManager[None]:
    """Within the block, `watcher` is called several times a second while work goes on."""
    return _setting(_watcher, watcher)


def told_of_compiling(listener: Callable[[], object]) -> contextlib.AbstractContextManager[None]:
    """Within the block, `listener` is called whenever a kernel is not in the cache."""
    return _setting(_on_compiling, listener)


def compiling() -> None:
    _on_compiling.get()()


def tick() -> None:
    _watcher.get()()


@contextlib.contextmanager
def _setting(variable: ContextVar[Any], value: object) -> Iterator[None]:
    token = variable.set(value)
    try:
        yield
    finally:
        variable.reset(token)
