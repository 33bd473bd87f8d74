"""The quantities of a simulation, as sums over independent units, and their estimates."""

from typing import Any, NamedTuple

import numpy as np

from analysis.numerics.arrays import Floats, Ints
from analysis.statistics import estimators
from analysis.statistics.estimators import Estimate
from netsim.engines.simulation import Sample
from netsim.model.node.spec import BERNOULLI, PERIODIC
from netsim.studies.measures.nodes import independent, members

EVENTS = ("empty", "full")


class Tally(NamedTuple):
    """A quantity is `sums.sum() / counts.sum()`; both have a row for each replication.

    `kind` is "chance", "ratio" or "average"; the quantity lies within `limits`, if they are known.
    """

    kind: str
    sums: Any
    counts: Any
    limits: tuple[float, float] | None = None

    def by_replication(self) -> "Tally":
        """One unit for each replication."""
        shape = (len(self.sums), -1)
        sums, counts = (np.reshape(a, shape).sum(axis=1, dtype=float) for a in self[1:3])
        return self._replace(sums=sums, counts=counts)

    def estimate(self, independent: bool = False, confidence: float = 0.95) -> Estimate:
        """With `independent`, each node is a unit; otherwise each replication is."""
        if self.kind == "chance" and independent:
            return estimators.binomial(self.sums.sum(), self.counts.sum(), confidence)
        units = self if independent else self.by_replication()
        sums: Floats = np.ravel(units.sums).astype(float, copy=False)
        counts: Floats = np.ravel(units.counts).astype(float, copy=False)
        if self.kind == "chance":
            return estimators.share(sums, counts, confidence)
        if self.kind == "ratio":
            found = estimators.ratio(sums, counts, confidence)
            return found._replace(
                high=float(np.minimum(found.high, (self.limits or (0, np.inf))[1]))
            )
        return estimators.average(sums / counts, self.limits, confidence)


def event_tallies(event: str, times: Ints, slots: int) -> dict[str, Tally]:
    """The chance and the mean time of an event, from its `times` (-1: it did not happen)."""
    happened = times >= 0
    return {
        f"p_{event}": Tally("chance", happened, np.broadcast_to(1.0, times.shape)),
        f"mean_slots_to_{event}": Tally("ratio", np.maximum(times, 0), happened, (0, slots)),
    }


def tallies(sample: Sample, name: str, nodes: Ints) -> dict[str, Tally]:
    """The quantities of some `nodes` of group `name`."""
    spec, slots = sample.scenario.groups[name].spec, sample.scenario.slots
    which = slice(nodes[0], nodes[-1] + 1) if nodes[-1] - nodes[0] + 1 == len(nodes) else nodes
    each = np.broadcast_to(1.0, (sample.replications, len(nodes)))
    found: dict[str, Tally] = {}
    for event in EVENTS:
        found |= event_tallies(event, sample.grid(f"slots_to_{event}", which), slots)
    most = {
        PERIODIC: (slots + (spec.load.period - 1) * bool(spec.load.offset)) // spec.load.period,
        BERNOULLI: slots,
    }
    sent = sample.grid("packets_sent", which)
    found["packets_sent"] = Tally(
        "average", sent, each, (0, slots if sample.scenario.links else most.get(spec.load.kind, 0))
    )
    if sample.scenario.links:
        created, delivered = (sample.grid(f"packets_{n}", which) for n in ("created", "delivered"))
        found["delivery_ratio"] = Tally("chance", delivered, created)
        found["data_yield"] = Tally(
            "chance", delivered, created + sample.grid("packets_missed", which)
        )
    if spec.store.restart_level:
        up = 1 - sample.grid("slots_down", which) / np.maximum(sample.slots_run, 1)[:, None]
        found["availability"] = Tally("average", up, each, (0, 1))
        found["outages"] = Tally("average", sample.grid("outages", which), each, (0, slots))
    if spec.reward.slots:
        found["discounted_reward"] = Tally("average", sample.grid("discounted_reward", which), each)
    return found


def group_estimates(sample: Sample) -> tuple[dict[str, dict[str, Estimate]], list[str]]:
    """Each group's estimates, and notes on those that have no interval."""
    scenario, groups, notes = sample.scenario, {}, []
    for name, nodes in members(scenario).items():
        apart = independent(scenario, name) and len(nodes) > 1
        groups[name] = {
            q: tally.estimate(apart) for q, tally in tallies(sample, name, nodes).items()
        }
        if sample.replications == 1 and not apart:
            why = "are not independent samples" if len(nodes) > 1 else "are a single sample"
            notes.append(
                f"The nodes of {name!r} {why}, so one replication allows no interval. "
                "Raise run.replications."
            )
    return groups, notes
