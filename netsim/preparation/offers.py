"""The joint states of a node's sources, and what each of them offers it."""

import functools
import itertools
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from analysis.numerics.arrays import Bools, Floats, Ints
from analysis.numerics.jit import kernel
from netsim.model.node.harvester import FIXED_GAIN, receive_all
from netsim.model.node.spec import HarvesterSpec
from netsim.model.node.state import Offer
from netsim.model.records import Rows, blank, pack
from netsim.model.sources import Path, Source
from netsim.scenario.resolve.node.groups import Group

MAX_PRODUCT = 64  # joint states that a policy is planned on; past that they are sampled


class Offers(NamedTuple):
    """What each node (row) is offered in each joint state of its sources (column)."""

    good: Bools
    gain: Ints
    trickle: Ints


def offers(group: Group, sources: Sequence[Source], coupling: Floats, states: Ints) -> Offers:
    """`states[m, j]` is source j's state in joint state m."""
    spec, shape = group.spec, (len(coupling), len(states))
    if spec.harvester.rectifier == FIXED_GAIN:
        good = np.broadcast_to(sources[0].good[states[:, 0]], shape)
        return Offers(good, np.full(shape, spec.harvester.gain), good * spec.harvester.trickle)
    paths, found = blank(Path, *states.shape), blank(Offer, *shape)
    paths["power"] = np.column_stack([each.power[states[:, j]] for j, each in enumerate(sources)])
    harvester = pack(HarvesterSpec, [spec.harvester])[0]
    _fill(found, harvester, group.curve, paths, np.ascontiguousarray(coupling))
    return Offers(*(np.ascontiguousarray(found[field]) for field in Offers._fields))


@kernel
def _fill(
    found: Rows[Rows[Offer]],
    spec: HarvesterSpec,
    curve: Floats,
    paths: Rows[Rows[Path]],
    coupling: Floats,
) -> None:
    for i in range(len(coupling)):
        for m in range(len(paths)):
            receive_all(found[i][m], spec, curve, paths[m], coupling[i], len(paths[m]))


def joint_chain(
    sources: Sequence[Source], most: int = MAX_PRODUCT
) -> tuple[Ints, Floats, Floats] | None:
    """The states, transitions and start of the sources' product, if it is a small steady chain."""
    sizes = [len(source.good) for source in sources]
    large = len(sources) > 1 and np.prod(sizes, dtype=float) > most
    if large or any(source.matrix is None for source in sources):
        return None
    matrices: list[Any] = [source.matrix for source in sources]
    starts: list[Any] = [source.start for source in sources]
    states = np.array(list(itertools.product(*map(range, sizes))))
    return states, functools.reduce(np.kron, matrices), functools.reduce(np.kron, starts)


def distinct_rows(rows: Any) -> tuple[Any, Ints]:
    if (rows == rows[0]).all():
        return rows[:1], np.zeros(len(rows), dtype=np.int64)
    distinct, which = np.unique(rows, axis=0, return_inverse=True)
    return distinct, which.ravel()
