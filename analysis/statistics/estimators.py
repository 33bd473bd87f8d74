"""Estimates with confidence intervals, from independent units.

A unit is one node where nodes are independent, and one whole replication where they are not.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy import special

from analysis.numerics.arrays import Floats

CONFIDENCE = 0.95


class Estimate(NamedTuple):
    """A value and its interval; NaN where the data allow none."""

    mean: float
    low: float = math.nan
    high: float = math.nan


def _student(units: int, confidence: float) -> float:
    return float(special.stdtrit(units - 1, (1 + confidence) / 2))


def binomial(events: float, trials: float, confidence: float = CONFIDENCE) -> Estimate:
    """Clopper and Pearson's interval, which gives zero events an upper bound."""
    tail = (1 - confidence) / 2
    low = special.betaincinv(events, trials - events + 1, tail) if events > 0 else 0.0
    high = special.betaincinv(events + 1, trials - events, 1 - tail) if events < trials else 1.0
    return Estimate(events / trials, float(low), float(high))


def share(events: Floats, trials: Floats, confidence: float = CONFIDENCE) -> Estimate:
    """A chance, from units that each hold several dependent trials.

    The binomial interval at the effective sample size (Korn and Graubard). The spread between
    units is estimated as if one more unit had failed whole, at the rate seen: a few lone events
    must not pass for proof that the trials are independent.
    """
    units, total = len(events), float(trials.sum())
    if total == 0:
        return Estimate(math.nan)
    mean = float(events.sum()) / total
    if units < 2:
        return Estimate(mean)
    size = float(units)
    if 0 < mean < 1 and total > units:
        residuals = (events - mean * trials) * (units / total)
        variance = (float(residuals @ residuals) + mean * (1 - mean)) / (units - 1) / units
        normal = special.ndtri((1 + confidence) / 2)
        effective = mean * (1 - mean) / variance * (normal / _student(units, confidence)) ** 2
        size = min(max(effective, size), total)
    return binomial(mean * size, size, confidence)._replace(mean=mean)


def ratio(sums: Floats, counts: Floats, confidence: float = CONFIDENCE) -> Estimate:
    """The mean of non-negative values, given each unit's sum and count (the delta method)."""
    held = int(np.count_nonzero(counts))
    total = float(counts.sum())
    if held == 0:
        return Estimate(math.nan)
    mean = float(sums.sum()) / total
    if held < 2:
        return Estimate(mean)
    residuals = sums - mean * counts
    half = _student(held, confidence) * math.sqrt(residuals @ residuals * held / (held - 1)) / total
    return Estimate(mean, max(mean - half, 0.0), mean + half)


def average(
    values: Floats, limits: tuple[float, float] | None = None, confidence: float = CONFIDENCE
) -> Estimate:
    """Student's interval for a mean.

    Where nearly all units agree, their spread says little of a rare exception. The interval then
    makes room for one, anywhere within `limits`, as often as the sample cannot rule out.
    """
    units, mean = len(values), float(values.mean())
    if units < 2:
        return Estimate(mean)
    half = _student(units, confidence) * float(values.std(ddof=1)) / math.sqrt(units)
    if limits is None:
        return Estimate(mean, mean - half, mean + half)
    low, high = mean - half, mean + half
    if np.count_nonzero(values != np.median(values)) < 10:
        unseen = binomial(0, units, confidence).high
        low, high = low - unseen * (mean - limits[0]), high + unseen * (limits[1] - mean)
    return Estimate(mean, max(low, limits[0]), min(high, limits[1]))


def paired_difference(a: Floats, b: Floats, chances: bool = False) -> Estimate:
    """The ratio of `a` less that of `b`, each (2, units) of sums and counts on the same units.

    For `chances`, pairs that nearly always differ alike are not taken as proof that all do.
    """
    a_sum, a_count = a.sum(axis=1)
    b_sum, b_count = b.sum(axis=1)
    units = a.shape[1]
    if not (a_count and b_count):
        return Estimate(math.nan)
    gap = float(a_sum / a_count - b_sum / b_count)
    if min(np.count_nonzero(a[1]), np.count_nonzero(b[1])) < 2:
        return Estimate(gap)
    errors = (a[0] - a_sum / a_count * a[1]) / a_count - (b[0] - b_sum / b_count * b[1]) / b_count
    half = _student(units, CONFIDENCE) * math.sqrt(errors @ errors * units / (units - 1))
    if not chances:
        return Estimate(gap, gap - half, gap + half)
    each = a[0] / np.maximum(a[1], 1) - b[0] / np.maximum(b[1], 1)
    if np.count_nonzero(each != np.median(each)) < 10:
        half += binomial(0, units).high
    return Estimate(gap, max(gap - half, -1.0), min(gap + half, 1.0))
