"""A batch of rows: the unit of work of both engines."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from analysis.arrays import Ints
from netsim.engines.plan import Plan

STOP, DONE = range(2)  # a batch's `control`: set to stop it; its node-slots played so far


@dataclass
class Batch:
    """The final state of rows `first`, `first + 1`, ... and the levels of the watched among them."""

    first: int
    nodes: Any
    levels: Ints


def blank_levels(plan: Plan, first: int) -> Ints:
    """Room for the watched levels, which belong to replication 0. -1: not recorded."""
    return np.full((plan.watched if first < plan.nodes else 0, plan.samples), -1)
