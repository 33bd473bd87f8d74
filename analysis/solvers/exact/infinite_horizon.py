"""The infinite horizon: what happens with no end to the run, from every start of a chain at once.

With the period's matrix Q (n, n) on the transient states and the counts b (n) of one period, the
mean count until absorption is x = (I - Q)**-1 b. Closed classes are found first and cut out, so
that the inverse exists. Within each, the long-run rates follow by renewal and reward.

References:
    J. G. Kemeny and J. L. Snell, Finite Markov Chains, Van Nostrand, 1960.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph

from analysis.chains.chain import Chain, Step
from analysis.numerics import effort
from analysis.numerics.arrays import Bools, Floats
from analysis.numerics.wide import Wide
from analysis.solvers.exact.elimination import Elimination
from analysis.solvers.exact.period_matrix import fold
from analysis.solvers.exact.stepping import slot_work


@dataclass(frozen=True)
class Moments:
    """For each start: the chance of an event, and E[T; event] and E[T**2; event] of its time."""

    chance: Wide
    first: Wide
    second: Wide


def closed_classes(moves: Any, exits: Floats) -> tuple[Any, Bools]:
    """Each state's communicating class, and whether that class can never be left."""
    # A copy in canonical form, since SciPy's search can loop on repeated entries.
    graph = moves.copy()
    graph.sum_duplicates()
    count, label = csgraph.connected_components(graph, connection="strong")
    origin = np.repeat(label, np.diff(graph.indptr))
    leaky = np.zeros(count, dtype=bool)
    leaky[origin[origin != label[graph.indices]]] = True
    leaky[label[exits > 0]] = True
    return label, ~leaky[label]


def _one_slot_earlier(step: Step, values: list[Wide], column: int | None) -> list[Wide]:
    """A total, or a chance with its two moments, with `step` put in front. It uses `values` up."""
    counts = np.zeros(len(step.exits)) if column is None else step.counts[:, column]
    if len(values) == 3:
        values[2].add(values[1], 2).add(values[0])
        values[1].add(values[0])
    return [Wide.of(counts).add_product(step.moves, value) for value in values]


def finite_moments(chain: Chain, slots: int, column: int) -> Moments | None:
    """The moments of an end within `slots` slots, however small its chance; None if too slow."""
    offsets = chain.device.offsets
    if (
        len(chain.waits) > 1
        or slots * len(offsets) * (20 * slot_work(chain) + 1e5) > effort.allowed() / 4
    ):
        return None
    results = [Wide.of(np.zeros(len(chain.levels))) for _ in range(3)]
    for offset in offsets:
        values = [Wide.of(np.zeros(chain.size)) for _ in results]
        for slot in range(slots, 0, -1):
            step = chain.quiet if (slot - offset) % chain.period else chain.busy
            values = _one_slot_earlier(step, values, column)
            effort.tick()
        for result, value in zip(results, values, strict=True):
            result.add_product(chain.starts / len(offsets), value)
    return Moments(*results)


class InfiniteHorizon:
    """Totals over an endless run: x = b + Q x on the states that are left for good at last."""

    def __init__(self, chain: Chain) -> None:
        self.chain, self.folded = chain, fold(chain)
        self.label, self.closed = closed_classes(self.folded.moves, self.folded.exits)

    @cached_property
    def _factors(self) -> Elimination:
        return self._cut_at(self.closed)

    def _cut_at(self, states: Bools) -> Elimination:
        moves, exits = self.folded.moves, self.folded.exits
        if states.any():
            moves = sparse.csr_array(sparse.diags_array((~states).astype(float)) @ moves)
            exits = np.where(states, 1.0, exits)
        return Elimination(moves, exits)

    def moments(self, column: int) -> Moments:
        """The chance and the time of an absorbing end, `EMPTY` or `FULL`.

        With Q the period's moves, P its length and a0, a1, a2 the totals within it:
        h = a0 + Q h,  m1 = a1 + Q (m1 + P h),  m2 = a2 + Q (m2 + 2 P m1 + P**2 h).
        """
        moves, period = self.folded.moves, self.folded.slots
        within = [Wide.of(self.folded.totals[:, power, column]) for power in range(3)]
        zero = Wide.of(np.zeros(self.chain.size))
        chance = self._factors.solve(within[0])
        ahead = zero.copy().add(chance, period)
        first = self._factors.solve(within[1].add_product(moves, ahead))
        ahead = zero.add(first, 2 * period).add(ahead, period)
        second = self._factors.solve(within[2].add_product(moves, ahead))
        return Moments(*self._from_starts([chance, first, second], column))

    def total(self, column: int) -> Wide:
        """The mean count of `column` over the node's life: infinite if it never stops."""
        each = self.folded.totals[:, 0, column]
        (total,) = self._from_starts([self._factors.solve(Wide.of(each))], column)
        # Every state of a closed class is met again and again, whichever was entered first.
        endless = np.isin(self.label, self.label[self.closed & (each > 0)])
        total.mantissa[self.reach(endless).mantissa > 0] = np.inf
        return total

    def reach(self, states: Bools) -> Wide:
        """The chance of ending among `states`, which lie in closed classes."""
        if not states.any():
            return Wide.of(np.zeros(len(self.chain.levels)))
        return self._from_starts([self._factors.solve(Wide.of(states.astype(float)))], None)[0]

    def rates(self) -> Floats:
        """The long-run counts for each slot, (starts, 4).

        In each closed class the rate is the mean count of a cycle from one of its states back to
        that state, over the cycle's mean length.
        """
        classes, first = np.unique(self.label[self.closed], return_index=True)
        homes = np.flatnonzero(self.closed)[first]
        away = np.ones(self.chain.size, dtype=bool)
        away[homes] = False
        factors = self._cut_at(~away)
        leaving = self.folded.moves[homes]

        def cycle(each: Floats) -> Wide:
            return Wide.of(each[homes]).add_product(leaving, factors.solve(Wide.of(each * away)))

        length = cycle(np.full(self.chain.size, float(self.folded.slots)))
        rates = np.zeros((len(self.chain.levels), 4))
        for column in range(4):
            at_home = np.zeros(self.chain.size)
            at_home[homes] = (cycle(self.folded.totals[:, 0, column]) / length).floats()
            if len(classes):
                mixed = self._from_starts([factors.solve(Wide.of(at_home))], None)
                rates[:, column] = mixed[0].floats()
        return rates

    def _from_starts(self, values: list[Wide], column: int | None) -> list[Wide]:
        """Carry moments from the period's boundary back to slot 0, for each offset of the load."""
        chain = self.chain
        offsets = chain.device.offsets
        results = [Wide.of(np.zeros(len(chain.levels))) for _ in values]
        for lead in range(offsets[-1] + 1):
            if lead:
                step = chain.busy if lead == 1 else chain.quiet
                values = _one_slot_earlier(step, values, column)
            if lead in offsets:
                for result, value in zip(results, values, strict=True):
                    result.add_product(chain.starts / len(offsets), value)
        return results
