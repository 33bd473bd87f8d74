"""Try one step of a budget's ladder: by the exact chain, or by simulation."""

import math
from dataclasses import dataclass
from typing import Any, ClassVar, NamedTuple, Protocol

import numpy as np

from analysis.solvers import outcomes
from analysis.statistics import estimators
from netsim.engines.collector import node_labels
from netsim.engines.simulation import Execution, Sample, simulate
from netsim.engines.workload import events_per_node
from netsim.studies.budget.ladder import Ladder
from netsim.studies.exact.devices import find_chains
from netsim.studies.exact.solver import in_common_quanta
from netsim.studies.measures.nodes import members

SCAN_WORK = 2e10  # multiplications for steps that monotony cannot rule out
SPARE_EVENTS = 5e7  # of simulation for the same, or half of what the search took
_VERDICTS = ("fails", "undecided", "meets")


class Target(NamedTuple):
    risk: float | None
    delivery: float | None
    confidence: float

    def shortfall(self, trial: "Trial") -> float:
        """The factor by which a trial misses the further target; infinite if that is not known."""
        factors = [trial.p_empty / self.risk] if self.risk else []
        factors += [(1 - trial.data_yield) / (1 - self.delivery)] if self.delivery else []
        return math.inf if any(map(math.isnan, factors)) else max(factors)


@dataclass(frozen=True)
class Trial:
    """`verdict` is "meets", "fails" or "undecided". `p_empty` is that of the worst node.

    `group` and `node` name the node that is furthest from the target. `unmet` holds those of
    "risk" and "delivery" that were not shown to be met.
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
    unmet: frozenset[str] = frozenset()


class Trials(Protocol):
    """A way to try a step. Values within a share `resolution` of each other are not told apart."""

    target: Target
    work: float
    exact: ClassVar[bool]
    resolution: float
    most_trials: ClassVar[float]

    def __call__(self, step: int, hurry: bool = False) -> Trial:
        """In a `hurry`, a step that fails may be left as soon as that is sure."""
        ...

    def spare_work(self) -> float:
        """What may be spent on more steps, once the survey is over."""
        ...


@dataclass
class ExactTrials:
    ladder: Ladder
    target: Target
    work: float = 0.0
    resolution: float = 0.0
    exact: ClassVar[bool] = True
    most_trials: ClassVar[float] = math.inf

    def spare_work(self) -> float:
        return SCAN_WORK

    def __call__(self, step: int, hurry: bool = False) -> Trial:
        scenario, (risk, delivery, _) = self.ladder.at(step), self.target
        kins, slots = find_chains(scenario)[0], scenario.slots
        limit = risk if hurry and risk else math.inf
        risks, sent, due = [], 0.0, 0.0
        self.work += 5e6
        for kin in kins:
            chance, final, work = outcomes.risk(in_common_quanta(kin.device), slots, limit)
            self.work += work
            if chance > limit:
                known = chance if final and len(kins) == 1 else math.nan
                return Trial("fails", known, unmet=frozenset(["risk"]))
            risks.append(chance)
        for kin in kins if delivery else ():
            for sign, end in [(1, slots)] + [(-1, scenario.warm_up)] * bool(scenario.warm_up):
                packets, work = outcomes.packets(in_common_quanta(kin.device), end)
                sent += sign * len(kin.nodes) * packets
                due += sign * len(kin.nodes) * kin.device.packets_due(end)
                self.work += work
        share = min(sent / due, 1.0) if due else math.nan
        missed = {
            "risk": risk is not None and max(risks) > risk,
            "delivery": delivery is not None and not share >= delivery * (1 - 1e-12),
        }
        unmet = frozenset(name for name in missed if missed[name])
        who = kins[int(np.argmax(risks))]
        return Trial(
            "fails" if unmet else "meets",
            max(risks),
            data_yield=share,
            group=who.group,
            node=who.node,
            unmet=unmet,
        )


@dataclass
class SimulatedTrials:
    """Every step runs the same replications, and more are added until the call is clear."""

    ladder: Ladder
    target: Target
    how: Execution
    most_replications: int | None
    work: float = 0.0
    resolution: float = 0.02
    exact: ClassVar[bool] = False
    most_trials: ClassVar[float] = 64  # they share the chance of a wrong call

    def spare_work(self) -> float:
        return max(SPARE_EVENTS, self.work / 2)

    def __post_init__(self) -> None:
        scenario, target = self.ladder.scenario, self.target
        rarest = min(target.risk or 1, 1 - (target.delivery or 0))
        # With no event at all, about 10 / risk replications make the call.
        ample = max(80 / rarest, min(3e8 / events_per_node(scenario), 4e6) / scenario.node_count)
        most = self.most_replications or math.ceil(ample)
        self.looks = sorted({max(most // 2**n, min(most, 32)) for n in range(8)})
        self.one_side = (1 - target.confidence) / self.most_trials / len(self.looks)

    def __call__(self, step: int, hurry: bool = False) -> Trial:
        scenario = self.ladder.at(step)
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
                sample = simulate(scenario, self.how, more, count_missed=True)
                done = more.stop
                self.work += 5e5 + len(sample.nodes) * events_per_node(scenario)
                deaths += (sample.grid("slots_to_empty", nodes) >= 0).sum(axis=0)
                if scenario.links:
                    for column in ("packets_lost_here", "packets_missed"):
                        lost += sample.grid(column, nodes).sum(axis=0)
                    unrouted += sample.nodes["dropped_no_route"].sum()
                due = np.append(due, _packets_due(sample))
                delivered = np.append(delivered, sample.grid("packets_delivered").sum(axis=1))
            calls = self._calls(deaths, done, delivered, due)
            decisive = min(calls, key=lambda name: _VERDICTS.index(calls[name]))
            if calls[decisive] != "undecided":
                break
        # Once one target has failed, the estimate of the other still shows the search its way.
        risk, share = estimators.binomial(deaths.max(), done), estimators.share(delivered, due)
        leaning = {
            "risk": risk.mean <= (self.target.risk or 1),
            "delivery": share.mean >= (self.target.delivery or 0),
        }
        unmet = frozenset(
            name
            for name, call in calls.items()
            if call != "meets" and (call == calls[decisive] or not leaning[name])
        )
        # Packets lost for want of a route are the fault of a relay that died.
        cut_off = bool(2 * unrouted > lost.sum() and deaths.any())
        by_risk = decisive == "risk" or cut_off or not lost.any()
        worst = node_labels(scenario).iloc[nodes[np.argmax(deaths if by_risk else lost)]]
        named: dict[str, Any] = {
            "group": worst["group"],
            "node": worst["node"] if len(nodes) > 1 else "",
        }
        return Trial(calls[decisive], *risk, *share, replications=done, unmet=unmet, **named)

    def _calls(self, deaths: Any, done: int, delivered: Any, due: Any) -> dict[str, str]:
        """The verdict on each target."""
        calls = {}
        if risk := self.target.risk:
            # Only the claim that some node fails must allow for the number of nodes.
            high = estimators.binomial(deaths.max(), done, 1 - 2 * self.one_side).high
            low = estimators.binomial(deaths.max(), done, 1 - 2 * self.one_side / len(deaths)).low
            calls["risk"] = _verdict(meets=high <= risk, fails=low > risk)
        if wanted := self.target.delivery:
            _, low, high = estimators.share(delivered, due, 1 - 2 * self.one_side)
            calls["delivery"] = _verdict(meets=low >= wanted, fails=high < wanted)
        return calls


def _packets_due(sample: Sample) -> Any:
    """In each replication: the packets that were made, or would have been by nodes that were up."""
    return (sample.grid("packets_created") + sample.grid("packets_missed")).sum(axis=1)


def _verdict(meets: bool, fails: bool) -> str:
    if meets:
        return "meets"
    return "fails" if fails else "undecided"
