"""The exact answers for a scenario."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from analysis.chains.device import TooLarge
from analysis.numerics import effort
from analysis.solvers import outcomes
from netsim.engines.spread.workers import Progress
from netsim.errors import InputError
from netsim.results.exact import ExactGroup, ExactResult, ExactSummary, Part, Skipped
from netsim.results.result import Number
from netsim.scenario.scenario import Scenario, ScenarioLike, load
from netsim.studies.exact import solver
from netsim.studies.exact.devices import Kin, find_chains, nothing_exact
from netsim.studies.exact.solver import Answer
from netsim.studies.measures.nodes import members
from netsim.studies.measures.quantities import EVENTS
from netsim.studies.notes import name_nodes, policy_notes

PRECISIONS = ("exact", "approximate", "bounds", "unavailable")  # best first


def exact(
    scenario: ScenarioLike, *, by_initial: bool = False, progress: Progress | None = None
) -> ExactResult:
    """Solve each node's Markov chain, at the end of the run and with no end.

    With `by_initial`, the result's `by_initial` table holds both for every initial level.
    """
    scenario = load(scenario)
    kins, skipped = find_chains(scenario)
    if not kins:
        raise nothing_exact(scenario, skipped)
    answers: dict[Part, list[Answer]] = {"horizon": [], "eventual": []}

    def report() -> None:
        if progress:
            progress(sum(map(len, answers.values())) / (2 * len(kins)))

    with effort.watched(report):
        for kin in kins:
            answers["horizon"].append(
                solver.at_horizon(kin.device, scenario.slots, len(kins), scenario.warm_up)
            )
            answers["eventual"].append(solver.eventually(kin.device, len(kins)))
    if all(a.precision == "unavailable" for part in answers.values() for a in part):
        raise InputError(
            f"{scenario.origin}: nodes.{kins[0].group}: {answers['horizon'][0].note}. "
            "Round the energies to a coarser unit, or use `netsim run`."
        )
    answers = {part: list(map(_allowing_for_others, kins, each)) for part, each in answers.items()}
    notes = describe_skipped(skipped) + policy_notes(scenario)
    for part, each in answers.items():
        notes += answer_notes(kins, each, part)
    tables = {
        "values": _values(kins, answers),
        "distribution": _labelled(kins, [a.distribution for a in answers["horizon"]]),
    }
    if by_initial:
        tables["by_initial"] = _labelled(kins, [_by_initial(scenario, k, notes) for k in kins])
    groups = {}
    for name in dict.fromkeys(kin.group for kin in kins):
        parts = {part: for_group(scenario, name, kins, each) for part, each in answers.items()}
        if whole := {part: answer for part, answer in parts.items() if answer}:
            groups[name] = _entry(whole)
    pairs = zip(kins, answers["horizon"], strict=True)
    unsolved = sum(len(kin.nodes) for kin, answer in pairs if answer.precision == "unavailable")
    summary = ExactSummary(groups=groups, skipped=skipped, unsolved=unsolved)
    return ExactResult.of(scenario, summary, tables, notes)


def _allowing_for_others(kin: Kin, answer: Answer) -> Answer:
    """A death elsewhere can change all that a node spends, so its chain proves nothing of that."""
    if not kin.conditional or not answer.values:
        return Answer("unavailable", note=answer.note) if kin.conditional else answer
    return Answer(
        "bounds",
        {"p_empty_routes_intact": answer.values["p_empty"]},
        {"p_empty": (0.0, 1.0)},
        note="p_empty_routes_intact holds only while no death elsewhere changes the node's route",
    )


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
    precision = max((answer.precision for _, answer in own), key=PRECISIONS.index)
    values = {}
    if precision in PRECISIONS[:2]:
        values = {
            q: float(weights @ table[q]) for q in table if "slots_to" not in q and "log10" not in q
        }
        for event in EVENTS:
            values |= _mixed_times(event, weights, table)
    bounds = {}
    for quantity in ("p_empty", "p_full") if precision != "exact" else ():
        ends = [
            a.bounds.get(quantity)
            or ((a.values[quantity],) * 2 if a.precision == "exact" else (0, 1))
            for _, a in own
        ]
        low, high = weights @ np.array(ends)
        bounds[quantity] = (float(low), float(high))
    methods = " and ".join(sorted({answer.method for _, answer in own} - {""}))
    return Answer(precision, values, bounds, None, methods, max(a.error for _, a in own))


def _mixed_times(event: str, weights: Any, table: pd.DataFrame) -> dict[str, float]:
    mean, sd = f"mean_slots_to_{event}", f"sd_slots_to_{event}"
    shares = weights * table[f"p_{event}"].to_numpy()
    held = shares > 0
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
