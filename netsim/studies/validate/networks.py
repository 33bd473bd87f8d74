"""Checks of what the chains say of a network: who runs empty first, and a star's delivery."""

import math
from collections.abc import Sequence

import numpy as np

from analysis.numerics.arrays import Ints
from analysis.solvers.quantities import INTACT
from analysis.solvers.question import Answer
from analysis.statistics import agreement, usual
from netsim.engines.simulation import Sample
from netsim.results.star import Delivery, Star
from netsim.studies.measures import star
from netsim.studies.measures.nodes import members
from netsim.studies.risk.chains import any_change, first_death
from netsim.studies.risk.reduction.node_classes import NodeClass
from netsim.studies.validate.checks import Check, need_enough

EVERYONE = "(all)"
_TELLING = 0.1  # with a wider interval, agreement on a delivery would say little


def is_disturbed(sample: Sample, alike: NodeClass) -> bool:
    """Whether others changed what these nodes spent, so that their own chain is not their story."""
    return alike.conditional and bool(alike.bracket or sample.grid("disturbed", alike.nodes).any())


def network_checks(
    sample: Sample, classes: Sequence[NodeClass], answers: Sequence[Answer]
) -> list[Check]:
    """A node is first to run empty with its own chance at most, less all others' at least."""
    scenario = sample.scenario
    if not scenario.has_mesh or (total := any_change(scenario, classes, answers)) is None:
        return []
    times = sample.grid("slots_to_empty")
    times = np.where(times < 0, scenario.slots + 1, times)
    first = times[:, np.concatenate(list(members(scenario).values()))].min(axis=1)
    died = first <= scenario.slots
    checks = [_within(Check(EVERYONE, "", "p_first_death"), died, *first_death(answers, total))]
    for alike, answer in zip(classes, answers, strict=True):
        if is_disturbed(sample, alike) and (own := answer.range("p_empty")):
            led = died & (times[:, alike.nodes[0]] == first)
            least = max(own[0] - (total - own[1]), 0)
            checks.append(_within(Check(alike.group, alike.node, INTACT.name), led, least, own[1]))
    return [checks[0], *(c for c in checks[1:] if (c.exact_low, c.exact_high) != (0, 1))]


def delivery_checks(sample: Sample, computed: Star) -> list[Check]:
    """A star's delivery against its formula, in all and for each spreading factor."""
    scenario, checks = sample.scenario, []
    parts: dict[str, tuple[Ints, Delivery]] = {"": (star.senders(scenario), computed)}
    if len(factors := star.by_factor(scenario)) > 1:
        parts |= {f"SF{n}": (own, computed["by_spreading_factor"][n]) for n, own in factors.items()}
    for name, (nodes, part) in parts.items():
        tally, share = star.share_tallies(sample, nodes)["data_yield"], part["data_yield"]
        low, high = share["low"] or 0.0, share["high"] or 0.0
        check = Check(EVERYONE, name, "data_yield", "bounds", exact_low=low, exact_high=high)
        check.exact = math.nan if share["mean"] is None else share["mean"]
        check.samples = sample.replications
        check.p_value = agreement.interval_test(tally.estimate, low, high)
        check.show(tally.report())
        if share["mean"] is None or not check.high - check.low < _TELLING:
            check.verdict = "inconclusive"
            if share["mean"] is not None:
                width = np.fmin(check.high - check.low, 1) / _TELLING
                check.replications_needed = float(np.ceil(max(check.samples * 1.5 * width, 10)))
        checks.append(check)
    return checks


def _within(check: Check, happened: np.ndarray, low: float, high: float) -> Check:
    events, runs = int(happened.sum()), len(happened)
    check.against, check.samples, check.exact_low, check.exact_high = "bounds", runs, low, high
    check.p_value = agreement.chance_test(events, runs, low * (1 - 1e-9), min(high * (1 + 1e-9), 1))
    if high - low > 0.5:
        check.verdict = "inconclusive"
    elif high > 0:
        need_enough(check, runs * high, runs)
    return check.show(usual.of_binomial(events, runs))
