"""Simulate a scenario."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from netsim.engines.simulate import Execution, Sample, node_labels, simulate
from netsim.engines.workers import Progress
from netsim.errors import InputError, suggest
from netsim.results import RunResult
from netsim.scenario import limits
from netsim.scenario.scenario import Scenario, ScenarioLike, load
from netsim.studies.quantities import EVENTS, group_estimates, members

CURVE_POINTS = 400


def run(
    scenario: ScenarioLike,
    *,
    engine: str = "auto",
    workers: int | None = None,
    watch: Sequence[str] | None = None,
    progress: Progress | None = None,
) -> RunResult:
    """Simulate every replication.

    `watch` names the nodes whose battery level is recorded over time in replication 0, each as an
    id or as "group:id". By default they are the first three of each of the first four groups.
    """
    scenario = load(scenario)
    sample = simulate(
        scenario, Execution(engine, workers, progress), watch=_watched(scenario, watch)
    )
    groups, notes = group_estimates(sample)
    summary = {"engine": sample.engine, "replications": sample.replications, "groups": groups}
    tables = {"nodes": sample.nodes, "levels": sample.levels, "distribution": _distribution(sample)}
    return RunResult.of(scenario, summary, tables, notes)


def _watched(scenario: Scenario, names: Sequence[str] | None) -> list[int]:
    if names is None:
        return [int(n) for nodes in list(members(scenario).values())[:4] for n in nodes[:3]]
    names = [names] if isinstance(names, str) else [str(name) for name in names]
    if len(names) > limits.WATCHED:
        raise InputError(f"watch: {len(names):,} nodes is over the limit of {limits.WATCHED:,}.")
    labels = node_labels(scenario).astype(str)
    full = labels["group"] + ":" + labels["node"]
    found: list[int] = []
    for name in names:
        matches = np.flatnonzero((labels["node"] == name) | (full == name))
        if not len(matches):
            raise InputError(f"watch: there is no node {name!r}. {suggest(name, full[:2000])}")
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
