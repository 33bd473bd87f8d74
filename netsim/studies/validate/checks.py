"""Comparisons of simulated nodes with exact values, and the verdict on a family of them."""

import math
from collections import defaultdict
from dataclasses import dataclass
from typing import Any

import numpy as np

from analysis.numerics.arrays import Ints
from analysis.solvers.outcomes import SMALLEST
from analysis.statistics import agreement, estimators
from netsim.engines.simulation import Sample
from netsim.model.randomness import generator, named_key
from netsim.studies.exact.devices import Kin
from netsim.studies.exact.solver import Answer
from netsim.studies.measures.nodes import independent
from netsim.studies.measures.quantities import EVENTS

ENOUGH = 30  # events; with fewer, agreement would say little (the interval is wider than ±40 %)


@dataclass
class Check:
    """One comparison. `p_value` is NaN where no statistical test was made."""

    group: str
    node: str
    quantity: str
    against: str = "exact"
    simulated: float = math.nan
    low: float = math.nan
    high: float = math.nan
    exact: float = math.nan
    exact_low: float = math.nan
    exact_high: float = math.nan
    expected: float = math.nan
    samples: int = 0
    p_value: float = math.nan
    verdict: str = "agree"
    replications_needed: float = math.nan

    @property
    def question(self) -> tuple[str, str, bool]:
        """Checks of one question stand in for each other. A user's value is a question apart."""
        return self.group, self.quantity, not math.isnan(self.expected)

    def show(self, estimate: estimators.Estimate) -> "Check":
        self.simulated, self.low, self.high = estimate
        return self


def independent_values(sample: Sample, group: str, nodes: Ints, column: str) -> Any:
    """Independent samples of a column: every node's, or else one node's from each replication."""
    grid = sample.grid(column, nodes)
    if independent(sample.scenario, group):
        return grid.ravel()
    chosen = generator(named_key(sample.scenario.seed, "sample")).integers(
        len(nodes), size=len(grid)
    )
    return grid[np.arange(len(grid)), chosen]


def compare(sample: Sample, kin: Kin, answer: Answer) -> list[Check]:
    """Test all that `answer` proves about these nodes."""
    checks = []
    for event in EVENTS:
        times = independent_values(sample, kin.group, kin.nodes, f"slots_to_{event}")
        checks += _event_checks(kin, answer, event, times, sample.replications)
    if answer.precision != "exact":
        return checks
    means = {}
    if kin.device.load:
        means["packets_sent"] = independent_values(sample, kin.group, kin.nodes, "packets_sent")
    if kin.device.restart_level:
        down = independent_values(sample, kin.group, kin.nodes, "slots_down")
        means["availability"] = 1 - down / sample.scenario.slots
    for quantity, values in means.items():
        check = Check(
            kin.group, kin.node, quantity, exact=answer.values[quantity], samples=len(values)
        )
        check.p_value = agreement.mean_test(values, check.exact)
        need_enough(check, len(values), sample.replications)
        checks.append(check.show(estimators.average(values.astype(float))))
    return checks


def need_enough(check: Check, events: float, replications: int) -> None:
    """Mark a check inconclusive, if too few `events` are to be expected."""
    if events < ENOUGH:
        check.verdict = "inconclusive"
        check.replications_needed = float(np.ceil(replications * ENOUGH / max(events, 1e-290)))


def _event_checks(
    kin: Kin, answer: Answer, event: str, times: Ints, replications: int
) -> list[Check]:
    quantity, n = f"p_{event}", len(times)
    happened = times[times >= 0]
    chance = Check(kin.group, kin.node, quantity, samples=n).show(
        estimators.binomial(len(happened), n)
    )
    if answer.precision != "exact":
        if quantity not in answer.bounds:
            return []
        low, high = chance.exact_low, chance.exact_high = answer.bounds[quantity]
        chance.against = "bounds"
        chance.p_value = agreement.chance_test(
            len(happened), n, low * (1 - 1e-9), min(high * (1 + 1e-9), 1)
        )
        if high - low > 0.5:
            chance.verdict = "inconclusive"
        elif high > 0:
            need_enough(chance, n * high, replications)
        return [chance]
    exact = chance.exact = answer.values[quantity]
    chance.p_value = agreement.chance_test(
        len(happened), n, exact * (1 - 1e-9), min(exact * (1 + 1e-9), 1)
    )
    if exact < SMALLEST:
        return [chance]
    assert answer.distribution is not None
    law = (answer.distribution["slot"].to_numpy(), answer.distribution[quantity].to_numpy())
    name = f"mean_slots_to_{event}"
    mean = Check(kin.group, kin.node, name, exact=answer.values[name], samples=len(happened))
    shape = Check(kin.group, kin.node, f"distribution_to_{event}", exact=0.0, samples=len(happened))
    if len(happened):
        mean.show(estimators.ratio(happened.astype(float), np.ones(len(happened))))
        mean.p_value = agreement.mean_time_test(happened, *law)
        shape.simulated, shape.p_value = agreement.distribution_test(happened, *law)
    for check in (chance, mean, shape):
        need_enough(check, n * exact, replications)
    return [chance, mean, shape]


def judge(checks: list[Check], false_alarm: float, untested: int = 0) -> str:
    """Set each check's verdict, sharing the false-alarm rate equally, and give the family's.

    A group's quantity is settled once any of its nodes has had enough events.
    """
    threshold = false_alarm / max(len(checks) + untested, 1)
    settled: dict[object, bool] = defaultdict(bool)
    for check in checks:
        if check.p_value < threshold:
            check.verdict = "disagree"
        settled[check.question] |= check.verdict != "inconclusive"
    if any(check.verdict == "disagree" for check in checks):
        return "disagree"
    return "agree" if settled and all(settled.values()) else "inconclusive"


def replications_needed(checks: list[Check]) -> float:
    """The replications that would settle every open quantity; NaN if none is open."""
    least: dict[object, float] = {}
    for check in checks:
        needed = check.replications_needed if check.verdict == "inconclusive" else 0.0
        least[check.question] = float(np.fmin(least.get(check.question, math.nan), needed))
    return max((needed for needed in least.values() if needed > 0), default=math.nan)
