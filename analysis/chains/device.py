"""One node, as the numbers that its Markov chain needs. Energies are whole quanta."""

import math
from dataclasses import dataclass, replace

import numpy as np


class TooLarge(ValueError):
    """The chain exists, but is past the limits of time or memory."""


@dataclass(frozen=True, kw_only=True)
class Load:
    """Packets: one every `period` slots, or one with chance `rate` in each slot.

    A periodic packet is made in each slot t for which t + 1 - offset is a multiple of the period.
    `offset=None` is uniform over the period. With `reserve=None` the node always tries to send.
    """

    cost: int
    period: int = 1
    rate: float = 1.0
    offset: int | None = 0
    reserve: int | None = None
    queue: int = 8

    def __post_init__(self) -> None:
        if min(self.cost, self.reserve or 0, self.offset or 0, self.period - 1, self.queue - 1) < 0:
            raise ValueError("cost, reserve and offset must be >= 0, period and queue >= 1")
        if not 0 <= self.rate <= 1 or (self.rate < 1 and self.period > 1):
            raise ValueError("give either a period, or a rate between 0 and 1")


@dataclass(frozen=True, kw_only=True)
class Device:
    """A node with a fixed sleep rule, fed by a Markov source of K states.

    `transitions` (K, K) moves the source and `start` (K) is its law in the slot before slot 0.
    A harvest in state k adds `gains[k]` if `good[k]`, and otherwise takes `cost`. A sleep of
    `None` lasts for ever. With a `restart_level`, an empty node collects `trickle[k]` in each slot
    until it reaches that level, and then runs again.
    """

    transitions: tuple[tuple[float, ...], ...]
    start: tuple[float, ...]
    good: tuple[bool, ...]
    gains: tuple[int, ...]
    cost: int
    capacity: int
    initial: int
    leak: int = 0
    stop_when_full: bool = False
    first_sleep: int | None = 0
    sleep_after_good: int | None = 0
    sleep_after_bad: int | None = 0
    load: Load | None = None
    restart_level: int | None = None
    trickle: tuple[int, ...] = ()

    def __post_init__(self) -> None:
        k = len(self.start)
        laws = [*self.transitions, self.start]
        if {len(self.transitions), len(self.good), len(self.gains), *map(len, laws)} != {k}:
            raise ValueError("transitions, start, good and gains need one entry for each state")
        if not all(min(law) >= 0 and abs(sum(law) - 1) < 1e-9 for law in laws):
            raise ValueError("start and each row of transitions must be chances that sum to 1")
        if not 0 <= self.initial <= self.capacity or self.capacity < 1:
            raise ValueError("need 0 <= initial <= capacity, and capacity >= 1")
        sleeps = (self.first_sleep, self.sleep_after_good, self.sleep_after_bad)
        if min(self.cost, self.leak, *self.gains, *self.trickle, *(s or 0 for s in sleeps)) < 0:
            raise ValueError("energies and sleeps cannot be negative")
        if self.restart_level is not None and (
            not 0 < self.restart_level <= self.capacity
            or len(self.trickle) != k
            or self.stop_when_full
        ):
            raise ValueError("a restart needs a level within a spilling battery, and a trickle")

    @classmethod
    def gilbert_elliott(
        cls,
        p: float,
        q: float,
        *,
        gain: int,
        cost: int,
        capacity: int,
        initial: int,
        sleep_slots: int = 0,
        start: str = "stationary",
        leak: int = 0,
        stop_when_full: bool = False,
        load: Load | None = None,
    ) -> "Device":
        """The paper's node: state 0 is bad, 1 is good, and it sleeps after a bad slot."""
        if start not in ("good", "bad") and (start != "stationary" or p + q == 0):
            raise ValueError("start is 'good', 'bad' or, where p + q > 0, 'stationary'")
        chance = q / (p + q) if start == "stationary" else float(start == "good")
        return cls(
            transitions=((1 - q, q), (p, 1 - p)),
            start=(1 - chance, chance),
            good=(False, True),
            gains=(0, gain),
            cost=cost,
            capacity=capacity,
            initial=initial,
            leak=leak,
            stop_when_full=stop_when_full,
            first_sleep=sleep_slots if start == "bad" else 0,
            sleep_after_bad=sleep_slots,
            load=load,
        )

    @property
    def period(self) -> int:
        return self.load.period if self.load else 1

    @property
    def offsets(self) -> range:
        """The equally likely offsets of the load."""
        offset = self.load.offset if self.load else 0
        if offset is None:
            return range(self.period)
        return range(offset % self.period, offset % self.period + 1)

    def packets_due(self, slots: int) -> float:
        """The mean number of packets that a node would make in a run, if it never went down."""
        load = self.load
        if load is None or load.offset is None:
            return slots / self.period * (load.rate if load else 0)
        return (slots + -load.offset % load.period) // load.period * load.rate

    def first_life(self) -> "Device":
        """The same node up to its first empty battery."""
        return replace(self, restart_level=None, trickle=())

    def first_charge(self) -> "Device":
        """The same node up to its first empty or full battery."""
        return replace(self.first_life(), stop_when_full=True)

    def common_quantum(self) -> int:
        """The largest energy of which every other is a multiple."""
        packet = (self.load.cost, self.load.reserve or 0) if self.load else ()
        levels = (self.capacity, self.initial, self.restart_level or 0)
        return math.gcd(*self.gains, *self.trickle, self.cost, self.leak, *levels, *packet)

    def matrix(self) -> np.ndarray:
        return np.array(self.transitions, dtype=float)
