"""Project one device on finer and finer cells, until its ranges are narrow or the work ends."""

import functools
import itertools
import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from analysis.chains.cells import DEGREE, Cells, cells_at, resonant_sleeps
from analysis.chains.device import Device, TooLarge
from analysis.chains.projection import Projection
from analysis.numerics.arrays import Floats
from analysis.solvers.bounded import allowances, certain, krylov
from analysis.solvers.bounded.allowances import Offsets
from analysis.solvers.bounded.course import Run, products
from analysis.solvers.quantities import (
    PASSAGES,
    RISK,
    Kind,
    Quantity,
)
from analysis.solvers.question import Bounds, Question

WORK = 6e10  # multiplications in whole matrices, for one chain: about three seconds
MOST_WORK = 2.5e11  # for its first two projections, without which it has no answer
MEMORY = 1.5e9  # bytes
TOLERANCE = 0.02  # refining ends at this relative error
NOTHING = 1e-14  # no finer cells are tried for a chance below this
_MOST_WHOLE = 100  # slots of sleep that are kept one by one
AGES = 2**40  # slots that stand for no end; rounding would show in many more

Estimates = dict[Quantity, Any]
Measure = Callable[[Run, Floats], Estimates]
"""The quantities of a run, whose offsets have these weights."""


class Ranged(NamedTuple):
    value: Any
    low: Any
    high: Any


def scalars(found: dict[Quantity, Ranged]) -> tuple[dict[str, float], Bounds]:
    single = {q.name: each for q, each in found.items() if q.kind != Kind.CURVE}
    bounds = {name: (float(each.low), float(each.high)) for name, each in single.items()}
    return {name: float(each.value) for name, each in single.items()}, bounds


@dataclass
class Refiner:
    """`measure` gives the quantities of each projection's run, and `spent` is the work so far."""

    device: Device
    slots: int
    measure: Measure
    question: Question
    spent: float = 0.0

    def __post_init__(self) -> None:
        self._history: list[tuple[int, Cells, Estimates]] = []
        self._solved: dict[tuple[Device, int], Estimates] = {}
        self._degrees: dict[int, int] = {}  # of the level's polynomials, by fineness
        self._reduced = False  # whether some run was made in a subspace
        self._resonant = resonant_sleeps(self.device)
        rates, trickle = self.device.rates, max(self.device.trickle, default=0)
        if trickle * rates.share[0] <= rates.off_leak[0] < trickle * max(rates.share):
            # Polynomials would lose nodes to that trap, from levels that never reach it.
            raise TooLarge("near 0 V a node that is down gains less than it leaks")
        if sum(self._resonant) > _MOST_WHOLE:
            raise TooLarge("its sleeps are long, and may keep in step with its source")

    def _cells(self, device: Device, fineness: int) -> Cells:
        cells = cells_at(device, fineness, self._degrees.get(fineness, DEGREE))
        return cells._replace(whole_sleeps=self._resonant)

    def ranges(self) -> dict[Quantity, Ranged]:
        for fineness, projection in self._projections():
            self._history.append((fineness, projection.cells, self._solve(projection)))
            count = len(self._history)
            # The doubt about the level takes one more projection, so it is looked at last.
            if count > 1 and all(self._will_do(with_doubt) for with_doubt in (False, True)):
                break
        else:
            if len(self._history) < 2:
                raise TooLarge("its source's states and phases, sleeps and queue are too many")
        return self._ranged(True)[0]

    def _is_narrow(self) -> bool:
        risk = self._ranged(with_doubt=False)[0].get(RISK)
        return risk is None or bool(risk.high < max(1.6 * risk.low, 1e-9))

    def _will_do(self, with_doubt: bool) -> bool:
        found, settled = self._ranged(with_doubt)
        return (settled and len(self._history) > 2) or self.question.enough(scalars(found)[1])

    @functools.cached_property
    def _offsets(self) -> Offsets:
        """As many as leave a doubt of 0.2 % of the battery, or as a few cells can afford."""
        device, marks = self.device, (self.slots, self.question.warm_up)
        if len(device.offsets) == 1:
            return allowances.offsets_for(device, marks, 1)
        size, work = Projection(device, self._cells(device, 2)).size, WORK * self.question.share / 4
        for count in (4, 16, 64, 256, 1024, 4096):
            found = allowances.offsets_for(device, marks, count)
            times, kept = products(device, self.slots, size, 4 * count)
            dear = times * size**3 > work or 8 * kept * size**2 > MEMORY / 8
            if dear or found.doubt <= (device.capacity - device.off_level) / 500:
                break
        return found

    def _projections(self) -> Iterator[tuple[int, Projection]]:
        """Each has a fifth more polynomials than the last, also for each level of its widest cell.

        Cells between fixed edges may not yet be split. Their degree is raised instead, since
        results that share their worst cell would agree and yet be wrong.
        """
        device, size, coarseness = self.device, 0, math.inf
        rows = float(len(device.start))  # for each coefficient, as far as is known
        for fineness in itertools.count(1):
            cells, made = self._cells(device, fineness), len(self._history)
            whole, widest = cells.level.size == device.capacity + 1, cells.widest(device)
            degree = max(math.ceil(1.2 * widest / coarseness - 1.01), DEGREE)
            self._degrees[fineness] = degree = DEGREE if widest <= DEGREE + 1 else degree
            cells = self._cells(device, fineness) if DEGREE < degree < 8 else cells
            coefficients = cells.level.size * cells.queue.size
            if (coefficients < 1.2 * size or degree >= 8) and not whole and fineness < 25:
                continue
            size, coarseness = coefficients, widest / (degree + 1)
            # The first two may take more, and so may a third if they leave the risk open.
            # The second costs some three times as much as the first.
            most, ahead = WORK * self.question.share, 1 if made else 4
            if made == 2 and not self._is_narrow():
                most = max(most, MOST_WORK * self.question.share)
            if made < 2 and self.slots != AGES:
                most = MOST_WORK * math.sqrt(self.question.share)
            if ahead * (size * rows) ** 3 > most:  # not even one product
                return
            if made and self.spent + self._cost(round(0.8 * size * rows))[0] > most:
                return  # it would only be built to be found too dear
            projection = Projection(device, cells)
            (cost, memory), rows = self._cost(projection.size), projection.size / size
            if memory > MEMORY or self.spent + ahead * cost > most:
                return
            self.spent += cost
            yield fineness, projection

    def _cost(self, size: int) -> tuple[float, float]:
        """The multiplications of a run, with the time to build it as more; and its bytes."""
        times, kept = products(self.device, self.slots, size, len(self._offsets.chosen))
        return times * size**3 + 5e8, 8 * kept * size**2

    def _solve(self, projection: Projection) -> Estimates:
        with np.errstate(all="ignore"):  # too few cells can be unstable
            run = Run(projection, self.slots, self._offsets.chosen)
            found = self.measure(run, self._offsets.weights)
        self._reduced |= run.subspace is not None
        return found

    def _on_smaller(
        self, fineness: int, doubt: float, most: float = math.inf
    ) -> tuple[int, Estimates]:
        device, shift = allowances.smaller(self.device, doubt, most)
        if (device, fineness) not in self._solved:
            projection = Projection(device, self._cells(device, fineness))
            self._solved[device, fineness] = self._solve(projection)
            self.spent += self._cost(projection.size)[0]
        return shift, self._solved[device, fineness]

    def _is_timed(self) -> bool:
        """Whether a fixed time can matter. With no schedule, the only one is the run's end.

        A front there makes the events come late, whereas a steady hazard puts their mean at half
        of the run or before.
        """
        times = [value for q, value in self._history[-1][2].items() if q.kind == Kind.MEAN_TIME]
        return bool(self.device.schedule) or any(not 0 <= t < 0.55 * self.slots for t in times)

    def _front(self) -> float | None:
        """If the results stand at a front, a ceiling on the risk; see `allowances`."""
        *coarser, (fine, cells, last) = self._history[-3:]
        if cells.level.size > self.device.capacity or not self._is_timed():
            return None
        cell = cells.widest(self.device)
        now = self._on_smaller(fine, 0, cell / 15)[1]
        if not any(
            allowances.is_steepening(
                (same[q], self._on_smaller(coarse, 0, cell / 15)[1][q]), (last[q], now[q])
            )
            for coarse, _, same in coarser
            for q in last
            if q.kind not in (Kind.CURVE, Kind.SPREAD)
        ):
            return None
        shift, far = self._on_smaller(fine, cell)
        known = RISK in far and shift >= cell
        return 2 * max(abs(each[RISK]) for each in (far, now, last)) if known else 1.0

    def _doubts(self) -> tuple[Estimates, bool]:
        """Part 2 of each range, and whether finer cells could lessen it."""
        (fineness, _, same), (_, cells, last) = self._history[-3:][0], self._history[-1]
        timed = self._is_timed()
        step = allowances.half_step(self.device, cells, timed)
        if not (doubt := step + self._offsets.doubt):
            return {}, False
        shift, shifted = self._on_smaller(fineness, doubt)
        doubts = {
            q: allowances.moved(last[q], same[q], shifted[q], doubt / shift) if shift else math.inf
            for q in last
        }
        return doubts, step > allowances.half_step(
            self.device, self._cells(self.device, fineness + 6), timed
        )

    def _ranged(self, with_doubt: bool) -> tuple[dict[Quantity, Ranged], bool]:
        """The last values with their ranges, and whether finer cells would be of no use."""
        found: dict[Quantity, Ranged] = {}
        settled = True
        with np.errstate(all="ignore"):
            if with_doubt and (top := self._front()) is not None:
                unknown = {q: Ranged(math.nan, 0.0, self._most(q)) for q in self._history[-1][2]}
                capped = {RISK: Ranged(math.nan, 0.0, top if top < 1 else 1.0)}
                return unknown | (capped if RISK in unknown else {}), top < 1e-9
            doubts, curable = self._doubts() if with_doubt else ({}, False)
            for quantity, value in self._history[-1][2].items():
                error = allowances.refinement([each[quantity] for *_, each in self._history])
                doubt, most = doubts.get(quantity, 0.0), self._most(quantity)
                wanted = self._tolerance(quantity, value, found)
                settled &= bool(np.all(error <= wanted) and np.all(doubt * curable <= 2 * wanted))
                error = error + allowances.floor(value, math.inf if quantity.is_time else most)
                if self._reduced and quantity.kind == Kind.CURVE and quantity.event:
                    error = error + 3 * krylov.EARLY * np.abs(value[-1])
                low = (value - error) / (1 + doubt / np.maximum(np.abs(value), 1e-300))
                high = np.abs(value) + error + doubt
                sound = np.isfinite(high) & (value - error <= most)
                found[quantity] = Ranged(
                    np.where(sound, value, np.nan),
                    np.where(sound, np.clip(low, 0, most), 0),
                    np.where(sound, np.minimum(high, most), most),
                )
        return found, settled

    def _most(self, quantity: Quantity) -> float:
        if quantity.kind == Kind.COUNT:
            return certain.most_packets(self.device, self.slots, self.question.warm_up)
        return 1.0 if quantity.is_share else math.inf if self.slots == AGES else self.slots

    @staticmethod
    def _tolerance(quantity: Quantity, value: Any, found: dict[Quantity, Ranged]) -> float:
        """The error at which a quantity needs no finer cells. Small chances and times get more."""
        chance = found.get(PASSAGES[quantity.event].chance) if quantity.is_time else None
        if quantity.kind in (Kind.SPREAD, Kind.CURVE) or (chance and not chance.low > 0):
            return math.inf
        small = quantity.kind == Kind.CHANCE and abs(value) < 1e-6
        return max(
            float(abs(value)) * TOLERANCE * (10 if small or quantity.is_time else 1), NOTHING
        )
