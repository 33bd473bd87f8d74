"""What every policy is: checked settings that turn into a program for each node."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import ClassVar, NamedTuple

import numpy as np

from analysis.numerics.arrays import Floats
from netsim.model.settings import Settings

Learner = Callable[[Floats, Floats, bool, int, int], int]
"""A rule `learn(memory, table, good, gap, key)` that returns the slots to sleep.

It is called after each harvest: `good` is what the node saw, `gap` the slots since it last saw the
source (0 the first time), and `key` is that of a fresh random stream. It may change `memory`,
which is the node's own, and may read `table`.
"""


class Outlook(NamedTuple):
    """What a node can expect: a slot's gain and cost, and its two-state source."""

    gain: float
    cost: float
    p: float
    q: float


@dataclass(frozen=True, eq=False)
class Program:
    """Fixed sleeps (None: for ever), or a learner's table and the first state of its memory."""

    sleep_after_bad: int | None = 0
    sleep_after_good: int | None = 0
    first_sleep: int | None = 0
    table: Floats = field(default_factory=lambda: np.zeros(0))
    memory: Floats = field(default_factory=lambda: np.zeros(0))


class PolicySettings(Settings):
    learner: ClassVar[Learner | None] = None
    uses_outlook: ClassVar[bool] = True
    kind: str

    def program(self, outlook: Outlook) -> Program:
        raise NotImplementedError
