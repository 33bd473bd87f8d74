"""What a solver is asked, and what it answers."""

import math
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import pandas as pd

from analysis.chains.device import Device
from analysis.numerics import effort
from analysis.solvers.quantities import BY_NAME, PASSAGES, RISK

Range = tuple[float, float]
Bounds = dict[str, Range]

ALL = ("empty", "full", "counts")  # the groups of quantities; "levels" is one more
NEGLIGIBLE = 1e-12  # a range that ends below this may keep its value, however wide it is
SMALLEST = 1e-280  # finite-run chances below this have lost digits to underflow
VAGUE = 10  # a range whose ends are more than this factor apart has no single value


@dataclass(frozen=True)
class Question:
    """The `wanted` groups of quantities after `slots` slots, or with no end if that is None.

    Counts leave out the first `warm_up` slots. `curves` asks for the chances by each slot too.
    An exact method may take `exact_work` multiplications, and a projection a `share` of its usual
    work. An exact method may give up once the risk is sure to pass `abandon_above`, and a
    projection ends as soon as its ranges are `enough`.
    """

    device: Device
    slots: int | None
    wanted: tuple[str, ...] = ALL
    warm_up: int = 0
    curves: bool = False
    exact_work: float = effort.MAX_WORK
    share: float = 1.0
    abandon_above: float = math.inf
    enough: Callable[[Bounds], bool] = lambda bounds: False


@dataclass(frozen=True)
class Answer:
    """`precision` is "exact", "approximate", "bounds" (no value of the risk) or "unavailable".

    Unless it is exact, each of the `values` lies in its `bounds`. `distribution` has `p_empty` and
    `p_full` by each `slot`, and `levels` the chance `at_or_below` each `level` at the end. Where
    they are not exact, each such column has a `_low` and a `_high` twin. An exact method may have
    `abandoned` it with only a floor on the risk, and a simulation may have `refuted` its chain.
    """

    precision: str
    values: dict[str, float] = field(default_factory=dict)
    bounds: Bounds = field(default_factory=dict)
    distribution: pd.DataFrame | None = None
    method: str = ""
    error: float = 0.0
    note: str = ""
    levels: pd.DataFrame | None = None
    work: float = 0.0
    abandoned: bool = False
    refuted: bool = False

    @classmethod
    def within(cls, values: dict[str, float], bounds: Bounds, method: str, **rest: Any) -> "Answer":
        """Every answer that is not exact is made here, so that no value can mislead.

        A value is held in its range, and is left out where that range is vague. A time is left
        out with its range if its event may never happen. `error` is the widest range of a chance
        or a count, as half its width over its middle.
        """
        kept: Bounds = {}
        for name, ends in bounds.items():
            quantity = BY_NAME[name]
            if not quantity.is_time or bounds[PASSAGES[quantity.event].chance.name][0] > 0:
                kept[name] = ends
        shown = {
            name: min(max(values[name], low), high)
            for name, (low, high) in kept.items()
            if math.isfinite(values.get(name, math.nan)) and not is_vague(low, high)
        }
        widths = [
            (high - low) / (high + low)
            for name, (low, high) in kept.items()
            if high > NEGLIGIBLE and not BY_NAME[name].is_time
        ]
        precision = "bounds" if RISK.name in kept and RISK.name not in shown else "approximate"
        precision = precision if kept else "unavailable"
        return cls(precision, shown, kept, method=method, error=max(widths, default=0.0), **rest)

    def range(self, name: str) -> Range | None:
        """What holds the true value. An exact one is its own range."""
        value = self.values.get(name, math.nan) if self.precision == "exact" else math.nan
        return self.bounds.get(name) if math.isnan(value) else (value, value)

    @property
    def risk(self) -> Range:
        """The range of `p_empty`, which is 0 to 1 if nothing is known."""
        return self.range(RISK.name) or (0.0, 1.0)


def is_vague(low: float, high: float) -> bool:
    return high > max(VAGUE * low, NEGLIGIBLE)
