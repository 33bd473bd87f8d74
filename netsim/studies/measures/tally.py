"""One quantity's raw sums, and the intervals that they allow."""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from analysis.statistics import estimators, usual
from analysis.statistics.estimators import Estimate, Series
from netsim.results.notes import CAUSES, FEW_EVENTS, NO_OUTAGE, RARE_RUN, UNEVEN

FEWEST = 10  # units' worth of events; with fewer, one unseen unit would swamp a mean time


class Tally(NamedTuple):
    """A quantity is `sums.sum() / counts.sum()`; both have a row for each replication.

    `kind` is "chance", "time" or "average". One unit's own mean lies within `limits`, and a
    replication can count `most`, if that is more than any did. A unit is a node if the nodes are
    `apart`, and otherwise a replication. If it is `certain`, all replications are the same.
    `unseen` gives what the sample has not met; it is called only for an interval that needs it.
    With a `grain`, a replication sums up independent nodes, of which one can move that share.
    With a `ceiling` on the chance of any outage, the other fields are those of a run without one.
    """

    kind: str
    sums: Any
    counts: Any
    limits: tuple[float, float] = (0.0, 1.0)
    most: float = 0.0
    apart: bool = False
    certain: bool = False
    unseen: Callable[[], tuple[float, ...]] = tuple
    grain: float = 0.0
    ceiling: float | None = None

    @property
    def _slack(self) -> float:
        return (self.ceiling or 0.0) * (self.limits[1] - self.limits[0])

    def _series(self, by_node: bool) -> Series:
        shape = (self.sums.size if by_node else len(self.sums), -1)
        sums, counts = (
            np.reshape(a, shape).sum(axis=1, dtype=float) for a in (self.sums, self.counts)
        )
        return Series(sums, counts, self.limits, 1 if self.apart else max(self.most, counts.max()))

    def _guarded(self, by_node: bool) -> Series:
        return Series(*self._series(by_node)[:4], *self.unseen())._replace(slack=self._slack)

    def by_replication(self) -> Series:
        series = self._guarded(by_node=False)
        if self.certain and series.counts.any():
            mean = float(series.sums.sum() / series.counts.sum())
            return series._replace(limits=(mean, mean))
        return series

    def replications_needed(self) -> int:
        """About how many would give an interval; 0 if there is one, or no mean to have one."""
        total, done = float(self.counts.sum()), len(self.sums)
        if self.certain or not total:
            return 0
        if self.kind == "time":
            wanted = FEWEST * (1 if self.apart else self._series(by_node=False).most)
            return math.ceil(done * wanted / total) if total < wanted else 0
        return 2 if (self.sums.size if self.apart else done) < 2 else 0

    def estimate(self, confidence: float | None = None) -> Estimate:
        """The guarded 95 % interval, or one at a `confidence`, on which a verdict rests.

        The latter always allows for a unit at the very `limits`.
        """
        mean, low, high = self._unwidened(confidence)
        if not self._slack or math.isnan(low):
            return Estimate(mean, low, high)
        least, most = min(self.limits[0], low), max(self.limits[1], high)
        return Estimate(mean, max(low - self._slack, least), min(high + self._slack, most))

    def report(self) -> usual.Report:
        guarded = self.estimate()
        if math.isnan(mean := guarded.mean):
            return usual.Report(mean)
        if self.certain:  # a chance that is proved to be small keeps its proof
            ends = guarded[1:] if self.kind == "chance" and not mean else (mean, mean)
            return usual.Report(*guarded, 0.0, *ends, usual.matters(guarded, *ends))
        return usual.of_series(self._guarded(self.apart), guarded, self.is_of_events)

    @property
    def is_of_events(self) -> bool:
        return self.kind == "chance" and self.sums.dtype == bool

    def cause(self, found: usual.Report) -> str | None:
        return cause_of(found, self._guarded(self.apart)) if found.doubtful else None

    def _unwidened(self, confidence: float | None) -> Estimate:
        total, count = float(self.sums.sum()), float(self.counts.sum())
        mean = total / count if count else math.nan
        if self.certain:
            return Estimate(mean, mean, mean)
        if not count or self.replications_needed():
            return Estimate(mean)
        if self.kind == "chance" and self.apart:
            return estimators.binomial(total, count, confidence or estimators.CONFIDENCE)
        series = self._series(self.apart)[:4]
        if self.grain:
            return estimators.of_crowds(
                *series[:3], self.grain, confidence or estimators.CONFIDENCE
            )
        if confidence:
            return estimators.bounded(*series, confidence)
        return self._guarded(self.apart).estimate()


def cause_of(found: usual.Report, *parts: Series) -> str | None:
    """Why the usual interval of these units, or of their difference, needs a warning."""
    if not found.doubtful:
        return None
    if math.isnan(found.low):
        return CAUSES[FEW_EVENTS]
    unmet = [
        int(each.cause) or RARE_RUN for each in parts if each.reach > 0 and usual.is_far(found)
    ]
    widened = sum(each.slack for each in parts) > (found.usual_high - found.usual_low) / 8
    return CAUSES[NO_OUTAGE if widened else min(unmet, default=UNEVEN)]
