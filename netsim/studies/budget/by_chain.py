"""Try a step by the nodes' chains. Where those give a range, its unsafe end decides."""

import contextlib
import math
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np

from analysis.chains.chain import states
from analysis.chains.device import Device, Load, TooLarge
from analysis.chains.income import mean_income
from analysis.solvers import outcomes
from analysis.solvers.ranges import Bounds
from netsim.scenario.resolve.context import need
from netsim.scenario.scenario import Scenario
from netsim.studies.budget.ladder import Ladder
from netsim.studies.budget.trials import RESOLUTION, VERDICTS, Target, Trial, verdict_of
from netsim.studies.exact import solver
from netsim.studies.exact.answers import among_others, any_change, bracketed
from netsim.studies.exact.devices import Kin, find_chains
from netsim.studies.exact.families import families, solve_all
from netsim.studies.exact.solver import Answer

SCAN_WORK = 2e10  # multiplications for steps that monotony cannot rule out


@dataclass
class ExactTrials:
    ladder: Ladder
    target: Target
    work: float = 0.0
    resolution: float = 0.0
    small: bool = True  # whether the scenario as given has chains that are solved exactly
    exact: ClassVar[bool] = True
    most_trials: ClassVar[float] = math.inf

    def spare_work(self) -> float:
        return SCAN_WORK / (60 if self.resolution else 1)

    def __call__(self, step: int, hurry: bool = False) -> Trial:
        scenario, (risk, delivery, _) = self.ladder.at(step), self.target
        kins, skipped = find_chains(scenario)
        kins = [kin for kin in kins if scenario.links or kin.group in self.ladder.groups]
        self.work += 5e6 + 2e5 * len(kins)
        if any(scenario.links or each["group"] in self.ladder.groups for each in skipped):
            return Trial("undecided", math.nan, unmet=frozenset(["risk"]))
        limit = risk if hurry and risk else math.inf
        suspects, answers = _suspects(kins, bool(scenario.links)), []
        for kin in suspects:
            answers.append(self._risk(kin, scenario, len(kins), limit))
            if (ends := answers[-1].bounds["p_empty"])[0] > limit:
                known = answers[-1].values["p_empty"] if len(kins) == 1 else math.nan
                return Trial("fails", known, unmet=frozenset(["risk"]))
        total = any_change(scenario, suspects, answers) if scenario.links else None
        spans = [
            among_others(*pair, total).bounds["p_empty"]
            for pair in zip(suspects, answers, strict=True)
        ]
        low, high = map(max, zip(*spans, strict=True))
        values = [answer.values["p_empty"] for answer in answers]
        share = self._delivered(kins, scenario) if delivery else (math.nan,) * 3
        calls = {"risk": verdict_of(high <= risk, low > risk)} if risk else {}
        if delivery:
            least = delivery * (1 - 1e-12)
            calls["delivery"] = verdict_of(share[1] >= least, not share[2] >= least)
        who = suspects[int(np.argmax(values))]
        ends = (low, high) if low < high else (math.nan, math.nan)
        return Trial(
            min(calls.values(), key=VERDICTS.index),
            min(max(*values, low), high),
            *ends,
            *(share if share[1] < share[2] else (share[0], math.nan, math.nan)),
            group=who.group,
            node=who.node,
            unmet=frozenset(name for name, call in calls.items() if call != "meets"),
        )

    def _is_exact(self, device: Device, slots: int, chains: int) -> bool:
        tiny = states(device.in_common_quanta()) < 20_000 and device.period <= 1000
        return (self.small or tiny) and solver.may_be_exact(device, slots, chains)

    def _ranged(self, device: Device, scenario: Scenario, group: str, enough: Any) -> Answer:
        found = solver.with_ranges(
            device, scenario.slots, [group], 2, scenario.warm_up, enough=enough
        )
        if not found.values:
            raise TooLarge(found.note.partition(": ")[2])
        self.work, self.resolution = self.work + found.work / 15, RESOLUTION
        return found

    def _risk(self, kin: Kin, scenario: Scenario, chains: int, limit: float) -> Answer:
        """It always has bounds. Above the `limit` it may have no value."""
        if not kin.bracket and self._is_exact(kin.device, scenario.slots, chains):
            with contextlib.suppress(TooLarge):
                chance, final, work = outcomes.risk(
                    kin.device.in_common_quanta(), scenario.slots, limit
                )
                self.work += work
                bounds = {"p_empty": (chance, chance if final else 1.0)}
                return Answer("approximate", {"p_empty": chance if final else math.nan}, bounds)
        risk = self.target.risk or 0.5

        def enough(bounds: Bounds) -> bool:
            low, high = bounds["p_empty"]
            return low > max(2 * risk, high / 2) or high < risk / 30 / (
                chains if scenario.links else 1
            )

        return bracketed(
            [self._ranged(d, scenario, "empty", enough) for d in kin.bracket or [kin.device]]
        )

    def _delivered(self, kins: list[Kin], scenario: Scenario) -> tuple[float, float, float]:
        """The share of the packets due that are sent, with its range."""
        spans = [(1, scenario.slots)] + [(-1, scenario.warm_up)] * bool(scenario.warm_up)

        def solve(device: Device) -> Answer:
            if self._is_exact(device, scenario.slots, len(kins)):
                with contextlib.suppress(TooLarge):
                    parts = [outcomes.packets(device.in_common_quanta(), end) for _, end in spans]
                    self.work += sum(work for _, work in parts)
                    sent = parts[0][0] - sum(early for early, _ in parts[1:])
                    return Answer("exact", {"packets_sent": sent})
            return self._ranged(device, scenario, "counts", lambda bounds: False)

        devices, sizes = [kin.device for kin in kins], np.array([len(kin.nodes) for kin in kins])
        answers = list(map(solve, devices)) if self.small else solve_all(devices, solve)
        sent = sizes @ [(a.values["packets_sent"], *need(a.range("packets_sent"))) for a in answers]
        due = sizes @ [sum(sign * d.packets_due(end) for sign, end in spans) for d in devices]
        mean, low, high = np.minimum(sent / due, 1.0).tolist() if due else [math.nan] * 3
        return mean, low, high


def _suspects(kins: list[Kin], in_network: bool) -> list[Kin]:
    """The chains that may be the most at risk, the poorest first.

    Without a reserve, a lone node that harvests more than a like one is no more at risk.
    """
    lines = families([kin.device for kin in kins])
    kept = [
        kins[number]
        for line in lines
        for number in (
            line if in_network or (kins[line[0]].device.load or Load(cost=0)).price else line[:1]
        )
    ]

    def margin(kin: Kin) -> float:
        drains = [np.dot(each.costs, each.chances) / each.period for each in kin.device.drains]
        return (mean_income(kin.device) or 0) - sum(drains)

    return sorted(kept, key=margin)
