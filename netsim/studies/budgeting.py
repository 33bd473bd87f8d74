"""How much may a node do, or how little may it have, at a stated risk?"""

import dataclasses
import math
from typing import Any

import pandas as pd

from analysis import agreement, coarsening, estimators
from analysis.device import TooLarge
from analysis.income import mean_income
from netsim.engines.simulate import Execution, simulate
from netsim.engines.workers import Progress, cores
from netsim.errors import InputError, suggest
from netsim.results import BudgetResult
from netsim.scenario.messages import dotted
from netsim.scenario.scenario import Scenario, ScenarioLike, load
from netsim.studies import solving
from netsim.studies.devices import Kin, find_chains
from netsim.studies.knobs import Knob, choose_knob
from netsim.studies.quantities import members
from netsim.studies.running import policy_notes
from netsim.studies.searching import Search
from netsim.studies.trials import ExactTrials, SimulatedTrials, Target

CONFIRMING_WORK = 3e9  # node-slots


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
    `delivery` is a least delivery ratio, instead of the risk or with it. Without an exact chain
    the search is by simulation, and its calls hold together at `confidence`.
    """
    scenario = load(scenario)
    target, how = Target(risk, delivery, confidence), Execution(engine, workers, progress)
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
    groups: dict[str, Any] = {}
    tables, notes = [], policy_notes(scenario)
    for knob in knobs:
        search = _search(knob, target, how, max_replications, notes)
        entry = _entry(search, how, notes)
        groups |= {name: {"key": knob.key(name)} | entry for name in knob.groups}
        rows = [
            {"value": knob.value(s)} | dataclasses.asdict(t)
            for s, t in sorted(search.trials.items())
        ]
        table = pd.DataFrame(rows).rename(
            columns={"group": "limiting_group", "node": "limiting_node"}
        )
        tables.append(table.assign(group=knob.groups[0])[["group", *table.columns]])
    summary = target._asdict() | {"groups": groups}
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
    reason = (
        skipped[0].reason
        if skipped
        else "it is a network"
        if scenario.links
        else "a delivery ratio is asked for"
    )
    if kins and not skipped and target.risk and not target.delivery:
        search = Search(knob, ExactTrials(knob, target.risk), tick, how.workers or cores())
        try:
            states = sum(coarsening.states(solving.in_common_quanta(kin.device)) for kin in kins)
            if states > solving.STATE_BUDGET:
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


def _entry(search: Search, how: Execution, notes: list[str]) -> dict[str, Any]:
    knob, answer, exact = search.knob, search.answer, isinstance(search.attempt, ExactTrials)

    def described(step: int | None) -> dict[str, Any] | None:
        if step is None:
            return None
        return {"value": knob.value(step), "written": knob.written(step)} | dataclasses.asdict(
            search.trials[step]
        )

    known = {step: trial for step, trial in search.trials.items() if not math.isnan(trial.p_empty)}
    nearest = (
        min(known, key=lambda step: (known[step].p_empty, -step)) if answer is None else answer
    )
    found = search.trials[nearest]
    relapses = [
        s
        for s, t in sorted(known.items())
        if answer is not None and s > answer and t.verdict == "fails"
    ]
    if relapses:
        shown = ", ".join(str(knob.written(step)) for step in relapses[:5])
        notes.append(
            "The risk is not monotone: "
            f"{knob.name} {shown} fails, though it looks safer than the answer."
        )
    everything = answer == knob.steps.start and not relapses
    limiting = (
        search.trials[search.just_below] if not exact and search.just_below is not None else found
    )
    kins = [] if knob.scenario.links else find_chains(knob.at(nearest))[0]
    kin = next((kin for kin in kins if kin.node == found.node), None)
    return {
        "solve": knob.name,
        "method": "exact" if exact else "simulation",
        "outcome": "nothing meets"
        if answer is None
        else "everything meets"
        if everything
        else "found",
        "value": None if answer is None else knob.value(answer),
        "p_empty": None if answer is None else found.p_empty,
        "answer": described(answer),
        "next_worse": described(search.just_below),
        "closest": described(nearest) if answer is None else None,
        "limiting": {"group": limiting.group, "node": limiting.node},
        "monotone_because": knob.grounds if exact else None,
        "untried": search.untried,
        "mean_energy": _mean_energy(knob, kin) if kin else None,
        "confirmation": _confirm(knob.at(answer), kin, found.p_empty, how, notes)
        if exact and kin and answer is not None
        else None,
    }


def _mean_energy(knob: Knob, kin: Kin) -> dict[str, Any] | None:
    """The income and spending in a slot, and the period or rate at which they would be equal."""
    income, load, energy = mean_income(kin.device), kin.device.load, knob.scenario.scale.energy
    if income is None:
        return None
    limit = None
    if load and load.cost and income > 0:
        limit = {"period": load.cost / income, "rate": min(income / load.cost, 1.0)}.get(knob.name)
    spending = load.cost * load.rate / load.period if load else 0.0
    return {"income": energy(income), "spending": energy(spending), "limit": limit}


def _confirm(
    scenario: Scenario, kin: Kin, risk: float, how: Execution, notes: list[str]
) -> dict[str, Any] | None:
    """A simulation of the limiting node at the answer."""
    wanted = min(max(400 / max(risk, 1e-9), 1000), 1e6 / scenario.node_count)
    work = CONFIRMING_WORK / (1 if how.engine_for(scenario) == "compiled" else 300)
    replications = int(min(wanted, work / scenario.slots / scenario.node_count))
    if replications * risk < 1 and replications < 100:
        notes.append("The run is too long for a confirming simulation to see a single depletion.")
    if replications < 2:
        return None
    sample = simulate(scenario, how, range(replications))
    events = int((sample.grid("slots_to_empty", kin.nodes[0]) >= 0).sum())
    agrees = agreement.chance_test(events, replications, risk) > 0.001
    verdict = (
        "disagree"
        if not agrees
        else "agree"
        if replications * risk >= 5 or risk == 0
        else "inconclusive"
    )
    return estimators.binomial(events, replications)._asdict() | {
        "replications": replications,
        "verdict": verdict,
    }
