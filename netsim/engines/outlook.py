"""What each node can expect of its sources, for the policies that plan ahead."""

import numpy as np

from analysis.arrays import Floats, Ints
from netsim.scenario.scenario import Scenario


def outlooks(scenario: Scenario, name: str) -> tuple[Floats, Ints]:
    """A group's distinct rows of (gain, cost, p, q), and which of them each node has."""
    group = scenario.groups[name]
    matrix = scenario.sources[group.settings.source[0]].matrix
    assert matrix is not None
    row = [group.spec.gain, group.spec.cost, matrix[1, 0], matrix[0, 1]]
    return np.array([row]), np.zeros(group.count, dtype=np.int64)
