"""A device's exact quantities, by the names that users know."""

import math
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from analysis.chains.chain import EMPTY, FULL, SENT, UP, Chain
from analysis.chains.device import Device, TooLarge
from analysis.numerics import effort
from analysis.numerics.arrays import Floats, Ints
from analysis.numerics.wide import Wide
from analysis.solvers.eventual import Eventual, Moments, finite_moments
from analysis.solvers.horizon import Course, Horizon, can_happen, every_start, marks_for
from analysis.solvers.walk import Walk, slot_work

EVENTS = {"empty": EMPTY, "full": FULL}
SMALLEST = 1e-280  # finite-run chances below this have lost digits to underflow
_AGES = 10**15


@dataclass(frozen=True)
class Outcome:
    """A run of finite length.

    `values` maps quantities to numbers (NaN: undefined). `distribution` has, for each listed
    `slot`, the chances `p_empty` and `p_full` by then. A chance below `SMALLEST` has a `log10_`
    twin or, if the run is too long for that, is given as 0 and named in `too_small`.
    """

    values: dict[str, float]
    distribution: pd.DataFrame
    method: str
    error: float
    too_small: tuple[str, ...]


def _chains(device: Device) -> dict[int, Device]:
    """The device whose chain yields each count."""
    life = device.first_life()
    return {EMPTY: life, FULL: device.first_charge(), SENT: device, UP: device}


def _wanted(device: Device) -> list[int]:
    return [EMPTY, FULL] + [SENT] * bool(device.load) + [UP] * bool(device.restart_level)


def _at_once(device: Device, levels: Ints, column: int) -> Floats:
    """1 for the levels at which the event has happened after 0 slots."""
    ended = levels <= device.off_level if column == EMPTY else levels == device.capacity
    return np.asarray(ended, dtype=float)


def _passage(event: str, moments: Moments, at_once: Floats) -> dict[str, Floats]:
    chance = moments.chance.add(Wide.of(at_once))
    mean = moments.first / chance
    excess = ((moments.second / chance) / (mean * mean)).floats() - 1
    # Below this the difference is rounding: the time is certain.
    spread = np.where(excess > 1e-13, np.sqrt(np.abs(excess)), 0.0)
    sd = mean * Wide.of(spread)
    return {
        f"p_{event}": np.minimum(chance.floats(), 1.0),
        f"mean_slots_to_{event}": mean.floats(),
        f"sd_slots_to_{event}": sd.floats(),
        f"log10_p_{event}": np.minimum(chance.log10(), 0.0),
        f"log10_mean_slots_to_{event}": mean.log10(),
    }


def _finite_values(device: Device, slots: int, levels: Ints, totals: Floats) -> dict[str, Floats]:
    values: dict[str, Floats] = {}
    for event, column in EVENTS.items():
        kept = totals[:, :, column] * (totals[:, :1, column] >= SMALLEST)
        moments = Moments(*(Wide.of(np.zeros(len(kept))).add(Wide.of(m)) for m in kept.T))
        values |= _passage(event, moments, _at_once(device, levels, column))
    values = {name: value for name, value in values.items() if not name.startswith("log10")}
    values["packets_sent"] = totals[:, 0, SENT]
    if device.restart_level:
        values["availability"] = np.minimum(totals[:, 0, UP] / slots, 1.0)
    return values


def at_horizon(device: Device, slots: int) -> Outcome:
    """The exact quantities at the end of a run of `slots` slots."""
    if slots < 1:
        raise ValueError("a run has at least one slot")
    device = device.within_reach(slots)
    marks = marks_for(slots)
    level = np.array([device.initial])
    totals, curve = np.zeros((3, 4)), np.zeros((len(marks) + 1, 4))
    courses: list[Course] = []
    too_small = []
    rescued: dict[str, Floats] = {}
    chains = _chains(device)
    for variant in dict.fromkeys(chains[column] for column in _wanted(device)):
        columns = [column for column in _wanted(device) if chains[column] == variant]
        chain = Chain(variant)
        ends = [c for c in columns if c in (EMPTY, FULL)]
        columns = [c for c in columns if c not in ends or can_happen(chain, slots, c)]
        if chain.size and columns:
            courses.append(Horizon(chain, slots, columns, marks).course())
            totals[:, columns] = courses[-1].totals[:, columns]
            curve[1:, columns] = courses[-1].curve[:, columns]
        for event, column in EVENTS.items():
            if column in columns and totals[0, column] < SMALLEST:
                if moments := finite_moments(chain, slots, column):
                    rescued |= _passage(event, moments, np.zeros(1))
                else:
                    too_small.append(f"p_{event}")
    distribution = pd.DataFrame({"slot": np.concatenate([[0], marks])})
    for event, column in EVENTS.items():
        by_then = curve[:, column] + _at_once(device, level, column)
        distribution[f"p_{event}"] = np.minimum(by_then, 1.0)
    values = _finite_values(device, slots, level, totals[None]) | rescued
    return Outcome(
        {name: float(value[0]) for name, value in values.items()},
        distribution.dropna().reset_index(drop=True),
        " and ".join(sorted({course.method for course in courses})) or "stepping",
        max((course.error for course in courses), default=0.0),
        tuple(too_small),
    )


def risk(device: Device, slots: int, abandon_above: float = math.inf) -> tuple[float, bool, float]:
    """`p_empty` alone, whether it is final or only known to pass `abandon_above`, and the work."""
    if device.initial <= device.off_level:
        return 1.0, True, 0.0
    chain = Chain(device.first_life().within_reach(slots))
    if not can_happen(chain, slots, EMPTY):
        return 0.0, True, float(chain.size)
    course = Horizon(chain, slots, [EMPTY], np.zeros(0, dtype=np.int64)).course(abandon_above)
    return min(float(course.totals[0, EMPTY]), 1.0), course.complete, course.work


def packets(device: Device, slots: int) -> tuple[float, float]:
    """`packets_sent` alone, and the work."""
    chain = Chain(device.within_reach(slots))
    if not device.load or not chain.size:
        return 0.0, 0.0
    course = Horizon(chain, slots, [SENT], np.zeros(0, dtype=np.int64)).course()
    return float(course.totals[0, SENT]), course.work


def _endless_values(device: Device, every_level: bool) -> dict[str, Floats]:
    chains = _chains(device)
    solved = {variant: Eventual(Chain(variant, every_level)) for variant in set(chains.values())}
    life = solved[chains[EMPTY]]
    values: dict[str, Floats] = {}
    for event, column in EVENTS.items():
        at_once = _at_once(device, life.chain.levels, column)
        values |= _passage(event, solved[chains[column]].moments(column), at_once)
    values["p_endless"] = np.minimum(life.reach(life.closed).floats(), 1.0)
    if not device.stop_when_full:  # there is one end only, so rounding need not show
        values["p_empty"][values["p_endless"] == 0] = 1.0
        values["log10_p_empty"][values["p_endless"] == 0] = 0.0
    sent = solved[device].total(SENT) if device.load else Wide.of(np.zeros(len(at_once)))
    values["packets_sent"] = sent.floats()
    if device.restart_level:
        rates = solved[device].rates()
        values["availability"] = np.minimum(rates[:, UP], 1.0)
        values["packets_per_slot"] = rates[:, SENT]
        values["outages_per_slot"] = rates[:, EMPTY]
    return values


def eventually(device: Device) -> dict[str, float]:
    """The exact quantities with no end to the run.

    NaN marks the time of something that cannot happen. A value outside the float range is 0 or
    infinite, and its `log10_` twin holds it. `p_endless` is the chance of never being stopped.
    """
    return {name: float(value[0]) for name, value in _endless_values(device, False).items()}


def eventually_by_decay(device: Device) -> Outcome:
    """`eventually`, for a chain too wide to eliminate: a run so long that no node outlives it."""
    if device.restart_level:
        raise TooLarge("a node that restarts has no last slot")
    outcome = at_horizon(device, _AGES)
    values = outcome.values
    ended = values["p_empty"] + values["p_full"] * device.stop_when_full
    times = [value for name, value in values.items() if name.startswith(("mean_", "sd_"))]
    if ended < 1 - 1e-10 or any(time > _AGES / 1000 for time in times) or outcome.too_small:
        raise TooLarge(f"it may live for over {_AGES / 1000:.0e} slots")
    certain = {} if device.stop_when_full else {"p_empty": 1.0}
    return replace(outcome, values=values | certain | {"p_endless": 0.0})


def by_initial(device: Device, slots: int | None = None) -> pd.DataFrame:
    """The quantities for every initial level: after `slots` slots, or with no end."""
    levels = np.arange(device.capacity + 1)
    if slots is None:
        values = _endless_values(device, True)
    else:
        chains = _chains(device)
        runs = {each: every_start(Chain(each, True), slots) for each in set(chains.values())}
        totals = np.stack([runs[chains[column]][..., column] for column in range(4)], axis=-1)
        values = _finite_values(device, slots, levels, totals)
    return pd.DataFrame(values, index=pd.Index(levels, name="initial"))


def final_levels(device: Device, slots: int) -> pd.DataFrame:
    """The chance `at_or_below` each `level` at the end. A stopped node is at its end."""
    cut = device.within_reach(slots)
    chain, shares = Chain(cut), np.zeros(cut.capacity + 1)
    if len(cut.offsets) * slots * slot_work(chain) > effort.allowed():
        raise TooLarge("its run is too long to step")
    shares[cut.initial] = not chain.size
    for offset in cut.offsets if chain.size else ():
        walk = Walk(chain, chain.starts.toarray()[0], offset).to(slots)
        np.add.at(shares, chain.labels()["level"], walk.x)
        if not cut.restart_level:
            np.add.at(shares, [cut.off_level, -1], walk.totals[0, [EMPTY, FULL]])
    levels = np.unique(np.linspace(0, cut.capacity, 201).round().astype(np.int64))
    below = (shares.cumsum() / shares.sum())[levels]
    return pd.DataFrame({"level": levels + device.initial - cut.initial, "at_or_below": below})
