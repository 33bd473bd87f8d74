"""A projection's course through a run: its slots, the periods of its load, and its schedule."""

import bisect
import itertools
import math
from collections.abc import Iterator, Sequence

import numpy as np

from analysis.chains.cells import cells_at, leaving
from analysis.chains.device import Device
from analysis.chains.projection import Projection, Stage
from analysis.numerics.arrays import Floats, Ints
from analysis.solvers.bounded import krylov
from analysis.solvers.bounded.doubling import Powers, Stretch

_LARGE, _MANY = 250, 64  # the size and the periods from which a subspace is quicker than squaring
_FILLS = 8  # periods within which the best harvest fills a store that settles quickly
_STRIDES = 100  # a squaring pays while a period takes more strides than the size over this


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
        self._phases: dict[int, tuple[Powers, Stretch]] = {}
        self._periods: dict[Powers, Powers] = {}
        self._cycles: Powers | None = None
        self._folds, self._squarings = False, 62
        self._repeats = slots // device.period
        if self._ends:
            walked, folded = _costs(device, slots, projection.size, len(offsets))
            self._folds = folded < walked
        else:
            self._squarings = _squarings(self._repeats, projection.size, len(offsets))
        self._reduces = not self._ends and projection.size > _LARGE and self._repeats > _MANY
        self.subspace: krylov.Subspace | None = None
        # Where a period is long for the source and for the store, so few periods are needed that
        # the matrix of a whole one would not pay. One matrix then holds `_stride` quiet slots.
        fills = _FILLS * device.period * max(device.gains) > device.capacity - device.off_level
        brief = self._reduces and fills and device.period * leaving(device).min() > 1
        stride = max(_STRIDES * device.period / projection.size, 1)
        self._stride = stride if brief and len(offsets) == 1 else math.inf

    def begin(self) -> Stretch:
        return Stretch.at_rest(self.projection.start[None], len(self._offsets))

    def through(self, marks: Sequence[int]) -> Iterator[Stretch]:
        """The course from slot 0 to each of some rising marks."""
        course = self.begin()
        for mark in marks:  # a subspace holds the rows that began it, and not those between
            course = self.to(self.begin() if self._reduces else course, mark)
            yield course

    def to(self, course: Stretch, end: int) -> Stretch:
        """Carry on a course that began at slot 0."""
        now = int(course.slots[0])
        if self._folds and end - now >= self.cycle:
            if not self._cycles:
                everywhere = Stretch.at_rest(np.eye(self.projection.size), len(self._offsets))
                self._cycles = Powers(self._walk(everywhere, self.cycle))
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
            most, once = 62 if self._period > 1 else self._squarings, _slot(stages[0])
            last = once if stages[1] is stages[0] else _slot(stages[1])
            self._phases[key] = Powers(once, most, self._period - 1), last
        quiet, busy = self._phases[key]
        if self._period == 1:
            left = end - course.slots
            return self._in_a_subspace(course, left, quiet, busy) or quiet.after(course, left)
        lead = (self._offsets - course.slots - 1) % self._period
        due = course.slots + lead < end
        early = due & (lead < self._period - 1)
        course = quiet.after(course, lead * early, self._stride).then(busy, early)
        if (periods := (end - course.slots) // self._period * due).any():
            found = self._in_a_subspace(course, periods, quiet, busy)
            course = found or self._whole_periods(quiet, busy).after(course, periods)
        return quiet.after(course, end - course.slots, self._stride)

    def _whole_periods(self, quiet: Powers, busy: Stretch) -> Powers:
        if quiet not in self._periods:
            period = quiet.last.then(busy) if self._period > 1 else busy
            self._periods[quiet], self._stride = Powers(period, self._squarings), math.inf
        return self._periods[quiet]

    def _in_a_subspace(
        self, course: Stretch, periods: Ints, quiet: Powers, busy: Stretch
    ) -> Stretch | None:
        if not self._reduces or course.moves.shape[1] > 1:
            return None
        rows: Floats = course.moves[:, 0]
        if not self.subspace and self._stride < self._period - 1:
            factors = [*quiet.factors(self._period - 1, self._stride), busy]
            self.subspace = krylov.by_powers(rows, factors, self._repeats)
        if not self.subspace:
            period = self._whole_periods(quiet, busy).made[0]
            self.subspace = krylov.by_inverses(rows, period, self._repeats)
        self._reduces = bool(self.subspace)
        return self.subspace.after(course, periods) if self.subspace else None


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
