"""A device's quantities at any scale, each with a range: its projection on finer and finer cells.

`allowances` gives the width of a range, and `lundberg` a proved ceiling that caps the risk.
"""

import functools
import itertools
import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from analysis.chains.cells import Cells, cells_at
from analysis.chains.chain import EMPTY, FULL, SENT, UP
from analysis.chains.device import Device, TooLarge
from analysis.chains.projection import Projection
from analysis.numerics.arrays import Floats
from analysis.solvers import allowances, certain
from analysis.solvers.allowances import Offsets
from analysis.solvers.doubling import Run, Stretch, products
from analysis.solvers.lundberg import most_risk
from analysis.solvers.quantities import (
    AVAILABILITY,
    OUTAGE_RATE,
    PACKET_RATE,
    PACKETS,
    PASSAGES,
    RISK,
    Kind,
    Quantity,
)
from analysis.solvers.question import Answer, Bounds, Question, is_vague

PROJECTION, CEILING = "projection", "ceiling"
WORK = 6e10  # multiplications in whole matrices, for one chain: about three seconds
MOST_WORK = 4e11  # for its first two projections, without which it has no answer
MEMORY = 1.5e9  # bytes
TOLERANCE = 0.02  # refining ends at this relative error
NOTHING = 1e-14  # no finer cells are tried for a chance below this
AGES = 2**40  # slots that stand for no end; rounding would show in many more

_COLUMNS = {"empty": EMPTY, "full": FULL}
_BY_SLOT = {event: Quantity(f"p_{event}", Kind.CURVE, event) for event in PASSAGES}
_BY_LEVEL = Quantity("at_or_below", Kind.CURVE)
_HAZARD = Quantity("hazard", Kind.CHANCE)

Estimates = dict[Quantity, Any]
Measure = Callable[[Run, Floats], Estimates]
"""The quantities of a run, whose offsets have these weights."""


class Ranged(NamedTuple):
    value: Any
    low: Any
    high: Any


def ceiling(question: Question) -> Answer:
    """Only what is proved: for a chain that is too large to project."""
    device, slots = _prepared(question)
    bounds = _proved(device, slots, question)
    if "counts" in question.wanted:
        bounds |= certain.counts(device, slots, question.warm_up, bounds)
    if bounds.get(RISK.name, (0, 1)) == (0, 1):
        raise TooLarge("no ceiling on its risk is known")
    return Answer.within(_middles(bounds), bounds, CEILING)


def _prepared(question: Question) -> tuple[Device, int]:
    """Without a load that a full battery cannot pay for, and levels that are out of reach."""
    device, slots = question.device, question.slots or AGES
    if device.load and device.load.price > device.capacity and not device.table:
        device = replace(device, load=None)
    return device.in_common_quanta().within_reach(slots), slots


def _proved(device: Device, slots: int, question: Question) -> Bounds:
    bounds = certain.ends(device, slots)
    if RISK.name not in bounds and question.wanted != ("full",):
        bounds[RISK.name] = (0.0, most_risk(device, slots))
    return bounds


def _middles(bounds: Bounds) -> dict[str, float]:
    return {name: (low + high) / 2 * (low > 0) for name, (low, high) in bounds.items()}


def at_horizon(question: Question) -> Answer:
    device, slots = _prepared(question)
    bounds, groups = _proved(device, slots, question), list(question.wanted)
    most = bounds.get(RISK.name, (0, 1))[1]
    known = {
        e for e, passage in PASSAGES.items() if np.ptp(bounds.get(passage[0].name, (0, 1))) == 0
    }
    if most < NOTHING or (groups == ["empty"] and question.enough(bounds)):
        known.add("empty")
    if "counts" in groups and (most < NOTHING or not (device.load or device.restart_level)):
        counted = certain.counts(device, slots, question.warm_up, bounds)
        bounds, known = bounds | counted, known | ({"counts"} if counted else set())
    jobs: dict[Device, list[str]] = {}
    variants = {"empty": device.first_life(), "full": device.first_charge()}
    for group in groups:
        if group not in known:
            jobs.setdefault(variants.get(group, device), []).append(group)
    marks = np.unique(
        np.rint(np.linspace(0, 1, 41 * question.curves) ** 2 * slots).astype(np.int64)
    )
    levels = np.unique(np.linspace(0, device.capacity, 101).round().astype(np.int64))
    found: dict[Quantity, Ranged] = {}
    work = 0.0
    for variant, own in jobs.items():
        measure = functools.partial(_of_a_run, slots, question.warm_up, own, marks, levels)
        share = question.share / (3 if own == ["full"] else 1)
        refiner = _Refiner(variant, slots, measure, replace(question, share=share))
        found, work = found | refiner.ranges(), work + refiner.spent
    if RISK in found:  # an estimate that lies wholly above the ceiling is wrong
        value, low, high = found[RISK]
        found[RISK] = Ranged(value, low * (low <= most), min(high, most))
    if "counts" in groups and not device.load:
        bounds[PACKETS.name] = (0.0, 0.0)
    values, bounds = _middles(bounds) | _scalars(found)[0], bounds | _scalars(found)[1]
    tables: dict[str, Any] = {}
    if question.curves:
        flat = {
            q: Ranged(values.get(q.name), *bounds.get(q.name, (0, 1))) for q in _BY_SLOT.values()
        }
        tables["distribution"] = _curves({"slot": marks}, {q: found.get(q, flat[q]) for q in flat})
    if _BY_LEVEL in found:
        unused = question.device.in_common_quanta().initial - device.initial
        quanta = (levels + unused) * question.device.common_quantum()
        tables["levels"] = _curves({"level": quanta}, {_BY_LEVEL: found[_BY_LEVEL]})
    return Answer.within(values, bounds, PROJECTION if jobs else CEILING, work=work, **tables)


def eventually(question: Question) -> Answer:
    """The mean life of a node whose battery spills, and a restarting node's long-run rates."""
    device = _prepared(question)[0]
    question = replace(question, share=question.share / 3)
    if device.stop_when_full:
        ended = at_horizon(replace(question, slots=AGES, wanted=("empty", "full")))
        if sum(ended.values.get(chance.name, 0) for chance, *_ in PASSAGES.values()) < 0.999:
            raise TooLarge(f"it may live for over {AGES:.0e} slots")
        return ended
    found: dict[Quantity, Ranged] = {}
    if device.initial > device.off_level and most_risk(device, AGES) > NOTHING:
        life = _Refiner(device.first_life(), AGES, _life, question).ranges()
        if life.pop(_HAZARD).low > 0:  # otherwise it may never run empty
            found = life | {RISK: Ranged(1.0, 1.0, 1.0)}
    if device.restart_level:
        found |= _Refiner(device, AGES, _rates, question).ranges()
    return Answer.within(*_scalars(found), PROJECTION)


def _scalars(found: dict[Quantity, Ranged]) -> tuple[dict[str, float], Bounds]:
    single = {q.name: each for q, each in found.items() if q.kind != Kind.CURVE}
    bounds = {name: (float(each.low), float(each.high)) for name, each in single.items()}
    return {name: float(each.value) for name, each in single.items()}, bounds


def _curves(axis: dict[str, Any], curves: dict[Quantity, Ranged]) -> pd.DataFrame:
    """Chances that cannot fall along the axis, which also narrows their ranges."""
    table = pd.DataFrame(axis)
    for quantity, ranged in curves.items():
        value, low, high = (np.broadcast_to(np.array(a, dtype=float), len(table)) for a in ranged)
        high = np.minimum.accumulate(high[::-1])[::-1]
        low = np.minimum(np.maximum.accumulate(low), high)
        value = np.clip(np.fmax.accumulate(value), low, high)
        table[quantity.name] = np.where(np.vectorize(is_vague)(low, high), np.nan, value)
        table[f"{quantity.name}_low"], table[f"{quantity.name}_high"] = low, high
    return table


@dataclass
class _Refiner:
    """Finer and finer projections of one device, until its ranges are narrow or the work ends."""

    device: Device
    slots: int
    measure: Measure
    question: Question
    spent: float = 0.0

    def __post_init__(self) -> None:
        self._history: list[tuple[int, Cells, Estimates]] = []
        self._shifted: dict[int, tuple[int, Estimates]] = {}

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
        return (settled and len(self._history) > 2) or self.question.enough(_scalars(found)[1])

    @functools.cached_property
    def _offsets(self) -> Offsets:
        """As many as leave a doubt of 0.2 % of the battery, or as a few cells can afford."""
        device, marks = self.device, (self.slots, self.question.warm_up)
        if len(device.offsets) == 1:
            return allowances.offsets_for(device, marks, 1)
        size, work = Projection(device, cells_at(device, 2)).size, WORK * self.question.share / 4
        for count in (4, 16, 64, 256, 1024, 4096):
            found = allowances.offsets_for(device, marks, count)
            times, kept = products(device, self.slots, size, 4 * count)
            dear = times * size**3 > work or 8 * kept * size**2 > MEMORY / 8
            if dear or found.doubt <= (device.capacity - device.off_level) / 500:
                break
        return found

    def _projections(self) -> Iterator[tuple[int, Projection]]:
        device, size = self.device, 0
        for fineness in itertools.count(1):
            cells, made = cells_at(device, fineness), len(self._history)
            coefficients = cells.level.size * cells.queue.size
            whole = cells.level.size == device.capacity + 1
            if coefficients < 1.2 * size and not whole and fineness < 25:
                continue
            size = coefficients
            # The first two may take more, and so may a third if they leave the risk open.
            # The second costs some three times as much as the first.
            most, ahead = WORK * self.question.share, 1 if made else 4
            if made == 2 and not self._is_narrow():
                most = max(most, MOST_WORK * self.question.share)
            if made < 2 and self.slots != AGES:
                most = MOST_WORK * math.sqrt(self.question.share)
            if ahead * (size * len(device.start)) ** 3 > most:  # not even one product
                return
            projection = Projection(device, cells)
            times, kept = products(device, self.slots, projection.size, len(self._offsets.chosen))
            cost = times * projection.size**3 + 5e8  # that much time goes to building it
            if 8 * kept * projection.size**2 > MEMORY or self.spent + ahead * cost > most:
                return
            self.spent += cost
            yield fineness, projection

    def _solve(self, projection: Projection) -> Estimates:
        with np.errstate(all="ignore"):  # too few cells can be unstable
            run = Run(projection, self.slots, self._offsets.chosen)
            return self.measure(run, self._offsets.weights)

    def _doubts(self) -> tuple[Estimates, bool]:
        """Part 2 of each range, and whether finer cells could lessen it."""
        (fineness, _, same), (_, cells, last) = self._history[-3:][0], self._history[-1]
        step = allowances.half_step(self.device, cells)
        if not (doubt := step + self._offsets.doubt):
            return {}, False
        if fineness not in self._shifted:
            smaller, shift = allowances.smaller(self.device, doubt)
            solved = self._solve(Projection(smaller, cells_at(smaller, fineness)))
            self._shifted[fineness] = shift, solved
        shift, shifted = self._shifted[fineness]
        doubts = {
            q: allowances.moved(last[q], same[q], shifted[q], doubt / shift) if shift else math.inf
            for q in last
        }
        return doubts, step > allowances.half_step(self.device, cells_at(self.device, fineness + 6))

    def _ranged(self, with_doubt: bool) -> tuple[dict[Quantity, Ranged], bool]:
        """The last values with their ranges, and whether finer cells would be of no use."""
        found: dict[Quantity, Ranged] = {}
        settled = True
        with np.errstate(all="ignore"):
            doubts, curable = self._doubts() if with_doubt else ({}, False)
            for quantity, value in self._history[-1][2].items():
                error = allowances.refinement([each[quantity] for *_, each in self._history])
                doubt, most = doubts.get(quantity, 0.0), self._most(quantity)
                wanted = self._tolerance(quantity, value, found)
                settled &= bool(np.all(error <= wanted) and np.all(doubt * curable <= 2 * wanted))
                error = error + allowances.floor(value, math.inf if quantity.is_time else most)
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
        return 1.0 if not quantity.is_time else math.inf if self.slots == AGES else self.slots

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


def _times(event: str, totals: Floats) -> Estimates:
    chance, first, second = totals
    mean = first / chance
    spread = np.sqrt(abs(second / chance - mean**2))
    return dict(zip(PASSAGES[event], (chance, mean, spread), strict=True))


def _of_a_run(
    slots: int, warm_up: int, groups: list[str], marks: Any, levels: Any, run: Run, weights: Floats
) -> Estimates:
    course, totals, device = run.begin(), {}, run.projection.device
    for mark in sorted({*marks.tolist(), warm_up, slots}):
        course = run.to(course, mark)
        totals[mark] = np.tensordot(weights, course.totals[:, 0], 1)
    found: Estimates = {}
    for event in filter(groups.__contains__, _COLUMNS):
        found |= _times(event, totals[slots][:, _COLUMNS[event]])
        if len(marks):
            found[_BY_SLOT[event]] = np.array([totals[m][0, _COLUMNS[event]] for m in marks])
    counted = (totals[slots] - totals[warm_up])[0]
    if "counts" in groups and device.load:
        found[PACKETS] = counted[SENT]
    if "counts" in groups and device.restart_level:
        found[AVAILABILITY] = counted[UP] / (slots - warm_up)
    if "levels" in groups:  # a node that has stopped is at the end that stopped it
        law = weights @ course.moves[:, 0]
        below = np.array([law @ run.projection.at_or_below(level) for level in levels])
        emptied = 0.0 if device.restart_level else totals[slots][0, EMPTY]
        found[_BY_LEVEL] = np.append(below[:-1] + emptied * (levels[:-1] >= device.off_level), 1.0)
    return found


def _late(run: Run) -> tuple[Stretch, Stretch]:
    """A course for half of the ages, and what follows it, each in whole cycles."""
    half = max(AGES // 2 // run.cycle, 1) * run.cycle
    early = run.to(run.begin(), half)
    return early, run.to(early._replace(totals=0 * early.totals), 2 * half)


def _life(run: Run, weights: Floats) -> Estimates:
    """Nodes that outlive the ages go on dying at the rate of their second half."""
    alive = run.projection.at_or_below(run.projection.device.capacity)
    early, late = _late(run)
    left = late.moves[:, 0] @ alive
    dying = late.totals[:, 0, 0, EMPTY] / (early.moves[:, 0] @ alive)
    hazard = np.where(left > 1e-6, -np.log1p(-dying) / early.slots, 1.0)
    wait = late.slots + 1 / hazard
    rest = np.where(left > 1e-6, left * np.array([wait**0, wait, wait**2 + hazard**-2]), 0)
    totals = weights @ ((early.totals + late.totals)[:, 0, :, EMPTY] + rest.T)
    return {_HAZARD: hazard.min()} | _times("empty", totals)


def _rates(run: Run, weights: Floats) -> Estimates:
    early, late = _late(run)
    rates = weights @ late.totals[:, 0, 0] / early.slots[0]
    return {AVAILABILITY: rates[UP], PACKET_RATE: rates[SENT], OUTAGE_RATE: rates[EMPTY]}
