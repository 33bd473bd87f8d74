"""Try one step of a budget's ladder: by the exact chain, or by simulation."""

import math
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from analysis.solvers import outcomes
from analysis.statistics import estimators
from netsim.engines.collector import node_labels
from netsim.engines.simulation import Execution, Sample, simulate
from netsim.studies.budget.ladder import Knob
from netsim.studies.exact.devices import find_chains
from netsim.studies.exact.solver import in_common_quanta
from netsim.studies.measures.nodes import members

MOST_TRIALS = 24  # by simulation; they share the chance of a wrong call


class Target(NamedTuple):
    risk: float | None
    delivery: float | None
    confidence: float


@dataclass(frozen=True)
class Trial:
    """`verdict` is "meets", "fails" or "undecided". `p_empty` is that of the worst node.

    `group` and `node` name the node that is furthest from the target.
    """

    verdict: str
    p_empty: float
    low: float = math.nan
    high: float = math.nan
    data_yield: float = math.nan
    data_yield_low: float = math.nan
    data_yield_high: float = math.nan
    group: str = ""
    node: str = ""
    replications: int = 0


@dataclass
class ExactTrials:
    knob: Knob
    risk: float
    work: float = 0.0

    def __call__(self, step: int, hurry: bool = False) -> Trial:
        """In a `hurry`, a step that fails is left as soon as that is sure, without its risk."""
        scenario = self.knob.at(step)
        worst, who = -1.0, None
        self.work += 5e6
        for kin in find_chains(scenario)[0]:
            limit = self.risk if hurry else math.inf
            risk, final, work = outcomes.risk(in_common_quanta(kin.device), scenario.slots, limit)
            self.work += work
            if hurry and risk > self.risk:
                return Trial("fails", risk if final and not kin.node else math.nan)
            if risk > worst:
                worst, who = risk, kin
        assert who is not None
        return Trial(
            "meets" if worst <= self.risk else "fails", worst, group=who.group, node=who.node
        )


@dataclass
class SimulatedTrials:
    """Every step runs the same replications, and more are added until the call is clear."""

    knob: Knob
    target: Target
    how: Execution
    most_replications: int | None

    def __post_init__(self) -> None:
        scenario, target = self.knob.scenario, self.target
        rarest = min(target.risk or 1, 1 - (target.delivery or 0))
        # With no event at all, about 9 / risk replications make the call.
        ample = max(72 / rarest, min(1e9 / scenario.slots, 4e6) / scenario.node_count)
        most = self.most_replications or math.ceil(ample)
        self.looks = sorted({max(most // 2**n, min(most, 32)) for n in range(8)})
        self.one_side = (1 - target.confidence) / MOST_TRIALS / len(self.looks)

    def __call__(self, step: int, hurry: bool = False) -> Trial:
        scenario = self.knob.at(step)
        nodes = np.concatenate(list(members(scenario).values()))
        deaths = np.zeros(len(nodes))
        lost = np.zeros(len(nodes))
        done = 0
        due = np.zeros(0)
        delivered = np.zeros(0)
        unrouted = 0
        for look in self.looks:
            while done < look:
                more = range(done, min(look, done + max(1, 2_000_000 // scenario.node_count)))
                sample = simulate(scenario, self.how, more)
                done = more.stop
                deaths += (sample.grid("slots_to_empty", nodes) >= 0).sum(axis=0)
                if scenario.links:
                    for column in ("packets_lost_here", "packets_missed"):
                        lost += sample.grid(column, nodes).sum(axis=0)
                    unrouted += sample.nodes["dropped_no_route"].sum()
                due = np.append(due, packets_due(sample).sum(axis=1))
                delivered = np.append(delivered, sample.grid("packets_delivered").sum(axis=1))
            verdict, by_risk = self._call(deaths, done, delivered, due)
            if verdict != "undecided":
                break
        # Packets lost for want of a route are the fault of a relay that died.
        by_risk |= bool(2 * unrouted > lost.sum() and deaths.any()) or not lost.any()
        worst = node_labels(scenario).iloc[nodes[np.argmax(deaths if by_risk else lost)]]
        named: dict[str, Any] = {
            "group": worst["group"],
            "node": worst["node"] if len(nodes) > 1 else "",
        }
        risk = estimators.binomial(deaths.max(), done)
        share = estimators.share(delivered, due)
        return Trial(verdict, *risk, *share, replications=done, **named)

    def _call(self, deaths: Any, done: int, delivered: Any, due: Any) -> tuple[str, bool]:
        """The verdict, and whether it is the risk, rather than the delivery, that is at stake."""
        calls = {}
        if risk := self.target.risk:
            # Only the claim that some node fails must allow for the number of nodes.
            high = estimators.binomial(deaths.max(), done, 1 - 2 * self.one_side).high
            low = estimators.binomial(deaths.max(), done, 1 - 2 * self.one_side / len(deaths)).low
            calls[True] = _verdict(meets=high <= risk, fails=low > risk)
        if wanted := self.target.delivery:
            _, low, high = estimators.share(delivered, due, 1 - 2 * self.one_side)
            calls[False] = _verdict(meets=low >= wanted, fails=high < wanted)
        by_risk = min(calls, key=lambda kind: ("fails", "undecided", "meets").index(calls[kind]))
        return calls[by_risk], by_risk


def _verdict(meets: bool, fails: bool) -> str:
    if meets:
        return "meets"
    return "fails" if fails else "undecided"


def packets_due(sample: Sample) -> Any:
    """The packets that each node made, or would have made had it been up: (replications, nodes).

    Outside a network a node that is down is not followed, so it gets its mean number.
    """
    created, scenario = sample.grid("packets_created"), sample.scenario
    if scenario.links:
        return created + sample.grid("packets_missed")
    due = created.astype(float)
    for name, nodes in members(scenario).items():
        group = scenario.groups[name]
        if group.spec.store.restart_level:
            down = sample.grid("slots_down", nodes)
        else:
            stop = sample.grid("slots_to_empty", nodes)
            if group.spec.store.stop_when_full:
                stop = np.maximum(stop, sample.grid("slots_to_full", nodes))
            down = np.where(stop >= 0, sample.slots_run[:, None] - stop, 0)
        if load := group.settings.load:
            due[:, nodes] += down * getattr(load, "rate", 1 / group.spec.load.period)
    return due
