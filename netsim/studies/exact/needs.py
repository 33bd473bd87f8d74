"""Whether each node keeps a risk, and the least power at which a lone node does."""

import math
from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from analysis.chains.device import Device
from analysis.numerics.arrays import Floats
from analysis.solvers import methods
from analysis.solvers.quantities import RISK
from analysis.solvers.question import Answer, Bounds
from analysis.statistics import estimators
from netsim import limits
from netsim.engines.simulation import Execution, grown, simulate
from netsim.preparation.workload import run_cost
from netsim.scenario.resolve.node.groups import Group
from netsim.scenario.scenario import Scenario
from netsim.studies.exact.answers import among_others, any_change, bracketed
from netsim.studies.exact.families import solve_all
from netsim.studies.exact.node_classes import find_chains
from netsim.studies.exact.questions import BRIEF_WORK, ask
from netsim.studies.measures.nodes import certain, members

CHECKING_WORK = 6e8  # events of a lone node, for a simulation of every node
CONFIDENCE = 0.99  # of a node's simulated range
_TRYING_WORK = 3e7  # the same for one power of a search
_MOST_SOURCES = 3  # heard by each of many nodes; with more, a simulation is quicker
_POWERS = (1e-10, 10.0)  # the watts between which a need is sought


class Risks(NamedTuple):
    """Each node's `p_empty` lies from `low` to `high`; both are 0 for a sink."""

    low: Floats
    high: Floats
    method: str
    replications: int = 0


def node_risks(scenario: Scenario, risk: float, how: Execution, work: float) -> Risks:
    """Ranges are narrowed only until they lie on one side of the `risk`, or `work` is spent."""
    everyone = members(scenario)
    if all(certain(scenario, name) for name in everyone):
        emptied = (simulate(scenario, how, range(1)).grid("slots_to_empty")[0] >= 0).astype(float)
        return Risks(emptied, emptied, "one run", 1)
    low, high = np.zeros((2, scenario.node_count))
    high[np.concatenate(list(everyone.values()))] = 1
    heard = max(group.spec.sources for group in scenario.groups.values())
    if solved := heard <= _MOST_SOURCES or scenario.node_count == 1:
        solved = _by_chains(scenario, risk, low, high)
    runs = int(min(work / run_cost(scenario, how.engine), 200 / risk, limits.ROWS / 10 / len(low)))
    if runs < 2 or not ((low <= risk) & (risk < high)).any():
        return Risks(low, high, "chains")
    sample = None
    for count in (max(runs // 8, 2), runs):  # the first look often decides
        sample = grown(scenario, how, sample, count)
        counts, which = np.unique(
            (sample.grid("slots_to_empty") >= 0).sum(axis=0), return_inverse=True
        )
        ranges = np.array([estimators.binomial(n, count, (1 + CONFIDENCE) / 2) for n in counts])
        _, least, most = ranges[which].T
        if not ((least <= risk) & (risk < np.minimum(most, high))).any():
            break
    refuted = (least > high) & (high > risk / 100) | (least > risk)
    high = np.where(refuted, most, np.maximum(np.minimum(high, most), low))
    return Risks(np.clip(least, low, high), high, "chains and " * solved + "simulation", count)


def _by_chains(scenario: Scenario, risk: float, low: Floats, high: Floats) -> bool:
    """Fill in the ranges of the nodes that have a chain. True if any has."""
    classes = find_chains(scenario, delayed=True)[0]
    safe = risk / (30 * scenario.node_count if scenario.has_mesh else 1)

    def enough(bounds: Bounds) -> bool:
        least, most = bounds[RISK.name]
        return most <= safe or least > risk or most < 1.2 * least

    def solve(device: Device) -> Answer:
        asked = {"wanted": ("empty",), "exact_work": BRIEF_WORK, "share": 0.15, "enough": enough}
        return methods.solve(ask(scenario, device, len(classes), **asked))

    plain = iter(solve_all([alike.device for alike in classes if not alike.bracket], solve))
    answers = [
        bracketed(scenario, alike.bracket, len(classes), exact_work=BRIEF_WORK, enough=enough)
        if alike.bracket
        else next(plain)
        for alike in classes
    ]
    total = any_change(scenario, classes, answers) if scenario.has_mesh else None
    for alike, answer in zip(classes, answers, strict=True):
        low[alike.nodes], high[alike.nodes] = among_others(alike, answer, total).risk
    return bool(classes)


def lone_node(scenario: Scenario, name: str, group: Group, coupling: Floats) -> Scenario:
    """One node of a group, outside any network, that gets these shares of its sources' powers."""
    run = scenario.settings.run.model_copy(update={"stop": "end"})
    alone = replace(
        group,
        settings=group.settings.model_copy(update={"count": 1}),
        places=None,
        spec=replace(group.spec, uplink=type(group.spec.uplink)()),
        variants=(),
        coupling=coupling[None],
    )
    settings = scenario.settings.model_copy(update={"network": None, "run": run})
    own = {name: scenario.own_policies[name]} if name in scenario.own_policies else {}
    return replace(
        scenario,
        settings=settings,
        groups={name: alone},
        links=None,
        air=None,
        reroute_slots=0,
        own_policies=own,
    )


def needed_power(node: Callable[[float], Scenario], risk: float, how: Execution) -> float:
    """The fewest watts at which a `node` is shown to keep the risk; infinite if none will do.

    The search takes more power to be no worse. Whoever builds on it must check the result.
    """
    low, high = np.log10(_POWERS)
    first = node_risks(node(10**high), risk, how, _TRYING_WORK)
    if first.high[0] > risk:
        return math.inf
    while high - low > (1e-5 if first.method == "one run" else 0.004):
        middle = (low + high) / 2
        meets = node_risks(node(10**middle), risk, how, _TRYING_WORK).high[0] <= risk
        low, high = (low, middle) if meets else (middle, high)
    return float(10**high)
