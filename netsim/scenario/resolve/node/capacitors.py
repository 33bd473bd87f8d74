"""A capacitor's level-dependent rates, as a table of narrow bands of its voltage."""

import math
from collections.abc import Iterable

import numpy as np

from analysis.numerics.arrays import Floats
from netsim.model.node.bands import WIDTH
from netsim.scenario.resolve.node.draws import Use

SPREAD = 0.008  # no rate changes by more than this share across a band
_TOP = 0.001  # resistive charging ends this near the source's voltage, which it never reaches
NO_BANDS = np.zeros((0, WIDTH))


def band_table(
    capacity: int,
    volts: float,
    marks: Iterable[int],
    leaks: Iterable[tuple[int, Use]],
    quantum: float,
    resistive: bool,
) -> Floats:
    """The rows of `model.node.bands`, with an edge at each of the levels `marks`.

    `volts` is the voltage at `capacity`. `leaks` are those while up and down: a fixed part in
    quanta, and the rest. A rate is that at a band's middle voltage, which gives the time to cross
    the band to second order, also from 0 V.
    """
    marks = [mark for mark in marks if 0 < mark < capacity]
    lowest = max(math.sqrt(min(marks, default=capacity / 9) / capacity) / 2, 0.02)
    shares = [0.0]  # of the full voltage
    while shares[-1] < 1 - _TOP:
        step = max(shares[-1], lowest) / 2
        shares.append(shares[-1] + SPREAD * (min(step, 1 - shares[-1]) if resistive else step))
    levels = (np.minimum(shares, 1 - _TOP) ** 2 * capacity).round()
    edges = np.unique(np.array([*levels, *marks], dtype=float))
    ends = np.sqrt(np.append(edges, float(capacity)) / float(capacity))
    middle = (ends[:-1] + ends[1:]) / 2
    rates = [
        fixed
        + np.round(
            np.polyval([float(use.seconds_per_ohm), float(use.coulombs), 0], middle * volts)
            / quantum
        )
        for fixed, use in leaks
    ]
    kept = middle * (1 - middle) * (edges < levels[-1]) if resistive else np.ones(len(edges))
    return np.column_stack([edges, *rates, kept])
