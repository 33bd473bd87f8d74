"""Solve a node's chain exactly if it is small enough, and otherwise say what is known instead."""

import contextlib
import math
from collections.abc import Callable
from dataclasses import dataclass, field

import pandas as pd

from analysis.chains import quanta
from analysis.chains.device import Device, TooLarge
from analysis.chains.quanta import NEAREST, POORER, RICHER, coarsen
from analysis.numerics import effort
from analysis.solvers import outcomes

STATE_BUDGET = 8_000_000  # shared between the chains of one command
COARSE_LEVELS = (4000, 800, 150)


@dataclass(frozen=True)
class Answer:
    """`precision` is "exact", "approximate", "bounds" (no values) or "unavailable"."""

    precision: str
    values: dict[str, float] = field(default_factory=dict)
    bounds: dict[str, tuple[float, float]] = field(default_factory=dict)
    distribution: pd.DataFrame | None = None
    method: str = ""
    error: float = 0.0
    note: str = ""


def in_common_quanta(device: Device) -> Device:
    return coarsen(device, device.common_quantum(), NEAREST)


def at_horizon(device: Device, slots: int, chains: int = 1, warm_up: int = 0) -> Answer:
    """The run's end. `chains` such answers share the limits of size."""

    def solve(each: Device) -> Answer:
        found = outcomes.at_horizon(each, slots)
        if warm_up:
            early = outcomes.at_horizon(each, warm_up).values
            found.values["packets_sent"] -= early["packets_sent"]
            if each.restart_level:
                up = found.values["availability"] * slots - early["availability"] * warm_up
                found.values["availability"] = min(max(up / (slots - warm_up), 0), 1)
        notes = [
            f"{name} is above 0 but below {outcomes.SMALLEST:.0e}, and is given as 0"
            for name in found.too_small
        ]
        note = "; ".join(notes + _beyond_floats(found.values))
        return Answer(
            "exact", found.values, {}, found.distribution, found.method, found.error, note
        )

    return _solve(outcomes.within_reach(in_common_quanta(device), slots), solve, chains)


def eventually(device: Device, chains: int = 1) -> Answer:
    def solve(each: Device) -> Answer:
        try:
            values = outcomes.eventually(each)
        except TooLarge as error:
            with contextlib.suppress(TooLarge), effort.at_most(effort.allowed() / 2):
                found = outcomes.eventually_by_decay(each)
                return Answer("exact", found.values, method=found.method, error=found.error)
            raise error
        notes = _beyond_floats(values)
        if values["packets_sent"] == math.inf:
            notes.append("packets_sent has no end, or is above the float range")
        return Answer("exact", values, method="elimination", note="; ".join(notes))

    return _solve(in_common_quanta(device), solve, chains)


def _beyond_floats(values: dict[str, float]) -> list[str]:
    return [
        f"{name} is outside the float range: see log10_{name}"
        for name, value in values.items()
        if value in (0, math.inf) and math.isfinite(values.get(f"log10_{name}", math.nan))
    ]


def _solve(device: Device, solve: Callable[[Device], Answer], chains: int) -> Answer:
    budget = STATE_BUDGET // min(chains, 80)
    states = quanta.states(device)
    work = effort.MAX_WORK / min(chains, 20)
    reason = f"it has about {states:,} states"
    try:
        if states <= budget:
            with effort.at_most(work):
                return solve(device)
    except TooLarge as error:
        reason = str(error)
    for levels in COARSE_LEVELS if quanta.is_monotone(device) else ():
        if levels < device.capacity and states / device.capacity * levels <= budget:
            with contextlib.suppress(TooLarge), effort.at_most(work / 20):
                return _coarsely(device, quanta.choose_quantum(device, levels), solve, reason)
    remedy = "; a fixed load.offset would make it smaller" * (len(device.offsets) > 1)
    return Answer("unavailable", note=f"the chain is too large to solve: {reason}{remedy}")


def _coarsely(
    device: Device, quantum: int, solve: Callable[[Device], Answer], reason: str
) -> Answer:
    bounds = {}
    for name, variant in (("p_empty", device.first_life()), ("p_full", device.first_charge())):
        low, high = sorted(
            solve(coarsen(variant, quantum, w)).values[name] for w in (POORER, RICHER)
        )
        bounds[name] = (low, high)
    note = f"the chain is too large to solve ({reason}), so a coarser one gives bounds only"
    return Answer("bounds", bounds=bounds, note=note)
