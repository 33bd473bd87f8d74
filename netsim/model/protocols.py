"""What a user's own policy or source must offer. These run on the SimPy engine."""

from collections.abc import Iterator
from typing import NamedTuple, Protocol, runtime_checkable

import numpy as np


class Observation(NamedTuple):
    """What a node knows after a harvest.

    `slot` is -1 for the free look of `start = "good"` or `"bad"`. `level` is in the scenario's
    units (joules, if they are physical). `rng` is the node's own stream.
    """

    slot: int
    good: bool
    level: float
    rng: np.random.Generator


@runtime_checkable
class Policy(Protocol):
    """Each node of each replication gets its own deep copy of the object."""

    def sleep_slots(self, seen: Observation) -> int | None:
        """The slots to sleep before the next harvest; None for ever."""
        ...


@runtime_checkable
class Source(Protocol):
    """Each path gets its own deep copy of the object, and its own stream."""

    def spells(self, rng: np.random.Generator) -> Iterator[tuple[bool, int]]:
        """From slot 0 on: whether the source is good, and for how many slots."""
        ...
