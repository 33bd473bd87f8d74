"""How much may a node do, or how little may it have, at a stated risk?"""

import dataclasses
from typing import Any

import pandas as pd

from analysis.chains import quanta
from analysis.chains.device import TooLarge
from netsim.engines.simulation import Execution
from netsim.engines.spread.workers import Progress, cores
from netsim.errors import InputError, suggest
from netsim.readers.messages import dotted
from netsim.results.budget import BudgetResult, BudgetSummary, Finding
from netsim.scenario.scenario import Scenario, ScenarioLike, load
from netsim.studies.budget.findings import describe
from netsim.studies.budget.ladder import Knob, choose_knob
from netsim.studies.budget.search import Search
from netsim.studies.budget.trials import ExactTrials, SimulatedTrials, Target
from netsim.studies.exact import solver
from netsim.studies.exact.devices import find_chains
from netsim.studies.measures.nodes import members
from netsim.studies.notes import policy_notes


def budget(
    scenario: ScenarioLike,
    risk: float | None = None,
    *,
    delivery: float | None = None,
    solve: str | None = None,
    group: str | None = None,
    confidence: float = 0.95,
    max_replications: int | None = None,
    engine: str = "auto",
    workers: int | None = None,
    progress: Progress | None = None,
) -> BudgetResult:
    """Solve for the setting that keeps every node's `p_empty` over the run at or under `risk`.

    `solve` is "period", "rate", "reserve", "capacity" or "initial"; by default, the load's own.
    `delivery`, instead of the risk or with it, is the least share of the packets due that must be
    delivered: those that a dead node never makes count as lost. Without an exact chain the search
    is by simulation, and its calls hold together at `confidence`.
    """
    scenario = load(scenario)
    target = Target(risk, delivery, confidence)
    how = Execution(engine, workers, progress)
    how.engine_for(scenario)
    _check(scenario, target, group, max_replications)
    names = [group] if group else list(members(scenario))
    if scenario.links:
        knobs = [choose_knob(scenario.with_changes({"run.stop": "end"}), solve, names)]
    else:
        if solve is None:
            names = [name for name in names if scenario.groups[name].settings.load] or names
        else:
            names = list(choose_knob(scenario, solve, names).groups)
        knobs = [choose_knob(_alone(scenario, name), solve, [name]) for name in names]
    groups: dict[str, Finding] = {}
    tables, notes = [], policy_notes(scenario)
    for knob in knobs:
        search = _search(knob, target, how, max_replications, notes)
        entry = describe(search, how, notes)
        groups |= {name: entry | {"key": knob.key(name)} for name in knob.groups}
        rows = [
            {"value": knob.value(s)} | dataclasses.asdict(t)
            for s, t in sorted(search.trials.items())
        ]
        table = pd.DataFrame(rows).rename(
            columns={"group": "limiting_group", "node": "limiting_node"}
        )
        tables.append(table.assign(group=knob.groups[0])[["group", *table.columns]])
    summary = BudgetSummary(risk=risk, delivery=delivery, confidence=confidence, groups=groups)
    return BudgetResult.of(
        scenario, summary, {"trials": pd.concat(tables, ignore_index=True)}, notes
    )


def _check(scenario: Scenario, target: Target, group: str | None, most: int | None) -> None:
    if target.risk is None and target.delivery is None:
        raise InputError("There is no target. Give --risk, such as 0.01, or --delivery.")
    for name, value in target._asdict().items():
        if value is not None and not 0 < value < 1:
            raise InputError(f"{name}: is {value}. Give a number between 0 and 1: 1 % is 0.01.")
    if most is not None and most < 2:
        raise InputError(f"max-replications: is {most}. Give 2 or more.")
    if group is not None and group not in members(scenario):
        raise InputError(f"group: there is no {group!r}. {suggest(group, members(scenario))}")


def _alone(scenario: Scenario, name: str) -> Scenario:
    """The group without the others, and one of its nodes if they are all alike."""
    changes: dict[str, Any] = {
        dotted(("nodes", other)): None for other in scenario.groups if other != name
    }
    if scenario.groups[name].places is None:
        changes[dotted(("nodes", name, "count"))] = 1
    return scenario.with_changes(changes | {"run.stop": "end"})


def _search(
    knob: Knob, target: Target, how: Execution, most: int | None, notes: list[str]
) -> Search:
    scenario, tick = knob.scenario, how.progress or (lambda done: None)
    kins, skipped = ([], []) if scenario.links else find_chains(scenario)
    reason = "it is a network" if scenario.links else "a delivery ratio is asked for"
    if skipped:
        reason = skipped[0]["reason"]
    if kins and not skipped and target.risk and not target.delivery:
        search = Search(knob, ExactTrials(knob, target.risk), tick, how.workers or cores())
        try:
            states = sum(quanta.states(solver.in_common_quanta(kin.device)) for kin in kins)
            if states > solver.STATE_BUDGET:
                raise TooLarge(f"it has about {states:,} states")
            search.run()
            return search
        except TooLarge as error:
            reason = f"its chain is too large ({error}); a coarser run.quantum may allow one"
    notes.append(f"The budget of {knob.groups[0]!r} is by simulation, since {reason}.")

    def within_a_trial(done: float) -> None:
        tick(min((len(search.trials) + done / 2) / 14, 0.95))

    trials = SimulatedTrials(knob, target, dataclasses.replace(how, progress=within_a_trial), most)
    if target.risk and trials.looks[-1] * target.risk < 9 and most:
        notes.append(f"{most:,} replications cannot show a risk as low as {target.risk:g}.")
    if trials.looks[-1] * scenario.node_count * scenario.slots > 1e13:
        raise InputError(
            f"{scenario.origin}: this budget needs simulation, since {reason}, and that would take "
            f"{trials.looks[-1]:,} replications of {scenario.slots:,} slots for each value. "
            "Allow a higher risk, shorten the run, or set --max-replications."
        )
    search = Search(knob, trials, lambda done: None, 1)
    search.run()
    return search
