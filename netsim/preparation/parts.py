"""A few nodes of a scenario on their own, made from its numbers with no second resolving.

The settings of such a scenario do not describe it, so it takes no further changes of keys.
"""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from analysis.numerics.arrays import Floats, Ints
from netsim.scenario.resolve.node.groups import Group
from netsim.scenario.scenario import Scenario


def first_nodes(scenario: Scenario) -> dict[str, int]:
    sizes = [group.count for group in scenario.groups.values()]
    return dict(zip(scenario.groups, np.cumsum([0, *sizes]).tolist(), strict=False))


def lone_nodes(scenario: Scenario, groups: Mapping[str, tuple[Group, Floats]]) -> Scenario:
    """Outside any network: for each group, a node with each row of shares of its sources' power."""
    run = scenario.settings.run.model_copy(update={"stop": "end"})
    alone = {
        name: replace(
            group,
            settings=group.settings.model_copy(update={"count": len(coupling)}),
            places=None,
            spec=replace(group.spec, uplink=type(group.spec.uplink)()),
            variants=(),
            coupling=coupling,
        )
        for name, (group, coupling) in groups.items()
    }
    return replace(
        scenario,
        settings=scenario.settings.model_copy(update={"network": None, "run": run}),
        groups=alone,
        links=None,
        air=None,
        reroute_slots=0,
        own_policies={name: own for name, own in scenario.own_policies.items() if name in groups},
    )


def some_nodes(scenario: Scenario, nodes: Ints) -> Scenario:
    """Of a scenario with no network."""
    groups = {}
    for name, first in first_nodes(scenario).items():
        group = scenario.groups[name]
        if len(own := np.sort(nodes[(first <= nodes) & (nodes < first + group.count)])):
            groups[name] = group, group.coupling[own - first]
    return replace(lone_nodes(scenario, groups), designed_on=None)


def starting_at(scenario: Scenario, share: float) -> Scenario:
    """With each store holding only that share of the charge that it begins with."""
    groups = {}
    for name, group in scenario.groups.items():
        store = group.spec.store
        level = min(
            store.off_level + 1 + int(share * (store.initial - store.off_level)), store.initial
        )
        groups[name] = replace(group, spec=replace(group.spec, store=replace(store, initial=level)))
    return replace(scenario, groups=groups)
