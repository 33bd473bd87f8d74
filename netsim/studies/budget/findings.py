"""What a finished search says: the answer, its neighbours, and two checks on it."""

import math

from analysis.chains.income import mean_income
from analysis.statistics import agreement, estimators
from netsim.engines.simulation import Execution, simulate
from netsim.engines.workload import events_per_node
from netsim.results.budget import Confirmation, Finding, MeanEnergy, TrialRow
from netsim.results.result import interval
from netsim.scenario.scenario import Scenario
from netsim.studies.budget.search import Search
from netsim.studies.budget.trials import Trial
from netsim.studies.exact.devices import Kin, find_chains
from netsim.studies.measures.nodes import certain

CONFIRMING_WORK = 2e8  # events of a lone node; those of a network cost some ten times as much


def describe(search: Search, how: Execution, notes: list[str]) -> Finding:
    """A group's entry in a budget's summary."""
    ladder, answer = search.ladder, search.answer
    exact = search.attempt.exact
    nearest = search.closest if answer is None else answer
    found = limiting = search.trials[nearest]
    if not exact and search.just_below is not None:
        limiting = search.trials[search.just_below]
    scenario = ladder.at(nearest)
    notes += [
        f"At that {ladder.name}: {n}" for n in scenario.notes if n not in ladder.scenario.notes
    ]
    kins = find_chains(scenario)[0]
    kin = next((k for k in kins if (k.group, k.node) == (found.group, found.node)), None)
    aims = {name for name in ("risk", "delivery") if getattr(search.attempt.target, name)}
    outcome = _outcome(search, notes)
    confirmation = None
    if exact and kin and answer is not None:
        confirmation = _confirm(scenario, kin, found, how, notes)
    return Finding(
        key=ladder.key(ladder.groups[0]),
        solve=ladder.name,
        method=("approximate" if search.attempt.resolution else "exact") if exact else "simulation",
        outcome=outcome,
        value=None if answer is None else ladder.value(answer),
        p_empty=None if answer is None else found.p_empty,
        answer=_trial(search, answer),
        next_worse=_trial(search, search.just_below),
        closest=_trial(search, nearest) if answer is None else None,
        limiting={"group": limiting.group, "node": limiting.node},
        step=ladder.step_size,
        unit=ladder.unit_name,
        monotone_because=ladder.grounds if exact and aims <= ladder.monotone else None,
        untried=search.untried,
        mean_energy=_mean_energy(scenario, kin, ladder.name)
        if kin and not scenario.links
        else None,
        confirmation=confirmation,
    )


def _trial(search: Search, step: int | None) -> TrialRow | None:
    if step is None:
        return None
    trial = search.trials[step]
    return TrialRow(
        value=search.ladder.value(step),
        written=search.ladder.written(step),
        verdict=trial.verdict,
        p_empty=trial.p_empty,
        low=trial.low,
        high=trial.high,
        data_yield=trial.data_yield,
        data_yield_low=trial.data_yield_low,
        data_yield_high=trial.data_yield_high,
        group=trial.group,
        node=trial.node,
        replications=trial.replications,
    )


def _outcome(search: Search, notes: list[str]) -> str:
    ladder, answer = search.ladder, search.answer
    if answer is None:
        return "nothing meets"
    relapses = sorted(s for s, t in search.trials.items() if s > answer and t.verdict == "fails")
    if relapses:
        shown = ", ".join(str(ladder.written(step)) for step in relapses[:5])
        what = "risk" if "risk" in search.trials[relapses[0]].unmet else "delivery"
        notes.append(
            f"The {what} is not monotone: "
            f"{ladder.name} {shown} fails, though it looks safer than the answer."
        )
    return "everything meets" if answer == ladder.steps.start and not relapses else "found"


def _mean_energy(scenario: Scenario, kin: Kin, solve: str) -> MeanEnergy | None:
    """The income and spending in a slot, and the period or rate at which they would be equal."""
    income = mean_income(kin.device)
    load = kin.device.load
    energy = scenario.scale.energy
    if income is None:
        return None
    limit = None
    if load and load.cost and income > 0:
        limit = {"period": load.cost / income, "rate": min(income / load.cost, 1.0)}.get(solve)
    spending = load.cost * load.rate / load.period if load else 0.0
    return {"income": energy(income), "spending": energy(spending), "limit": limit}


def _confirm(
    scenario: Scenario, kin: Kin, trial: Trial, how: Execution, notes: list[str]
) -> Confirmation | None:
    """A simulation of the limiting node at the answer."""
    risk = trial.p_empty
    low, high = (risk, risk) if math.isnan(trial.high) else (trial.low, trial.high)
    if certain(scenario, kin.group):
        return None
    wanted = min(max(400 / max(risk, 1e-9), 1000), 1e6 / scenario.node_count)
    work = CONFIRMING_WORK / (1 if how.engine_for(scenario) == "compiled" else 300)
    events = events_per_node(scenario) * scenario.node_count * (10 if scenario.links else 1)
    replications = int(min(wanted, work / events))
    if replications * risk < 1 and replications < 100:
        notes.append("The run is too long for a confirming simulation to see a single depletion.")
    if replications < 2:
        return None
    sample = simulate(scenario, how, range(replications))
    deaths = int((sample.grid("slots_to_empty", kin.nodes[0]) >= 0).sum())
    verdict = "agree" if replications * risk >= 5 or risk == 0 else "inconclusive"
    if agreement.chance_test(deaths, replications, low, high) <= 0.001:
        verdict = "disagree"
    estimate = estimators.binomial(deaths, replications)
    return Confirmation(**interval(estimate), replications=replications, verdict=verdict)
