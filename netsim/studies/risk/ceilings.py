"""What is proved of nodes that a simulation never saw run empty, so that it need not guard for it.

Only bounds that take milliseconds are used: no chain is solved.
"""

from dataclasses import replace

import numpy as np

from analysis.numerics.arrays import Floats
from analysis.solvers.bounded import ranges
from netsim.engines.simulation import Sample
from netsim.scenario.scenario import Scenario
from netsim.studies.measures.nodes import certain, members
from netsim.studies.risk.families import families
from netsim.studies.risk.reduction.node_classes import NodeClass, find_chains

_MOST_PLACED, _MOST_FAMILIES = 1000, 60  # beyond these, the bounds could take longer than the run


def with_ceilings(sample: Sample) -> Sample:
    scenario, died = sample.scenario, (sample.grid("slots_to_empty") >= 0).any(axis=0)
    spared = [
        name
        for name, nodes in members(scenario).items()
        if not (died[nodes].any() or certain(scenario, name))
    ]
    if not spared or (died.any() and scenario.has_mesh):
        return sample
    return replace(sample, ceilings=ceilings(scenario))


def ceilings(scenario: Scenario) -> Floats:
    """At least each node's risk; 1 where nothing is proved."""
    found, everyone = np.zeros(scenario.node_count), np.concatenate([*members(scenario).values()])
    found[everyone] = 1.0
    placed = sum(group.count for group in scenario.groups.values() if group.places)
    if placed > _MOST_PLACED or scenario.reroute_slots:
        return found
    classes = find_chains(scenario, delayed=True)[0]
    for line in families(classes)[:_MOST_FAMILIES]:
        top = _ceiling(classes[line[0]], scenario.slots)
        for number in line:
            found[classes[number].nodes] = top
    if scenario.has_mesh and any(alike.conditional for alike in classes):
        stops = any(group.spec.store.stop_when_full for group in scenario.groups.values())
        found[everyone] = 1.0 if stops else min(found.sum(), 1.0)  # a death changes the routes
    return found


def _ceiling(alike: NodeClass, slots: int) -> float:
    if not alike.bracket:
        return ranges.proved_risk(alike.device, slots)
    if not alike.bracket.harsh:
        return 1.0
    return min(ranges.proved_risk(alike.bracket.harsh, slots) + alike.bracket.above, 1.0)
