"""Solve a node's chain exactly where that can be done, and otherwise with ranges."""

import contextlib
import math
from collections.abc import Callable, Collection
from dataclasses import dataclass, field

import pandas as pd

from analysis.chains.chain import states
from analysis.chains.device import Device, TooLarge
from analysis.numerics import effort
from analysis.solvers import outcomes, ranges
from analysis.solvers.doubling import settling

STATE_BUDGET = 8_000_000  # shared between the chains of one command
PROJECTION, ONE_RUN = "projection", "one run"
WIDE = 0.2  # a range that is wider, on either side of its value, gets a note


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
    levels: pd.DataFrame | None = None
    work: float = 0.0

    def range(self, name: str) -> tuple[float, float] | None:
        """What holds the true value. An exact one is its own range."""
        value = self.values.get(name, math.nan) if self.precision == "exact" else math.nan
        return self.bounds.get(name) if math.isnan(value) else (value, value)


def may_be_exact(device: Device, slots: int, chains: int = 1) -> bool:
    """Whether the chain fits, and can be stepped to its end or until it settles, or be folded."""
    device = device.in_common_quanta().within_reach(slots)
    size, work = states(device), _work(chains) / len(device.offsets)
    if not device.is_plain or size > STATE_BUDGET // min(chains, 80):
        return False
    if size < 20_000 or size * slots < work or (device.table and len(device.table.waits) > 1):
        return True
    # A period's matrix has a band this wide, which elimination must cross.
    naps = device.period / ((device.sleep_after_bad or 0) + 1) + 1
    down = (
        device.cost * naps + device.leak * device.period + (device.load.cost if device.load else 0)
    )
    up = max(device.gains) * device.period
    width = min(down, device.capacity) * min(up, device.capacity) * (size / device.capacity) ** 2
    try:
        return (
            size * width < 4 * _work(chains) or size * settling(device.first_life(), slots) < work
        )
    except TooLarge:
        return False


def _work(chains: int) -> float:
    return effort.MAX_WORK / min(chains, 20)


def at_horizon(
    device: Device, slots: int, chains: int = 1, warm_up: int = 0, curves: bool = True
) -> Answer:
    """The run's end. `chains` such answers share the limits of size."""
    if may_be_exact(device, slots, chains):
        with contextlib.suppress(TooLarge), effort.at_most(_work(chains)):
            return _exactly(device.in_common_quanta(), slots, warm_up)
    return with_ranges(device, slots, ranges.GROUPS, chains, warm_up, curves)


def _exactly(device: Device, slots: int, warm_up: int) -> Answer:
    found = outcomes.at_horizon(device, slots)
    values = found.values
    if warm_up:
        early = outcomes.at_horizon(device, warm_up).values
        values["packets_sent"] -= early["packets_sent"]
        if device.restart_level:
            up = values["availability"] * slots - early["availability"] * warm_up
            values["availability"] = min(max(up / (slots - warm_up), 0), 1)
    notes = [
        f"{name} is above 0 but below {outcomes.SMALLEST:.0e}, and is given as 0"
        for name in found.too_small
    ]
    note = "; ".join(notes + _beyond_floats(values))
    return Answer("exact", values, {}, found.distribution, found.method, found.error, note)


def with_ranges(
    device: Device,
    slots: int,
    wanted: Collection[str],
    chains: int = 1,
    warm_up: int = 0,
    curves: bool = False,
    enough: Callable[[ranges.Bounds], bool] = lambda bounds: False,
) -> Answer:
    """`wanted` are some of `ranges.GROUPS`."""
    work = ranges.WORK / min(chains, 4)
    return _ranged(
        lambda: ranges.at_horizon(
            device, slots, wanted, warm_up=warm_up, curves=curves, work=work, enough=enough
        )
    )


def _ranged(solve: Callable[[], ranges.Ranged]) -> Answer:
    try:
        found = solve()
    except TooLarge as error:
        return Answer("unavailable", note=f"the chain is too large to solve: {error}")
    wide = [
        name
        for name, (low, high) in found.bounds.items()
        if high - low > WIDE * (high + low) and high > 1e-6 and not name.startswith("sd_")
    ]
    note = f"the range of {' and '.join(wide)} is wide, and only a simulation can narrow it"
    precision = "approximate" if found.values else "unavailable"
    return Answer(
        precision,
        found.values,
        found.bounds,
        found.distribution,
        PROJECTION,
        found.error,
        note * bool(wide),
        found.levels,
        found.work,
    )


def eventually(device: Device, chains: int = 1) -> Answer:
    whole = device.in_common_quanta()
    if may_be_exact(whole, ranges.AGES, chains):
        with contextlib.suppress(TooLarge), effort.at_most(_work(chains)):
            return _for_ever(whole)
    if chains > 8:
        return Answer("unavailable")
    found = _ranged(lambda: ranges.eventually(device))
    return Answer("unavailable") if found.precision == "unavailable" else found


def _for_ever(device: Device) -> Answer:
    try:
        values = outcomes.eventually(device)
    except TooLarge:
        with effort.at_most(effort.allowed() / 2):
            found = outcomes.eventually_by_decay(device)
        return Answer("exact", found.values, method=found.method, error=found.error)
    notes = _beyond_floats(values)
    if values["packets_sent"] == math.inf:
        notes.append("packets_sent has no end, or is above the float range")
    return Answer("exact", values, method="elimination", note="; ".join(notes))


def _beyond_floats(values: dict[str, float]) -> list[str]:
    return [
        f"{name} is outside the float range: see log10_{name}"
        for name, value in values.items()
        if value in (0, math.inf) and math.isfinite(values.get(f"log10_{name}", math.nan))
    ]


def final_levels(device: Device, slots: int, answer: Answer) -> pd.DataFrame | None:
    """The chance `at_or_below` each `level`, in quanta, at the end of the run."""
    if answer.precision == "exact":
        with contextlib.suppress(TooLarge), effort.at_most(5e8):
            table = outcomes.final_levels(device.in_common_quanta(), slots)
            return table.assign(level=table["level"] * device.common_quantum())
    if answer.levels is not None or answer.method == ONE_RUN:
        return answer.levels
    return with_ranges(device, slots, ["counts"], 8, curves=True).levels
