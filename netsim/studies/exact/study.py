"""The exact answers for a scenario."""

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from analysis.chains.device import Device, TooLarge
from analysis.chains.income import mean_income
from analysis.numerics import effort
from analysis.solvers import outcomes
from netsim.engines.collector import node_labels
from netsim.engines.spread.workers import Progress
from netsim.errors import InputError
from netsim.results.exact import Balance, ExactGroup, ExactResult, ExactSummary, Part, Skipped
from netsim.results.result import Number
from netsim.scenario.scenario import Scenario, ScenarioLike, load
from netsim.studies.exact import solver
from netsim.studies.exact.answers import (
    INTACT,
    among_others,
    any_change,
    at_horizon,
    final_levels,
    first_death,
)
from netsim.studies.exact.devices import Kin, find_chains, nothing_exact
from netsim.studies.exact.floor import floor_risks, has_floor
from netsim.studies.exact.solver import Answer
from netsim.studies.measures.nodes import members, positions
from netsim.studies.measures.quantities import EVENTS
from netsim.studies.notes import name_nodes, policy_notes

PRECISIONS = ("exact", "approximate", "bounds", "unavailable")  # best first


def exact(
    scenario: ScenarioLike,
    *,
    by_initial: bool = False,
    floor: bool = False,
    progress: Progress | None = None,
) -> ExactResult:
    """Solve each node's Markov chain, at the end of the run and with no end.

    With `by_initial`, the result's `by_initial` table holds both for every initial level. With
    `floor`, its `floor` table holds the risk at each spot, for the placed group most at risk.
    """
    scenario = load(scenario)
    kins, skipped = find_chains(scenario)
    if not kins:
        raise nothing_exact(scenario, skipped)
    share = 0.0

    def done(part: float) -> None:
        nonlocal share
        share = part / 2

    with effort.watched(lambda: progress and progress(share)):
        own = at_horizon(scenario, kins, done)
        if all(answer.precision == "unavailable" for answer in own):
            raise InputError(
                f"{scenario.origin}: nodes.{kins[0].group}: {own[0].note}. Use `netsim run`."
            )
        total = any_change(scenario, kins, own)
        horizon = [among_others(kin, answer, total) for kin, answer in zip(kins, own, strict=True)]
        answers: dict[Part, list[Answer]] = {"horizon": horizon, "eventual": []}
        for kin, answer in zip(kins, own, strict=True):
            open_ended = kin.conditional or (answer.method == solver.ONE_RUN)
            found = None if open_ended else solver.eventually(kin.device, len(kins))
            answers["eventual"].append(found or Answer("unavailable"))
            done(1 + 0.9 * len(answers["eventual"]) / len(kins) / (1 + floor))
        notes = describe_skipped(skipped) + policy_notes(scenario)
        for part, each in answers.items():
            notes += answer_notes(kins, each, part)
        levels = final_levels(scenario, kins, own)
        tables = {
            "values": _values(kins, answers),
            "distribution": _labelled(kins, [a.distribution for a in horizon]),
            "final_level": _labelled([kins[n] for n in levels], list(levels.values())),
        }
        if by_initial:
            tables["by_initial"] = _labelled(kins, [_by_initial(scenario, k, notes) for k in kins])
        summary = _summary(scenario, kins, skipped, answers)
        if any(group.places for group in scenario.groups.values()):
            tables["by_node"] = _by_node(scenario, kins, own)
            summary["transmitters"] = {n: at.tolist() for n, at in scenario.transmitters.items()}
            ranked = tables["by_node"].dropna(subset="risk").sort_values("risk")["group"][::-1]
            mapped = [name for name in ranked.unique() if has_floor(scenario, name)]
            if floor and mapped:
                tables["floor"] = floor_risks(scenario, mapped[0])
    riskiest = max(zip(kins, own, strict=True), key=lambda pair: pair[1].values.get("p_empty", 0))
    if balance := _balance(scenario, riskiest[0].device):
        summary["balance"] = balance
    if scenario.links and total is not None:
        low, high = first_death(own, total)
        summary["lifetime"] = {"p_first_death": {"low": low, "high": high}}
    return ExactResult.of(scenario, summary, tables, notes)


def _summary(
    scenario: Scenario, kins: list[Kin], skipped: list[Skipped], answers: dict[Part, list[Answer]]
) -> ExactSummary:
    groups = {}
    for name in dict.fromkeys(kin.group for kin in kins):
        parts = {part: for_group(scenario, name, kins, each) for part, each in answers.items()}
        if whole := {part: answer for part, answer in parts.items() if answer}:
            groups[name] = _entry(whole)
    pairs = zip(kins, answers["horizon"], strict=True)
    unsolved = sum(len(kin.nodes) for kin, answer in pairs if answer.precision == "unavailable")
    return ExactSummary(groups=groups, skipped=skipped, unsolved=unsolved)


def _balance(scenario: Scenario, device: Device) -> Balance | None:
    load = device.load
    if (income := mean_income(replace(device, leak=0))) is None or (load and load.level):
        return None
    uses = {
        "leak": device.leak,
        "sending": load.cost * load.rate / load.period if load else 0,
        "relaying": sum(np.dot(each.costs, each.chances) / each.period for each in device.drains),
    }
    income, spending = (float(scenario.scale.energy(each)) for each in (income, sum(uses.values())))
    return Balance(
        income=income, spending=spending, main_use=max(uses, key=uses.__getitem__) * bool(spending)
    )


def _by_node(scenario: Scenario, kins: Sequence[Kin], answers: Sequence[Answer]) -> pd.DataFrame:
    """Each node's place, and its risk with its range: in a network, while the routes stand."""
    risks = np.full((scenario.node_count, 3), math.nan)
    for kin, answer in zip(kins, answers, strict=True):
        if ends := answer.range("p_empty"):
            risks[kin.nodes] = (answer.values["p_empty"], *ends)
    table = node_labels(scenario).astype(str)
    table[["x", "y", "z"]], table[["risk", "risk_low", "risk_high"]] = positions(scenario), risks
    return table.assign(sink=scenario.links.sink) if scenario.links else table


def describe_skipped(skipped: Sequence[Skipped]) -> list[str]:
    notes = []
    for each in skipped:
        who = f"{name_nodes(each['nodes'])} of " if each["nodes"] else ""
        notes.append(f"No exact chain for {who}{each['group']!r}: {each['reason']}.")
    return notes


def answer_notes(kins: Sequence[Kin], answers: Sequence[Answer], part: str) -> list[str]:
    """One note for each group and precision, however many nodes it has."""
    notes: dict[tuple[str, str], str] = {}
    for kin, answer in zip(kins, answers, strict=True):
        if answer.note:
            who = f"{kin.group!r}{f', for example node {kin.node}' if kin.node else ''}"
            notes.setdefault((kin.group, answer.precision), f"{who}, {part}: {answer.note}.")
    return list(notes.values())


def for_group(
    scenario: Scenario, name: str, kins: Sequence[Kin], answers: Sequence[Answer]
) -> Answer | None:
    """The answer for a node of the group drawn at random, if every one of them has a chain."""
    own = [(len(k.nodes), a) for k, a in zip(kins, answers, strict=True) if k.group == name]
    total = sum(count for count, _ in own)
    if total < len(members(scenario)[name]):
        return None
    if len(own) == 1:
        return own[0][1]
    weights = np.array([count / total for count, _ in own])
    table = pd.DataFrame([answer.values for _, answer in own])
    if INTACT in table:  # a node that nothing can disturb has that risk too
        table[INTACT] = table[INTACT].fillna(table.get("p_empty", math.nan))
    precision = max((answer.precision for _, answer in own), key=PRECISIONS.index)
    whole = [
        q for q in table if "slots_to" not in q and "log10" not in q and table[q].notna().all()
    ]
    values = {q: float(weights @ table[q]) for q in whole}
    for event in EVENTS:
        if f"p_{event}" in values and f"mean_slots_to_{event}" in table:
            values |= _mixed_times(event, weights, table)
    bounds = {}
    for quantity in {*whole, "p_empty"} if precision in PRECISIONS[1:3] else ():
        ends = [a.range(quantity) or a.range("p_empty") or (0, 1) for _, a in own]
        low, high = weights @ np.array(ends)
        bounds[quantity] = (float(low), float(high))
    for quantity in values.keys() - bounds.keys() if precision == "approximate" else ():
        bounds[quantity] = _around(quantity, values[quantity], weights, [a for _, a in own])
    methods = " and ".join(sorted({answer.method for _, answer in own} - {""}))
    return Answer(precision, values, bounds, None, methods, max(a.error for _, a in own))


def _around(name: str, value: float, weights: Any, answers: list[Answer]) -> tuple[float, float]:
    """The range of a mixed time: it is as unsure as its nodes' times, and their weights in it."""
    chance = f"p_{name.rpartition('_')[2]}"
    shares = weights * np.array([answer.values[chance] for answer in answers])
    doubt = 0.0
    for share, answer in zip(shares / (shares.sum() or 1), answers, strict=True):
        for low, high in filter(None, map(answer.range, (chance, name))):
            doubt += share * (high - low) / ((high + low) or 1)
    return value * max(1 - doubt, 0), value * (1 + doubt)


def _mixed_times(event: str, weights: Any, table: pd.DataFrame) -> dict[str, float]:
    mean, sd = f"mean_slots_to_{event}", f"sd_slots_to_{event}"
    shares = weights * table[f"p_{event}"].to_numpy()
    held = (shares > 0) & table[mean].notna().to_numpy()
    if not held.any():
        return {mean: math.nan, sd: math.nan}
    shares = shares[held] / shares.sum()
    means = table[mean][held]
    sds = table[sd][held]
    with np.errstate(all="ignore"):
        overall = float(shares @ means)
        return {mean: overall, sd: math.sqrt(shares @ (sds**2 + (means - overall) ** 2))}


def _entry(parts: dict[Part, Answer]) -> ExactGroup:
    timed = (f"{q}_{e}" for e in EVENTS for q in ("p", "mean_slots_to", "sd_slots_to"))
    blank: dict[str, Number] = dict.fromkeys([*timed, "packets_sent"])
    return ExactGroup(
        horizon=blank | parts["horizon"].values,
        eventual=blank | parts["eventual"].values,
        precision={part: answer.precision for part, answer in parts.items()},
        bounds={
            part: {name: list(ends) for name, ends in answer.bounds.items()}
            for part, answer in parts.items()
        },
        method={part: answer.method for part, answer in parts.items()},
        error={part: answer.error for part, answer in parts.items()},
    )


def _values(kins: Sequence[Kin], answers: dict[Part, list[Answer]]) -> pd.DataFrame:
    rows = []
    for part, each in answers.items():
        for kin, answer in zip(kins, each, strict=True):
            for quantity in answer.values | answer.bounds:
                low, high = answer.bounds.get(quantity, (math.nan, math.nan))
                value = answer.values.get(quantity, math.nan)
                rows.append(
                    (kin.group, kin.node, part, quantity, value, low, high, answer.precision)
                )
    columns = ["group", "node", "part", "quantity", "value", "low", "high", "precision"]
    return pd.DataFrame(rows, columns=columns)


def _labelled(kins: Sequence[Kin], tables: Sequence[pd.DataFrame | None]) -> pd.DataFrame:
    parts = [
        table.assign(group=kin.group, node=kin.node)[["group", "node", *table.columns]]
        for kin, table in zip(kins, tables, strict=True)
        if table is not None
    ]
    return pd.concat(parts, ignore_index=True) if parts else pd.DataFrame(columns=["group", "node"])


def _by_initial(scenario: Scenario, kin: Kin, notes: list[str]) -> pd.DataFrame | None:
    parts = []
    for part, slots in (("horizon", scenario.slots), ("eventual", None)):
        try:
            table = outcomes.by_initial(kin.device, slots).reset_index()
        except TooLarge as error:
            notes.append(f"{kin.group!r} has no {part} values by initial level: {error}.")
            continue
        table["initial"] = scenario.scale.energy(table["initial"])
        table.insert(0, "part", part)
        parts.append(table)
    return pd.concat(parts, ignore_index=True) if parts else None
