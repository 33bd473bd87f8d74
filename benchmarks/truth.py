"""The plain simulation against which `differential.py` holds an answer, with a seed of its own."""

from typing import Any, NamedTuple

import numpy as np

import netsim
from analysis.statistics import estimators
from analysis.statistics.estimators import Estimate
from netsim.engines.simulation import Execution, Sample, simulate
from netsim.preparation.workload import run_cost
from netsim.studies.measures.nodes import members

CONFIDENCE = 0.999
WORK = 1e8  # events of the simulation that stands for the truth


class Outcome(NamedTuple):
    """`unsafe` is the simulated miss over the top of its range, or over what the target allows."""

    seed: int
    features: set[str]
    method: str
    held: bool
    unsafe: float
    width: float  # the top of the worst node's range over its bottom
    others_held: bool  # the ranges of mean times, counts and `p_full`
    seconds: float
    text: str


def simulated(scenario: netsim.Scenario, work: float, fewest: int = 3000) -> Sample:
    runs = int(np.clip(work / run_cost(scenario), fewest, 200_000 / scenario.node_count))
    fresh = scenario.with_changes({"run.seed": scenario.seed + 10**9, "run.stop": "end"})
    return simulate(fresh, Execution(workers=1), range(runs), count_missed=True)


def risks(sample: Sample) -> Any:
    """Each node's number, and its simulated risk. The nodes' intervals share the confidence."""
    nodes = np.concatenate(list(members(sample.scenario).values()))
    deaths, level = (
        (sample.grid("slots_to_empty", nodes) >= 0).sum(axis=0),
        (1 - CONFIDENCE) / len(nodes),
    )
    return nodes, np.array([estimators.binomial(n, sample.replications, 1 - level) for n in deaths])


def miss(sample: Sample, aim: dict[str, float]) -> Estimate:
    """The worst node's risk or the share of the packets that is lost, over what `aim` allows."""
    if "risk" in aim:
        return Estimate(*risks(sample)[1].max(axis=0) / aim["risk"])
    sent = sample.grid("packets_delivered").sum(axis=1)
    due = (sample.grid("packets_created") + sample.grid("packets_missed")).sum(axis=1)
    lost = 1 - sent / due.clip(1)
    # Student's interval is the narrower one here, so it finds more of the answers that are wrong.
    mean, error = 1 - sent.sum() / due.sum(), 3.5 * lost.std(ddof=1) / np.sqrt(len(lost))
    return Estimate(*np.array([mean, mean - error, mean + error]) / (1 - aim["delivery"]))
