"""Fold the slots of one period of the load into a single step."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import sparse

from analysis import effort
from analysis.arrays import Floats
from analysis.chain import EMPTY, FULL, Chain, Step
from analysis.device import TooLarge
from analysis.jit import kernel
from analysis.walk import TINY, later

MAX_ENTRIES = 60_000_000
_LANES = 32  # start states that are stepped together, in vector registers


@dataclass(frozen=True)
class Span:
    """A stretch of `slots` slots from each state: `moves` (n, n), `totals` (n, 3, 4), `exits`."""

    slots: int
    moves: Any
    totals: Floats
    exits: Floats


def one_slot_earlier(step: Step, totals: Floats) -> Floats:
    """The totals (n, 3, 4) of a stretch that has `step` put in front of it."""
    n = len(totals)
    ahead = (step.moves @ later(totals, 1).reshape(n, 12)).reshape(n, 3, 4)
    return np.asarray(ahead + step.counts[:, None, :])


def fold_work(chain: Chain) -> float:
    """A bound on the multiplications in `fold`."""
    return 0.0 if chain.period == 1 else chain.period * chain.busy.moves.nnz * _width(chain) / 2


def _width(chain: Chain) -> int:
    reach = (chain.period - 1) * sum(chain.quiet.arrivals[3:]) + sum(chain.busy.arrivals[3:])
    return int(min(chain.size, reach + 1))


def fold(chain: Chain) -> Span:
    """One period: from just after a packet is due until just after the next."""
    n, period, busy = chain.size, chain.period, chain.busy
    totals = np.broadcast_to(busy.counts[:, None, :], (n, 3, 4))
    if period == 1 or n == 0:
        return Span(period, busy.moves, totals, busy.exits)
    if fold_work(chain) > 6 * effort.allowed():  # the bound is loose: sleeping nodes move slowly
        raise TooLarge(f"a period of {period:,} slots over {n:,} states is too long to fold")
    for _ in range(period - 1):
        totals = one_slot_earlier(chain.quiet, totals)
    steps = (chain.quiet.arrivals, busy.arrivals)
    x, y = np.zeros((n, _LANES)), np.zeros((n, _LANES))
    blocks, entries = [], 0
    for first in range(0, n, _LANES):
        lanes = min(_LANES, n - first)
        x[first : first + lanes, :lanes] = np.eye(lanes)
        low, high = _carry(steps, x, y, first, first + lanes, period)
        end = y if period % 2 else x
        block = sparse.csr_array(end[low:high, :lanes].T)
        blocks.append(sparse.csr_array((block.data, block.indices + low, block.indptr), (lanes, n)))
        end[low:high] = 0.0
        entries += block.nnz
        effort.tick()
        if entries > MAX_ENTRIES:
            raise TooLarge(f"one period over its {n:,} states has too many transitions")
    exits = busy.exits if chain.device.restart_level else totals[:, 0, EMPTY] + totals[:, 0, FULL]
    return Span(period, sparse.vstack(blocks, format="csr"), totals, exits)


@kernel
def _carry(steps: Any, x: Floats, y: Floats, low: int, high: int, period: int) -> tuple[int, int]:
    n, lanes = x.shape
    for slot in range(1, period + 1):
        indptr, indices, data, down, up = steps[1] if slot == period else steps[0]
        new_low = max(low - down, 0)
        new_high = min(high + up, n)
        for i in range(new_low, new_high):
            target = y[i]
            for at in range(indptr[i], indptr[i + 1]):
                chance, origin = data[at], x[indices[at]]
                for lane in range(lanes):
                    target[lane] += chance * origin[lane]
        for i in range(low, high):
            x[i] = 0.0
        x, y, low, high = y, x, new_low, new_high
        while low < high and x[low].sum() < TINY:
            x[low] = 0.0
            low += 1
        while low < high and x[high - 1].sum() < TINY:
            x[high - 1] = 0.0
            high -= 1
    return low, high
