"""Simulate a scenario."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from netsim.engines.cluster import connect
from netsim.engines.collecting import node_labels
from netsim.engines.outlook import is_two_state
from netsim.engines.simulate import Execution, Sample, simulate
from netsim.engines.workers import Progress
from netsim.errors import InputError, suggest
from netsim.results import RunResult
from netsim.scenario import limits
from netsim.scenario.scenario import Scenario, ScenarioLike, load
from netsim.studies import deployment
from netsim.studies.quantities import EVENTS, group_estimates, members

CURVE_POINTS = 400


def run(
    scenario: ScenarioLike,
    *,
    engine: str = "auto",
    workers: int | None = None,
    scheduler: str | None = None,
    watch: Sequence[str] | None = None,
    progress: Progress | None = None,
) -> RunResult:
    """Simulate every replication, on the local cores or on the Dask `scheduler` at that address.

    `watch` names the nodes whose battery level is recorded over time in replication 0, each as an
    id or as "group:id". By default they are the placed nodes most at risk, or else the first few.
    """
    scenario = load(scenario)
    watched = _watched(scenario, watch)
    with connect(scheduler) as cluster:
        how = Execution(engine, workers, progress, cluster)
        sample = simulate(scenario, how, watch=watched)
        if watch is None and (weakest := _weakest(sample)):
            again = simulate(scenario, replace(how, progress=None), range(1), weakest)
            sample = replace(sample, levels=again.levels)
    groups, notes = group_estimates(sample)
    summary: dict[str, Any] = {
        "engine": sample.engine,
        "replications": sample.replications,
        "groups": groups,
    }
    tables = {"nodes": sample.nodes, "levels": sample.levels, "distribution": _distribution(sample)}
    if scenario.node_count > 1:
        tables["replications"] = deployment.milestones(sample)
        lifetime = deployment.lifetime_tallies(tables["replications"], scenario.slots)
        summary["lifetime"] = {name: tally.estimate() for name, tally in lifetime.items()}
    if any(group.places for group in scenario.groups.values()):
        tables["by_node"] = deployment.by_node(sample)
        summary["transmitters"] = scenario.transmitters
        notes += _starved(tables["by_node"])
    if scenario.links:
        summary["network"] = deployment.network_summary(sample, tables["by_node"])
        if alone := [each["node"] for each in summary["network"]["no_route"]]:
            notes.append(f"No route to a sink from {name_nodes(alone)}: see dropped_no_route.")
    if scenario.settings.run.stop != "end":
        notes.append(
            "Each replication ends at its first death, so every other figure is up to then."
        )
    return RunResult.of(scenario, summary, tables, notes + policy_notes(scenario))


def name_nodes(ids: Sequence[str]) -> str:
    more = f" and {len(ids) - 12:,} more" if len(ids) > 12 else ""
    return f"node{'s' * (len(ids) > 1)} {', '.join(ids[:12])}{more}"


def _starved(places: pd.DataFrame) -> list[str]:
    starved = places[(places["energy_harvested"] == 0) & ~places.get("sink", np.False_)]
    if starved.empty:
        return []
    return [
        f"Nothing was ever harvested by {name_nodes(starved['node'].tolist())}. "
        "Is a source within reach?"
    ]


def policy_notes(scenario: Scenario) -> list[str]:
    notes = [
        f"Group {name!r} followed a Python policy, not the file's."
        for name in scenario.own_policies
    ]
    notes += [
        f"Source {name!r} was switched by a Python object, not as the file says."
        for name in scenario.own_sources
    ]
    for name, group in scenario.groups.items():
        policy = group.settings.policy
        sources = [scenario.sources[s] for s in group.settings.source]
        plans = (
            policy.uses_outlook and not type(policy).learner and name not in scenario.own_policies
        )
        if plans and not is_two_state(sources):
            notes.append(
                f"Policy {policy.kind!r} of {name!r} plans on a two-state summary of each node's "
                "sources, so a better sleep may exist."
            )
    return notes


def _watched(scenario: Scenario, names: Sequence[str] | None) -> list[int]:
    if names is None:
        return [int(n) for nodes in list(members(scenario).values())[:4] for n in nodes[:3]]
    names = [names] if isinstance(names, str) else [str(name) for name in names]
    if len(names) > limits.WATCHED:
        raise InputError(f"watch: {len(names):,} nodes is over the limit of {limits.WATCHED:,}.")
    return find_nodes(scenario, names, "watch")


def _weakest(sample: Sample) -> list[int]:
    """The nodes most at risk, where nodes differ and one replication more costs little."""
    scenario = sample.scenario
    if sample.replications < 10 or not any(group.places for group in scenario.groups.values()):
        return []
    times = sample.grid("slots_to_empty")
    lives = np.where(times < 0, scenario.slots + 1, times).mean(axis=0)
    return [
        int(node) for node in np.argsort(lives, kind="stable")[:4] if (times[:, node] >= 0).any()
    ]


def find_nodes(scenario: Scenario, names: Sequence[str], setting: str) -> list[int]:
    """The numbers of the nodes with these ids, or these "group:id"."""
    labels = node_labels(scenario).astype(str)
    full = labels["group"] + ":" + labels["node"]
    found: list[int] = []
    for name in names:
        matches = np.flatnonzero((labels["node"] == name) | (full == name))
        if not len(matches):
            raise InputError(f"{setting}: there is no node {name!r}. {suggest(name, full[:2000])}")
        found += matches.tolist()
    return list(dict.fromkeys(found))


def share_by(times: np.ndarray, slots: np.ndarray) -> np.ndarray:
    """The share of `times` (-1: never) that have come by each of `slots`."""
    happened = times[times >= 0]
    counts = np.bincount(np.searchsorted(slots, happened), minlength=len(slots))
    return np.asarray(np.cumsum(counts[: len(slots)]) / times.size)


def _distribution(sample: Sample) -> pd.DataFrame:
    slots = np.unique(np.linspace(0, sample.scenario.slots, CURVE_POINTS + 1).astype(np.int64))
    parts = [
        pd.DataFrame(
            {"group": name, "slot": slots}
            | {f"p_{e}": share_by(sample.grid(f"slots_to_{e}", nodes), slots) for e in EVENTS}
        )
        for name, nodes in members(sample.scenario).items()
    ]
    return pd.concat(parts, ignore_index=True)
