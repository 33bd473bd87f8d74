"""A projected chain's run of any length, by repeated squaring of its slots and periods."""

import bisect
import itertools
import math
from typing import NamedTuple

import numpy as np

from analysis.chains.cells import cells_at, leaving
from analysis.chains.device import Device
from analysis.chains.projection import Projection, Stage
from analysis.numerics import effort
from analysis.numerics.arrays import Floats
from analysis.solvers.walk import later

_NEGLIGIBLE = 1e-140  # products of smaller numbers would leave the normal range, and be slow


class Stretch(NamedTuple):
    """Some slots from each of r starts: the distributions after (r, n), and `totals` (r, 3, 4)."""

    slots: int
    moves: Floats
    totals: Floats

    @classmethod
    def at_rest(cls, starts: Floats) -> "Stretch":
        return cls(0, starts, np.zeros((len(starts), 3, 4)))

    def then(self, other: "Stretch") -> "Stretch":
        gathered = (self.moves @ other.totals.reshape(-1, 12)).reshape(-1, 3, 4)
        moves = self.moves @ other.moves
        if len(moves) > 1:
            moves[np.abs(moves) < _NEGLIGIBLE] = 0.0
            effort.tick()
        return Stretch(self.slots + other.slots, moves, self.totals + later(gathered, self.slots))


class _Powers:
    """A stretch, twice it, four times it, and so on, made as they are needed."""

    def __init__(self, once: Stretch) -> None:
        self.made = [once]

    def after(self, stretch: Stretch | None, times: int) -> Stretch | None:
        for bit in range(times.bit_length()):
            if bit == len(self.made):
                self.made.append(self.made[-1].then(self.made[-1]))
            if times >> bit & 1:
                stretch = stretch.then(self.made[bit]) if stretch else self.made[bit]
        return stretch


def _slot(stage: Stage) -> Stretch:
    return Stretch(1, stage.moves.toarray(), np.repeat(stage.counts[:, None, :], 3, axis=1))


def _cycle(device: Device) -> int:
    """The slots after which the load and the schedule repeat together."""
    return math.lcm(device.period, sum(slots for slots, _ in device.schedule) or 1)


def products(device: Device, slots: int, size: int, offsets: int) -> tuple[float, float]:
    """About how many products of whole matrices a run takes, and how many matrices it keeps."""
    quiet = math.log2(min(device.period, slots))
    if not device.schedule:
        kept = math.log2(slots) + 3
        return kept + quiet / 2 + 10 * offsets * kept / size, kept
    longest = math.log2(max(length for length, _ in device.schedule))
    kept = len({matrix for _, matrix in device.schedule}) * (max(longest, quiet) + 3)
    return kept * 1.3 + offsets * min(_costs(device, slots, size)), kept + math.log2(slots)


def _costs(device: Device, slots: int, size: int) -> tuple[float, float]:
    """The matrix products of one offset's run: walked phase by phase, and with its cycle folded."""
    lengths, cycle = [length for length, _ in device.schedule], _cycle(device)
    each_slot = sum(math.log2(2 * length * device.period) / 2 for length in lengths) / sum(lengths)
    # A row's product is slow for its size: it waits for memory, and for Python.
    walked = slots * each_slot * (10 / size + 1e6 / size**3)
    return walked, cycle * each_slot + math.log2(max(slots / cycle, 1))


class Run:
    """A projection's course through time, for each offset of its load."""

    def __init__(self, projection: Projection, slots: int) -> None:
        self.projection, device = projection, projection.device
        self._period, self.cycle = device.period, _cycle(device)
        self._ends = list(itertools.accumulate(length for length, _ in device.schedule))
        self._phases: dict[int, tuple[_Powers, Stretch]] = {}
        self._periods: dict[int, _Powers] = {}
        self._cycles: tuple[int, _Powers] | None = None
        walked, folded = _costs(device, slots, projection.size) if self._ends else (0, 1)
        self._folds = folded < walked

    def begin(self) -> Stretch:
        return Stretch.at_rest(self.projection.start[None])

    def to(self, course: Stretch, end: int, offset: int) -> Stretch:
        """Carry on a course that began at slot 0."""
        if self._folds and end - course.slots >= self.cycle:
            if not self._cycles or self._cycles[0] != offset:
                everywhere = Stretch.at_rest(np.eye(self.projection.size))
                self._cycles = offset, _Powers(self._walk(everywhere, self.cycle, offset))
            course = self._walk(course, course.slots + -course.slots % self.cycle, offset)
            course = self._cycles[1].after(course, (end - course.slots) // self.cycle) or course
        return self._walk(course, end, offset)

    def _walk(self, course: Stretch, end: int, offset: int) -> Stretch:
        while course.slots < end:
            phase, until = 0, end
            if self._ends:
                into = course.slots % self._ends[-1]
                phase = bisect.bisect(self._ends, into)
                until = min(course.slots - into + self._ends[phase], end)
            course = self._within(phase, course, until, offset)
        return course

    def _within(self, phase: int, course: Stretch, end: int, offset: int) -> Stretch:
        stages = self.projection.quiet[phase], self.projection.busy[phase]
        key = id(stages[0])  # equal phases share their stages
        if key not in self._phases:
            self._phases[key] = _Powers(_slot(stages[0])), _slot(stages[1])
        quiet, busy = self._phases[key]
        lead = (offset - course.slots - 1) % self._period
        if self._period > 1 and course.slots + lead < end:
            if lead < self._period - 1:
                course = (quiet.after(course, lead) or course).then(busy)
            if periods := (end - course.slots) // self._period:
                if key not in self._periods:
                    waiting = quiet.after(None, self._period - 1)
                    self._periods[key] = _Powers(waiting.then(busy) if waiting else busy)
                course = self._periods[key].after(course, periods) or course
        return quiet.after(course, end - course.slots) or course


def settling(device: Device, slots: int) -> float:
    """About the slots that stepping needs: until the survivors settle to 1e-12, or none is left."""
    projection = Projection(device, cells_at(device, 1))
    if not 1 < projection.size <= 600:
        return math.inf
    # Over several spells, the fast modes, which coarse cells get wrong, have died away.
    length = device.period * math.ceil(1 / max(leaving(device).min(), 1 / slots) / device.period)
    moves = Run(projection, slots).to(Stretch.at_rest(np.eye(projection.size)), length, 0).moves
    second, first = np.sort(np.abs(np.linalg.eigvals(moves)).clip(1e-100))[-2:]
    return float(28 * length / max(np.log(first / second), -np.log(first) / 2, 1e-15))
