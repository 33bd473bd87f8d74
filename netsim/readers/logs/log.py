"""A measured log of power: read, checked for gaps, and resampled to slots."""

import math
import re
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, NotRequired, TypedDict

import numpy as np

from analysis.numerics.arrays import Bools, Floats, Ints
from netsim import limits
from netsim.errors import InputError
from netsim.readers import units
from netsim.readers.logs import clocks
from netsim.readers.logs.columns import read_columns
from netsim.readers.logs.form import LogFormat
from netsim.readers.tables.table import AS_KEY, Table, spelled

MOST_LISTED = 200
_VOLTS = {"v": 1.0, "mv": 1e-3, "uv": 1e-6}
_SPELLING = {"dbm": "dBm", "dbw": "dBW", "db": "dB"}


class Spot(TypedDict):
    line: int
    step: NotRequired[float]


class Fault(TypedDict):
    """How often a kind of fault occurs, and where first."""

    count: int
    first: list[Spot]
    unit: NotRequired[str | None]  # of the steps


class Faults(TypedDict, total=False):
    gaps: Fault
    clock_jumps: Fault
    missing: Fault


@dataclass(frozen=True)
class Scale:
    """What a log's numbers mean. `unit` is "" if it is not known, or the log is of 0 and 1."""

    unit: str
    ohms: float | None = None

    @property
    def decibels(self) -> bool:
        return self.unit.startswith("dB")

    @property
    def in_watts(self) -> bool:
        """Whether `power` gives watts, and not merely something in proportion to them."""
        return (
            "W" in self.unit or self.unit == "dBm" or (self.ohms is not None and "V" in self.unit)
        )

    def power(self, values: Any) -> Any:
        if "V" in self.unit:
            return (values * _VOLTS[self.unit.lower()]) ** 2 / (self.ohms or 1.0)
        return (
            units.to_watts(values, "dBW" if self.unit == "dB" else self.unit)
            if self.unit
            else values
        )

    def value(self, power: Any) -> Any:
        """The inverse of `power`."""
        one = self.power(np.float64(0 if self.decibels else 1))
        with np.errstate(divide="ignore"):
            if self.decibels:
                return 10 * np.log10(power / one)
        return np.sqrt(power / one) if "V" in self.unit else power / one

    def written(self, value: float) -> float | str:
        return f"{value:.10g} {self.unit}" if self.unit else float(f"{value:.10g}")


@dataclass(frozen=True)
class Log:
    """`joined[i]` says that sample i follows the last with no gap. Missing ones are left out."""

    path: Path
    values: Floats
    joined: Bools
    scale: Scale
    interval: float | None  # seconds
    threshold: float | None  # in the unit of `values`
    faults: Faults
    notes: tuple[str, ...]

    def good(self, threshold: float) -> Bools:
        """A sample at the threshold is good, whatever a change of unit did to its last digit."""
        return self.values >= threshold - 1e-11 * max(abs(threshold), self.scale.decibels)

    def part(self, begin: float, end: float) -> "Log":
        cut = slice(round(begin * len(self.values)), round(end * len(self.values)))
        if cut.stop - cut.start < 2:
            raise InputError(f"{self.path}: that part of it has fewer than 2 samples. Widen it.")
        return replace(self, values=self.values[cut], joined=np.append(False, self.joined[cut][1:]))

    def in_slots(self, slot: float, spell: str = AS_KEY) -> "Log":
        """The mean power in each whole slot, so that energy is conserved. Gaps are closed up."""
        if self.interval is None:
            settings = " or ".join(
                spelled(spell, *each) for each in (("interval", "20 ms"), ("time_unit", "ms"))
            )
            raise InputError(
                f"{self.path}: the time between its samples is not known. Set {settings}."
            )
        ratio = slot / self.interval
        whole = round(max(ratio, 1 / ratio))
        if abs(max(ratio, 1 / ratio) / whole - 1) < 1e-5:
            ratio = whole if ratio > 1 else 1 / whole
        if ratio == 1:
            return self
        count = int(len(self.values) / ratio + 1e-9)
        if not 2 <= count <= limits.TABLE_ROWS:
            raise InputError(
                f"{self.path}: it lasts {count:,} slots. "
                f"Choose a slot that gives 2 to {limits.TABLE_ROWS:,}."
            )
        edges = np.arange(count + 1) * ratio
        at = np.minimum((edges + 1e-9).astype(np.int64), len(self.values))
        power = np.append(self.scale.power(self.values), 0.0)
        # Summing each slot on its own keeps the digits of a weak slot after a strong one.
        sums = np.where(np.diff(at) > 0, np.add.reduceat(power, at)[:-1], 0.0)
        mean = (sums + np.diff(np.maximum(edges - at, 0) * power[at])) / ratio
        inside = np.ceil(edges[1:] - 1e-9).astype(np.int64) - 1 == at[:-1]
        values = np.where(inside, self.values[at[:-1]], self.scale.value(np.maximum(mean, 0)))
        breaks = np.cumsum(~self.joined)
        last = np.minimum(np.ceil(edges[2:] - 1e-9).astype(np.int64), len(breaks)) - 1
        return replace(
            self,
            values=values,
            joined=np.append(False, breaks[last] == breaks[at[:-2]]),
            interval=slot,
        )


def read_log(path: Path, form: LogFormat, spell: str = AS_KEY) -> Log:
    table = Table(path, form, spell)
    name, values, unit, lines, times, tick = read_columns(table, form)
    interval = units.si(form.interval) if form.interval else None
    joined = np.append(False, np.ones(len(values) - 1, dtype=bool))
    faults = Faults()
    if times is not None and len(times) > 1:
        steps = np.diff(times)
        del times
        if np.count_nonzero(steps < 0) > 10 * np.count_nonzero(steps > 0):
            values, lines, steps = values[::-1], lines[::-1], -steps[::-1]
            table.notes.append(f"{path} runs backwards in time, so it is read from its end.")
        usual, odd = clocks.irregularities(steps)
        joined[1:] = ~odd
        interval = interval or (usual * tick if tick and usual else None)
        faults["gaps"] = _jumps(odd & (steps > usual), steps, lines, tick)
        faults["clock_jumps"] = _jumps(odd & (steps <= usual), steps, lines, tick)
    missing = np.isnan(values) | (values == math.inf)
    scale = _scale(table, form, unit, name, values[~missing][:100_000])
    missing |= np.isinf(values) & (not scale.decibels)
    rows = np.flatnonzero(missing)
    faults["missing"] = {
        "count": len(rows),
        "first": [{"line": int(line)} for line in lines[rows[:MOST_LISTED]]],
    }
    if len(rows):
        joined[1:] &= ~missing[:-1]
        values, joined = values[~missing], joined[~missing]
    if len(values) < 2:
        raise table.error(None, "it has fewer than 2 samples. Give a longer log.")
    notes = (*table.notes, *_fault_notes(path, faults))
    return Log(path, values, joined, scale, interval, _threshold(table, form, scale), faults, notes)


def _jumps(where: Bools, steps: Floats, lines: Ints, tick: float | None) -> Fault:
    rows = np.flatnonzero(where)
    first = [
        Spot(line=int(lines[at + 1]), step=float(f"{steps[at] * (tick or 1):.7g}"))
        for at in rows[:MOST_LISTED]
    ]
    return Fault(count=len(rows), first=first, unit="s" if tick else None)


def _tidy(unit: str) -> str | None:
    lower = unit.strip().lower().replace("µ", "u").replace("μ", "u")
    if lower in _VOLTS or re.fullmatch("[pnumk]?w", lower):
        return lower[:-1] + lower[-1].upper()
    return _SPELLING.get(lower)


def _scale(
    table: Table, form: LogFormat, in_header: str | None, name: str | None, some: Floats
) -> Scale:
    stated = _tidy(form.unit or in_header or "")
    if form.unit and not stated:
        raise table.error(
            None, f"unit {form.unit!r} is not known. Give dBm, dB, W, mW, uW, V or mV."
        )
    unit = (
        stated or _tidy(re.sub(r"^[-+−\d.\s]+([eE][-+]?\d+)?", "", str(form.threshold or ""))) or ""
    )
    if unit and not stated:
        what = f"the unit of {name!r}" if name else "a unit"
        if np.isin(some, (0, 1)).all():
            raise table.error(
                None,
                "it holds only 0 and 1, with no unit. "
                f"Leave the threshold out, or set {table.spell('unit', unit)}.",
            )
        table.notes.append(
            f"{table.path} does not state {what}, so its values "
            f"are taken to be in {unit}, like the "
            f"threshold. If they are not, set {table.spell('unit', '...')}."
        )
    if "W" in unit and not unit.startswith("dB") and len(some) and np.median(some) < 0:
        raise table.error(
            None,
            f"most values are negative, so they are not in {unit}. "
            f"Set {table.spell('unit', 'dBm')}.",
        )
    return Scale(unit, units.si(form.load) if form.load else None)


def _threshold(table: Table, form: LogFormat, scale: Scale) -> float | None:
    if form.threshold is None:
        return None
    number, kind = units.parse(form.threshold)
    if kind == "number" or (kind == "decibels" and scale.decibels):
        return float(number)
    if kind == "voltage" and "V" in scale.unit:
        return float(number) / _VOLTS[scale.unit.lower()]
    if kind == "power" and scale.unit == "dB":
        table.notes.append(
            f"{table.path} is in uncalibrated dB, so the threshold's number is taken on that scale."
        )
        return float(f"{Scale('dBm').value(float(number)):.12g}")
    if kind == "power" and scale.in_watts:
        return float(f"{scale.value(float(number)):.12g}")
    remedy = (
        f"Set {table.spell('load', '30 kohm')}" if "V" in scale.unit else f"Give it in {scale.unit}"
    )
    raise table.error(
        None,
        f"its values are in {scale.unit}, which threshold {form.threshold!r} is not. {remedy}.",
    )


def _fault_notes(path: Path, faults: Faults) -> list[str]:
    notes = []
    for what, fault in (
        ("gap", faults.get("gaps")),
        ("clock jump", faults.get("clock_jumps")),
        ("missing value", faults.get("missing")),
    ):
        if fault and fault["count"]:
            unit = f" {fault['unit']}" if fault.get("unit") else ""
            listed = [
                f"{f['line']}" + (f" ({f['step']:+g}{unit})" if "step" in f else "")
                for f in fault["first"][:6]
            ]
            many = "s" * (fault["count"] > 1)
            notes.append(
                f"{path}: {fault['count']:,} {what}{many}, at line{many} "
                f"{', '.join(listed)}{', ...' * (fault['count'] > 6)}."
            )
    return notes
