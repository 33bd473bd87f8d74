"""A projected chain's run of any length, by repeated squaring of its slots and periods.

A stretch is (slots d, moves A (n, n), counts a (n)). One stretch and then another make

    (d + e, A B, a + A b),

and the times in b are delayed by d. This product is associative, so a power of a stretch takes
about log2 of its exponent in products, by the binary method.

References:
    D. E. Knuth, The Art of Computer Programming, vol. 2: Seminumerical Algorithms, 3rd edition,
        Addison-Wesley, 1997.
"""

import bisect
import itertools
import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from analysis.chains.cells import cells_at, leaving
from analysis.chains.device import Device
from analysis.chains.projection import Projection, Stage
from analysis.numerics import banded, effort
from analysis.numerics.arrays import Floats, Ints
from analysis.solvers.exact.stepping import later

_ROUNDING = 1e-124  # adding this and taking it away clears entries whose products would be slow

_LARGE, _STRIDES = 250, 16  # from this size on, rows try so many strides before each squaring


class Stretch(NamedTuple):
    """For each of m offsets, some `slots` (m) from each of r starts.

    `moves` (m, r, n) are the distributions after them, and `totals` (m, r, 3, 4) their counts.
    """

    slots: Ints
    moves: Floats
    totals: Floats

    @classmethod
    def at_rest(cls, starts: Floats, offsets: int = 1) -> "Stretch":
        moves = np.tile(starts, (offsets, 1, 1))
        return cls(np.zeros(offsets, dtype=np.int64), moves, np.zeros((*moves.shape[:2], 3, 4)))

    def then(self, other: "Stretch", chosen: Any = None) -> "Stretch":
        """This and then the other: for all offsets, or for those that are `chosen` by a mask."""
        if chosen is not None and not chosen.all():
            whole = Stretch._make(part.copy() for part in self)
            if chosen.any():
                other = other if len(other.slots) == 1 else Stretch._make(p[chosen] for p in other)
                done = Stretch._make(part[chosen] for part in self).then(other)
                whole.slots[chosen], whole.moves[chosen], whole.totals[chosen] = done
            return whole
        m, r, n = self.moves.shape
        rows = self.moves.reshape(len(other.moves), -1, n)
        gathered = (rows @ other.totals.reshape(-1, n, 12)).reshape(m, r, 3, 4)
        if m == 1 and r == n:
            moves = banded.product(self.moves[0], other.moves[0])[None]
        else:
            moves = (rows @ other.moves).reshape(m, r, n)
        if r > 1:
            moves += _ROUNDING
            moves -= _ROUNDING
            effort.tick()
        delay: Any = self.slots[:, None, None]
        return Stretch(self.slots + other.slots, moves, self.totals + later(gathered, delay))


class _Powers:
    """Powers of a stretch, each about twice the last, made as they are needed.

    They are the powers of two up to 2 ** `squarings`, or else the leading binary digits of `last`.
    Each of those is the square of the one before, perhaps times the stretch itself, which is cheap
    since its band is narrow. A longer wait repeats the highest power.
    """

    def __init__(self, once: Stretch, squarings: int = 62, last: int = 0) -> None:
        self.made, self.squarings = [once], squarings
        last = last or 1 << squarings
        self._exponents = [last >> bit for bit in reversed(range(last.bit_length()))]

    def _power(self, bit: int) -> Stretch:
        while bit >= (count := len(self.made)):
            square = self.made[-1].then(self.made[-1])
            self.made.append(self.made[0].then(square) if self._exponents[count] % 2 else square)
        return self.made[bit]

    @property
    def last(self) -> Stretch:
        return self._power(len(self._exponents) - 1)

    def after(self, stretch: Stretch, times: Ints) -> Stretch:
        if stretch.moves.shape[1] == 1 and stretch.moves.shape[2] > _LARGE and self.squarings < 62:
            stretch, times = self._until_settled(stretch, times)
        for bit in reversed(range(bisect.bisect(self._exponents, int(times.max())))):
            while (chosen := times >= self._exponents[bit]).any():
                stretch = stretch.then(self._power(bit), chosen)
                times = times - self._exponents[bit] * chosen
        return stretch

    def _until_settled(self, rows: Stretch, times: Ints) -> tuple[Stretch, Ints]:
        """Take ever longer strides, and skip the rest once a stride only scales the distribution.

        That is when no coefficient strays from one factor by so much that all the strides left
        could add up to a thousandth of it. They are then a geometric series. Returns the rows,
        and the times that are still to be made.
        """
        for bit in range(min(self.squarings - 3, 7)):
            for _ in range(_STRIDES if times.min() >> bit > 8 * _STRIDES else 0):
                before, rows = rows, rows.then(self._power(bit))
                times = times - (1 << bit)
                old, new, left = before.moves, rows.moves, times >> bit
                norm = (old * old).sum(axis=2, keepdims=True) + 1e-300
                factor = (new * old).sum(axis=2, keepdims=True) / norm
                if (np.abs(new - factor * old) * left.max() <= 1e-3 * np.abs(new) + 1e-40).all():
                    stride = Stretch.at_rest(np.ones((1, 1)), len(left))._replace(moves=new)
                    stride = stride.then(self._power(bit))._replace(moves=factor)
                    rest = _Powers(stride).after(rows._replace(moves=factor**0), left)
                    return rest._replace(moves=rest.moves * new), times - (left << bit)
        return rows, times


def _slot(stage: Stage) -> Stretch:
    totals = np.repeat(stage.counts[None, :, None, :], 3, axis=2)
    return Stretch(np.ones(1, dtype=np.int64), stage.moves.toarray()[None], totals)


def _cycle(device: Device) -> int:
    """The slots after which the load and the schedule repeat together."""
    return math.lcm(device.period, sum(slots for slots, _ in device.schedule) or 1)


def _row_cost(size: int, offsets: int) -> float:
    """A step of all rows, in products of whole matrices. Rows are slow for their size."""
    return (2e6 + size**2 * (12 + 2 * offsets)) / size**3


def _squarings(times: int, size: int, offsets: int) -> int:
    """A squaring halves the steps that are left, so it pays while they cost over two products."""
    return min(int(times * _row_cost(size, offsets)).bit_length(), times.bit_length())


def products(device: Device, slots: int, size: int, offsets: int) -> tuple[float, float]:
    """About how many products of whole matrices a run takes, and how many matrices it keeps."""
    quiet, step = math.log2(min(device.period, slots)), _row_cost(size, offsets)
    if not device.schedule:
        kept = quiet + _squarings(slots // device.period, size, offsets) + 3
        return kept + quiet / 2 + (2 * quiet + kept) * step, kept
    longest = math.log2(max(length for length, _ in device.schedule))
    kept = len({matrix for _, matrix in device.schedule}) * (max(longest, quiet) + 3)
    walked, folded = _costs(device, slots, size, offsets)
    cycles = offsets * (math.log2(max(slots / _cycle(device), 1)) + 3) * (folded < walked)
    return kept * 1.3 + min(walked, folded), kept + cycles


def _costs(device: Device, slots: int, size: int, offsets: int) -> tuple[float, float]:
    """The products of a run under a schedule: walked phase by phase, and with its cycle folded."""
    lengths, cycle = [length for length, _ in device.schedule], _cycle(device)
    each_slot = sum(math.log2(2 * length * device.period) / 2 for length in lengths) / sum(lengths)
    walked = slots * each_slot * _row_cost(size, offsets) * min(offsets, 2)
    return walked, offsets * (cycle * each_slot + math.log2(max(slots / cycle, 1)))


class Run:
    """A projection's course through `slots` slots, for each of some `offsets` of its load."""

    def __init__(self, projection: Projection, slots: int, offsets: Sequence[int]) -> None:
        self.projection, device = projection, projection.device
        self._offsets, self._period = np.array(offsets, dtype=np.int64), device.period
        self.cycle = _cycle(device)
        self._ends = list(itertools.accumulate(length for length, _ in device.schedule))
        self._phases: dict[int, tuple[_Powers, Stretch]] = {}
        self._periods: dict[int, _Powers] = {}
        self._cycles: _Powers | None = None
        self._folds, self._squarings = False, 62
        if self._ends:
            walked, folded = _costs(device, slots, projection.size, len(offsets))
            self._folds = folded < walked
        else:
            self._squarings = _squarings(slots // device.period, projection.size, len(offsets))

    def begin(self) -> Stretch:
        return Stretch.at_rest(self.projection.start[None], len(self._offsets))

    def to(self, course: Stretch, end: int) -> Stretch:
        """Carry on a course that began at slot 0."""
        now = int(course.slots[0])
        if self._folds and end - now >= self.cycle:
            if not self._cycles:
                everywhere = Stretch.at_rest(np.eye(self.projection.size), len(self._offsets))
                self._cycles = _Powers(self._walk(everywhere, self.cycle))
            course = self._walk(course, now + -now % self.cycle)
            course = self._cycles.after(course, (end - course.slots) // self.cycle)
        return self._walk(course, end)

    def _walk(self, course: Stretch, end: int) -> Stretch:
        while (now := int(course.slots[0])) < end:
            phase, until = 0, end
            if self._ends:
                into = now % self._ends[-1]
                phase = bisect.bisect(self._ends, into)
                until = min(now - into + self._ends[phase], end)
            course = self._within(phase, course, until)
        return course

    def _within(self, phase: int, course: Stretch, end: int) -> Stretch:
        """The quiet slots up to a packet, that packet, whole periods, and the quiet slots left."""
        stages = self.projection.quiet[phase], self.projection.busy[phase]
        key = id(stages[0])  # equal phases share their stages
        if key not in self._phases:
            most = 62 if self._period > 1 else self._squarings
            self._phases[key] = _Powers(_slot(stages[0]), most, self._period - 1), _slot(stages[1])
        quiet, busy = self._phases[key]
        if self._period > 1:
            lead = (self._offsets - course.slots - 1) % self._period
            due = course.slots + lead < end
            early = due & (lead < self._period - 1)
            course = quiet.after(course, lead * early).then(busy, early)
            if (periods := (end - course.slots) // self._period * due).any():
                if key not in self._periods:
                    self._periods[key] = _Powers(quiet.last.then(busy), self._squarings)
                course = self._periods[key].after(course, periods)
        return quiet.after(course, end - course.slots)


def settling(device: Device, slots: int) -> float:
    """About the slots that stepping needs: until the survivors settle to 1e-12, or none is left.

    It only helps to choose a method, and no result depends on it.
    """
    projection = Projection(device, cells_at(device, 1))
    if not 1 < projection.size <= 600:
        return math.inf
    # Over several spells, the fast modes, which coarse cells get wrong, have died away.
    length = device.period * math.ceil(1 / max(leaving(device).min(), 1 / slots) / device.period)
    everywhere = Stretch.at_rest(np.eye(projection.size))
    moves = Run(projection, 2**62, [0]).to(everywhere, length).moves[0]
    if not np.isfinite(moves).all():
        return math.inf
    second, first = np.sort(np.abs(np.linalg.eigvals(moves)).clip(1e-100))[-2:]
    return float(28 * length / max(np.log(first / second), -np.log(first) / 2, 1e-15))
