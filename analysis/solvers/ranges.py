"""A device's quantities at any scale, each with a range: its projection on finer and finer cells.

The error of the last result is estimated from its distance to the two before it. That is no proof;
`benchmarks/ranges.py` measures how often the ranges hold the exact values.
"""

import itertools
import math
from collections.abc import Callable, Collection, Iterator
from dataclasses import dataclass, field, replace

import numpy as np
import pandas as pd

from analysis.chains.cells import cells_at
from analysis.chains.chain import EMPTY, FULL, SENT, UP
from analysis.chains.device import Device, TooLarge
from analysis.chains.projection import Projection
from analysis.solvers.doubling import Run, Stretch, products
from analysis.solvers.lundberg import most_risk
from analysis.solvers.steps import blur

WORK = 5e10  # multiplications in whole matrices for one chain: about three seconds
MEMORY = 5e8  # bytes
TOLERANCE = 0.015  # refining ends at this relative error
FLOOR = 0.01  # the least relative error that is claimed
NOTHING = 1e-14  # no finer cells are tried for a chance below this
AGES = 2**40  # slots that stand for no end; rounding would show in many more
GROUPS = ("empty", "full", "counts")

Values = dict[str, float]
Bounds = dict[str, tuple[float, float]]


@dataclass(frozen=True)
class Ranged:
    """`error` is the widest of the chances' and counts' ranges, as half its width over its value.

    `distribution` has `p_empty` and `p_full` by each `slot`. `levels` has the chance
    `at_or_below` each `level` at the end, with a stopped node at the end that stopped it.
    """

    values: Values = field(default_factory=dict)
    bounds: Bounds = field(default_factory=dict)
    distribution: pd.DataFrame | None = None
    levels: pd.DataFrame | None = None
    work: float = 0.0

    @property
    def error(self) -> float:
        return max(
            (
                (high - low) / (high + low)
                for name, (low, high) in self.bounds.items()
                if high > 1e-12 and "slots_to" not in name
            ),
            default=0.0,
        )


def at_horizon(
    device: Device,
    slots: int,
    wanted: Collection[str] = GROUPS,
    *,
    warm_up: int = 0,
    curves: bool = False,
    work: float = WORK,
    enough: Callable[[Bounds], bool] = lambda bounds: False,
) -> Ranged:
    """The `wanted` groups of quantities at the end of a run. Refining ends early if `enough`."""
    device = _simplified(device)
    whole = device.in_common_quanta()
    cut = whole.within_reach(slots)
    values = _certain(cut, slots)
    bounds = {name: (value, value) for name, value in values.items()}
    ceiling = most_risk(cut, slots) if "empty" in wanted and "p_empty" not in values else 1.0
    if ceiling < NOTHING or (ceiling < 1 and enough({"p_empty": (0.0, ceiling)})):
        values["p_empty"], bounds["p_empty"] = 0.0, (0.0, ceiling)
    jobs: dict[Device, list[str]] = {}
    variants = {"empty": cut.first_life(), "full": cut.first_charge(), "counts": cut}
    for group in wanted:
        counted = cut.load or cut.restart_level or curves
        if f"p_{group}" not in values and (group != "counts" or counted):
            jobs.setdefault(variants[group], []).append(group)
    marks = np.unique(np.rint(np.linspace(0, 1, 41) ** 2 * slots).astype(np.int64))
    curve = {
        name: np.full(len(marks), values.get(name, math.nan)) for name in ("p_empty", "p_full")
    }
    levels, spent = None, 0.0
    for variant, groups in jobs.items():

        def solve(run: Run, offsets: list[int], groups: list[str] = groups) -> Values:
            return _mean_run(run, offsets, slots, warm_up, groups)

        share = work / (3 if groups == ["full"] else 1)
        found, run, offsets = _refined(variant, slots, solve, share, enough)
        values, bounds, spent = values | found.values, bounds | found.bounds, spent + found.work
        if "empty" in groups:
            values["p_empty"] *= values["p_empty"] <= ceiling
            bounds["p_empty"] = (
                min(bounds["p_empty"][0], ceiling),
                min(bounds["p_empty"][1], ceiling),
            )
        if curves:
            courses = _courses(run, offsets[len(offsets) // 2], marks)
            for event, column in (("empty", EMPTY), ("full", FULL)):
                if event in groups:
                    by_then = np.maximum.accumulate(
                        [max(c.totals[0, 0, column], 0) for c in courses]
                    )
                    curve[f"p_{event}"] = by_then * values[f"p_{event}"] / (by_then[-1] or 1.0)
            if "counts" in groups:
                levels = _final_levels(run, offsets, slots, whole.initial - cut.initial)
                levels["level"] *= device.common_quantum()
    if "counts" in wanted and not cut.load:
        values["packets_sent"], bounds["packets_sent"] = 0.0, (0.0, 0.0)
    distribution = pd.DataFrame({"slot": marks} | curve) if curves else None
    return Ranged(values, bounds, distribution, levels, spent)


def eventually(device: Device, work: float = WORK / 3) -> Ranged:
    """The mean life of a node whose battery spills, and a restarting node's long-run rates."""
    device = _simplified(device).in_common_quanta()
    found = []
    if device.stop_when_full:
        found.append(at_horizon(device, AGES, ("empty", "full"), work=work))
        if sum(found[0].values[name] for name in ("p_empty", "p_full")) < 1 - FLOOR:
            raise TooLarge(f"it may live for over {AGES:.0e} slots")
    elif device.initial > device.off_level and most_risk(device, AGES) > NOTHING:
        found.append(_refined(device.first_life(), AGES, _life, work)[0])
    if device.restart_level:
        found.append(_refined(device, AGES, _rates, work)[0])
    values = {name: value for each in found for name, value in each.values.items()}
    bounds = {name: ends for each in found for name, ends in each.bounds.items()}
    if bounds.get("hazard", (1, 1))[0] <= 0:  # it may never run empty
        for name in ("hazard", "p_empty", "mean_slots_to_empty", "sd_slots_to_empty"):
            values.pop(name, None)
            bounds.pop(name, None)
    for each in (values, bounds):
        each.pop("hazard", None)
    return Ranged(values, bounds)


def _simplified(device: Device) -> Device:
    """A load that a full battery cannot pay for changes nothing."""
    if device.load and device.load.price > device.capacity and not device.table:
        device = replace(device, load=None)
    return device


def _certain(device: Device, slots: int) -> Values:
    """What needs no chain: an end that holds from the start, or that is out of reach."""
    values: Values = {}
    at_once = {
        "empty": device.initial <= device.off_level,
        "full": device.initial == device.capacity,
    }
    ended = at_once["empty"] or (at_once["full"] and device.stop_when_full)
    beyond = {
        "empty": device.initial - device.most_fall(slots) > device.off_level,
        "full": device.initial + slots * (max(device.gains) - min(device.rates.leak))
        < device.capacity,
    }
    for event in at_once:
        if at_once[event]:
            values |= {f"p_{event}": 1.0} | {f"{q}_slots_to_{event}": 0.0 for q in ("mean", "sd")}
        elif ended or beyond[event]:
            values[f"p_{event}"] = 0.0
    return values


def _runs(device: Device, slots: int, work: float) -> Iterator[tuple[Run, list[int], float]]:
    """Finer and finer projections with their offsets and work, for as long as `work` lasts."""
    size, spent, made = 0, 0.0, 0
    for fineness in itertools.count():
        cells = cells_at(device, fineness)
        coefficients = cells.level.size * cells.queue.size
        whole = cells.level.size == device.capacity + 1
        if coefficients < 1.15 * size and not whole and fineness < 25:
            continue
        size = coefficients
        every = device.offsets
        count = min(len(every), (1 + made % 2) if device.schedule else 4 + 3 * made)
        offsets = [every[(2 * n + 1) * len(every) // (2 * count)] for n in range(count)]
        if size * len(device.start) > 12_000:
            return
        projection = Projection(device, cells)
        n = projection.size
        times, kept = products(device, slots, n, count)
        spent += (cost := times * n**3 + 3e8)
        # Without three projections a run has no answer at all, so those may take much longer.
        if 8 * kept * n**2 > MEMORY or spent > (work if made > 2 or slots == AGES else 8 * WORK):
            return
        made += 1
        yield Run(projection, slots), offsets, cost


def _refined(
    device: Device,
    slots: int,
    solve: Callable[[Run, list[int]], Values],
    work: float,
    enough: Callable[[Bounds], bool] = lambda bounds: False,
) -> tuple[Ranged, Run, list[int]]:
    history: list[Values] = []
    spent, last = 0.0, None
    for run, offsets, cost in _runs(device, slots, work):
        with np.errstate(all="ignore"):  # too few cells can be unstable
            history.append(solve(run, offsets))
        spent, last = spent + cost, (Run(run.projection, slots), offsets)
        if len(history) >= 2:
            values, bounds, settled = _ranges(history[-3:], slots, run.projection)
            if (settled and len(history) > 2) or enough(bounds):
                last = run, offsets
                break
    else:
        if last is None or len(history) < 3:
            raise TooLarge("its source's states and phases, sleeps and queue are too many")
    return Ranged(values, bounds, work=spent), *last


def _ranges(history: list[Values], slots: int, last: Projection) -> tuple[Values, Bounds, bool]:
    """The last values, their ranges, and whether finer cells would be of any use."""
    values: Values = {}
    bounds: Bounds = {}
    settled = True
    for name, value in history[-1].items():
        timed = "slots_to" in name
        chance = bounds.get(f"p_{name.rpartition('_')[2]}", (1, 1)) if timed else (1, 1)
        if chance[0] <= 0:
            continue
        older, old = (abs(history[at][name] - value) for at in (0, -2))
        error = max(3 * old, older / 2) if math.isfinite(older + old) else math.inf
        small = name.startswith(("p_", "hazard")) and abs(value) < 1e-6
        wanted = abs(value) * TOLERANCE * (10 if small or timed else 1)
        if error > wanted and len(history) > 2:
            # Once results close in fast, the coarsest says little of the finest.
            closing = older > 5 * old and old < abs(value) / 5
            error = max(3 * old, min(older / 2, abs(value) / 4) if closing else 2 * older)
        settled &= error <= wanted or abs(value) + error < NOTHING or name.startswith("sd_")
        error += (
            abs(value)
            * FLOOR
            * (4 if name.startswith("sd_") else 3 if timed else 2 if name.startswith("p_") else 1)
        )
        if name in ("p_empty", "p_full", "hazard"):
            event, length = ("empty", 1) if name == "hazard" else (name[2:], slots)
            steps = abs(value) * blur(last.device, last.cells.level, length, event, value)
            # Where few levels are left, cells can be made fine enough to lose nothing.
            settled &= steps < 3 * wanted or last.cells.level.size * 4 < last.device.capacity
            error = math.hypot(error, steps)
        most = 1.0 if name.startswith(("p_", "avail")) else math.inf if slots == AGES else slots
        if math.isfinite(error):
            bounds[name] = (min(max(value - error, 0), most), min(abs(value) + error, most))
            values[name] = min(max(value, 0.0), most)
        else:
            bounds[name] = (0.0, most)
            values[name] = math.nan
    return values, bounds, settled


def _times(event: str, totals: np.ndarray) -> Values:
    chance, first, second = totals
    mean = first / chance
    sd = np.sqrt(abs(second / chance - mean**2))
    names = (f"p_{event}", f"mean_slots_to_{event}", f"sd_slots_to_{event}")
    return dict(zip(names, map(float, (chance, mean, sd)), strict=True))


def _mean_run(run: Run, offsets: list[int], slots: int, warm_up: int, groups: list[str]) -> Values:
    totals, early = np.zeros((2, 3, 4))
    for offset in offsets:
        course = run.to(run.begin(), warm_up, offset)
        early += course.totals[0] / len(offsets)
        totals += run.to(course, slots, offset).totals[0] / len(offsets)
    values: Values = {}
    for event, column in (("empty", EMPTY), ("full", FULL)):
        values |= _times(event, totals[:, column]) if event in groups else {}
    counted, device = (totals - early)[0], run.projection.device
    if "counts" in groups and device.load:
        values["packets_sent"] = float(counted[SENT])
    if "counts" in groups and device.restart_level:
        values["availability"] = float(counted[UP] / (slots - warm_up))
    return values


def _courses(run: Run, offset: int, marks: np.ndarray) -> list[Stretch]:
    courses = [run.begin()]
    for mark in marks.tolist():
        courses.append(run.to(courses[-1], mark, offset))
    return courses[1:]


def _final_levels(run: Run, offsets: list[int], slots: int, unused: int) -> pd.DataFrame:
    device = run.projection.device
    ends = [run.to(run.begin(), slots, offset) for offset in offsets]
    law = np.mean([end.moves[0] for end in ends], axis=0)
    emptied = 0.0 if device.restart_level else np.mean([end.totals[0, 0, EMPTY] for end in ends])
    levels = np.unique(np.linspace(0, device.capacity, 101).round().astype(np.int64))
    below = np.array([law @ run.projection.at_or_below(level) for level in levels])
    below += emptied * (levels >= device.off_level)
    below[-1] = 1.0
    shares = np.maximum.accumulate(below.clip(0, 1))
    return pd.DataFrame({"level": levels + unused, "at_or_below": shares})


def _late(run: Run, offset: int) -> tuple[Stretch, Stretch]:
    """A course for half of the ages, and what follows it, each in whole cycles."""
    half = max(AGES // 2 // run.cycle, 1) * run.cycle
    early = run.to(run.begin(), half, offset)
    return early, run.to(early._replace(totals=0 * early.totals), 2 * half, offset)


def _life(run: Run, offsets: list[int]) -> Values:
    """Nodes that outlive the ages go on dying at a steady rate."""
    totals, hazard = np.zeros(3), 0.0
    alive = run.projection.at_or_below(run.projection.device.capacity)
    for offset in offsets:
        early, late = _late(run, offset)
        part = (early.totals + late.totals)[0, :, EMPTY]
        left, hazard = late.moves[0] @ alive, 1.0
        if left > 1e-6:
            hazard = -np.log1p(-late.totals[0, 0, EMPTY] / (early.moves[0] @ alive)) / early.slots
            wait = late.slots + 1 / hazard
            part = part + left * np.array([1, wait, wait**2 + hazard**-2])
        totals += part / len(offsets)
    return {"hazard": float(hazard)} | _times("empty", totals) | {"p_empty": 1.0}


def _rates(run: Run, offsets: list[int]) -> Values:
    early, late = _late(run, offsets[0])
    rates = late.totals[0, 0] / early.slots
    names = {"availability": UP, "packets_per_slot": SENT, "outages_per_slot": EMPTY}
    return {name: float(rates[column]) for name, column in names.items()}
