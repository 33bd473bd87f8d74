"""Transient stepping: carry a chain's state distribution forward, slot by slot.

With the moves Q_t (n, n) and the counts C_t (n, 4) of slot t, and the row x_0 (n) of the start,

    x_t = x_(t-1) Q_t,        totals[k] = sum over t = 1..T of t**k x_(t-1) C_t,  k = 0, 1, 2.

Throughout the package, *totals* are such an array (..., 3, 4). For an absorbing end at time τ they
are P(τ <= T), E[τ; τ <= T] and E[τ**2; τ <= T].

References:
    W. J. Stewart, Introduction to the Numerical Solution of Markov Chains, Princeton University
        Press, 1994.
"""

import bisect
from typing import Any

import numpy as np

from analysis.chains.chain import Chain
from analysis.numerics import effort
from analysis.numerics.arrays import Floats, Ints
from analysis.numerics.jit import kernel, rule

TINY = 1e-305  # smaller chances are dropped, since subnormal arithmetic is slow
_CHUNK_WORK = 5e7  # Ctrl-C is heard between chunks


def later(totals: Floats, delay: float) -> Floats:
    """The totals of the same events, each `delay` slots later."""
    zeroth, first, second = totals[..., 0, :], totals[..., 1, :], totals[..., 2, :]
    moved = first + delay * zeroth
    return np.stack([zeroth, moved, second + delay * (first + moved)], axis=-2)


def slot_work(chain: Chain) -> int:
    """The multiplications in one step of the whole chain."""
    return int(chain.busy.moves.nnz) + chain.size + 20


class Stepper:
    """The distribution `x` after `slot` slots, with the totals so far.

    `curve[i]` holds the counts up to slot `marks[i]`, for the marks that have been passed.
    """

    def __init__(self, chain: Chain, x: Floats, offset: int, marks: Ints | None = None) -> None:
        self.chain = chain
        self.x = np.array(x, dtype=float)
        self.offset = offset
        self.marks = np.zeros(0, dtype=np.int64) if marks is None else marks
        self.curve = np.full((len(self.marks), 4), np.nan)
        self.totals = np.zeros((3, 4))
        self.slot, self.work = 0, 0.0

    def to(self, end: int) -> "Stepper":
        chain = self.chain
        chunk = max(16, int(_CHUNK_WORK / slot_work(chain)))
        while self.slot < end:
            stop = min(end, self.slot + chunk)
            band = 0
            if len(chain.waits) > 1:
                wait = (self.offset - self.slot - 1) % chain.period
                band = bisect.bisect(chain.waits, wait) - 1
                stop = min(stop, self.slot + 1 + wait - chain.waits[band])
            mark = int(np.searchsorted(self.marks, self.slot, side="right"))
            clock = (self.slot, stop, chain.period, self.offset)
            books = (self.totals, self.marks[mark:], self.curve[mark:])
            spread = self.work > 300 * slot_work(chain) > 3e6 and self.x[[0, -1]].any()
            if spread and len(chain.waits) == 1 and (diagonals := chain.diagonals):
                order, steps = diagonals
                x = self.x[order]
                _step_diagonals(steps, (x, np.zeros_like(x)), clock, *books)
                self.x[order], touched = x, chain.size * (stop - self.slot)
            else:
                steps = (chain.quiets[band].arrivals, chain.busy.arrivals)
                touched = _step(steps, (self.x, np.zeros_like(self.x)), clock, *books)
            self.work += touched * slot_work(chain) / max(chain.size, 1)
            self.slot = stop
            effort.tick()
        return self


@kernel
def _step(steps: Any, vectors: Any, clock: Any, totals: Floats, marks: Ints, curve: Floats) -> int:
    x, y = vectors
    begin, end, period, offset = clock
    n, mark, touched = len(x), 0, 0
    low, high = 0, n  # x is zero outside [low, high), and y is zero throughout
    for slot in range(begin + 1, end + 1):
        while low < high and x[low] == 0.0:
            low += 1
        while low < high and x[high - 1] == 0.0:
            high -= 1
        indptr, indices, data, down, up = steps[1] if (slot - offset) % period == 0 else steps[0]
        _count(totals, slot, x, indptr[n:], indices, data)
        new_low = max(low - down, 0)
        new_high = min(high + up, n)
        for i in range(np.uint64(new_low), np.uint64(new_high)):
            arriving = 0.0
            for at in range(indptr[i], indptr[i + np.uint64(1)]):
                arriving += data[at] * x[indices[at]]
            y[i] = arriving if arriving > TINY else 0.0
        x[low:high] = 0.0
        x, y, low, high = y, x, new_low, new_high
        touched += high - low + 1
        mark = _note(totals, slot, marks, curve, mark)
    if (end - begin) % 2:
        for i in range(n):
            y[i] = x[i]
    return touched


@kernel
def _step_diagonals(
    steps: Any, vectors: Any, clock: Any, totals: Floats, marks: Ints, curve: Floats
) -> None:
    """`_step` for a distribution that has spread over the battery: in vector registers."""
    x, y = vectors
    begin, end, period, offset = clock
    mark = 0
    for slot in range(begin + 1, end + 1):
        runs, chances, indptr, indices, data = steps[int((slot - offset) % period == 0)]
        _count(totals, slot, x, indptr, indices, data)
        for at in range(len(runs)):
            row, column, length = runs[at, 0], runs[at, 1], runs[at, 2]
            chance, into, origin = chances[at], y[row : row + length], x[column : column + length]
            for i in range(len(into)):
                into[i] += chance * origin[i]
        for i in range(len(x)):
            x[i], y[i] = y[i] if y[i] > TINY else 0.0, 0.0
        mark = _note(totals, slot, marks, curve, mark)


@rule
def _count(totals: Floats, slot: int, x: Floats, indptr: Any, indices: Any, data: Floats) -> None:
    for column in range(4):
        count = 0.0
        for at in range(indptr[column], indptr[column + 1]):
            count += data[at] * x[indices[at]]
        totals[0, column] += count
        totals[1, column] += count * slot
        totals[2, column] += count * slot * slot


@rule
def _note(totals: Floats, slot: int, marks: Ints, curve: Floats, mark: int) -> int:
    if mark == len(marks) or marks[mark] != slot:
        return mark
    for column in range(4):
        curve[mark, column] = totals[0, column]
    return mark + 1
