"""Which nodes a name or a group stands for."""

from collections.abc import Sequence

import numpy as np

from analysis.numerics.arrays import Ints
from netsim.engines.collector import node_labels
from netsim.errors import InputError, suggest
from netsim.scenario.scenario import Scenario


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


def members(scenario: Scenario) -> dict[str, Ints]:
    """The numbers of each group's nodes. Sinks do not count, nor does a group of sinks alone."""
    found, first = {}, 0
    for name, group in scenario.groups.items():
        nodes = np.arange(first, first + group.count)
        nodes = nodes[~scenario.links.sink[nodes]] if scenario.links else nodes
        if len(nodes):
            found[name] = nodes
        first += group.count
    return found


def independent(scenario: Scenario, name: str) -> bool:
    """Whether the nodes of a group are independent of each other."""
    sources = scenario.groups[name].settings.source
    if scenario.links or scenario.settings.run.stop != "end":
        return False
    return not any(scenario.sources[source].shared for source in sources)
