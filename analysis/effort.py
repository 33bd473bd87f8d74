"""How much work one solution may take, counted in multiplications so that it is repeatable."""

import contextlib
from collections.abc import Iterator
from contextvars import ContextVar

MAX_WORK = 6e10  # about a minute

_allowed = ContextVar("allowed", default=MAX_WORK)


def allowed() -> float:
    return _allowed.get()


@contextlib.contextmanager
def at_most(work: float) -> Iterator[None]:
    """Within the block, a solution that needs more raises `TooLarge`."""
    token = _allowed.set(work)
    try:
        yield
    finally:
        _allowed.reset(token)
