"""Any number of slots of a projected chain, by repeated squaring.

A stretch is (slots d, moves A (n, n), counts a (n)). One stretch and then another make

    (d + e, A B, a + A b),

and the times in b are delayed by d. This product is associative, so a power of a stretch takes
about log2 of its exponent in products, by the binary method.

References:
    D. E. Knuth, The Art of Computer Programming, vol. 2: Seminumerical Algorithms, 3rd edition,
        Addison-Wesley, 1997.
"""

import bisect
from typing import Any, NamedTuple

import numpy as np

from analysis.numerics import banded, effort
from analysis.numerics.arrays import Floats, Ints
from analysis.solvers.exact.stepping import later

_ROUNDING = 1e-124  # adding this and taking it away clears entries whose products would be slow


class Stretch(NamedTuple):
    """For each of m offsets, some `slots` (m) from each of r starts.

    `moves` (m, r, n) are the distributions after them, and `totals` (m, r, 3, 4) their counts.
    """

    slots: Ints
    moves: Floats
    totals: Floats

    @classmethod
    def at_rest(cls, starts: Floats, offsets: int = 1) -> "Stretch":
        moves = np.tile(starts, (offsets, 1, 1))
        return cls(np.zeros(offsets, dtype=np.int64), moves, np.zeros((*moves.shape[:2], 3, 4)))

    def then(self, other: "Stretch", chosen: Any = None) -> "Stretch":
        """This and then the other: for all offsets, or for those that are `chosen` by a mask."""
        if chosen is not None and not chosen.all():
            whole = Stretch._make(part.copy() for part in self)
            if chosen.any():
                other = other if len(other.slots) == 1 else Stretch._make(p[chosen] for p in other)
                done = Stretch._make(part[chosen] for part in self).then(other)
                whole.slots[chosen], whole.moves[chosen], whole.totals[chosen] = done
            return whole
        m, r, n = self.moves.shape
        rows = self.moves.reshape(len(other.moves), -1, n)
        gathered = (rows @ other.totals.reshape(-1, n, 12)).reshape(m, r, 3, 4)
        if m == 1 and r == n:
            moves = banded.product(self.moves[0], other.moves[0])[None]
        else:
            moves = (rows @ other.moves).reshape(m, r, n)
        if r > 1:
            moves += _ROUNDING
            moves -= _ROUNDING
            effort.tick()
        delay: Any = self.slots[:, None, None]
        return Stretch(self.slots + other.slots, moves, self.totals + later(gathered, delay))


class Powers:
    """Powers of a stretch, each about twice the last, made as they are needed.

    They are the powers of two up to 2 ** `squarings`, or else the leading binary digits of `last`.
    Each of those is the square of the one before, perhaps times the stretch itself, which is cheap
    since its band is narrow. A longer wait repeats the highest power.
    """

    def __init__(self, once: Stretch, squarings: int = 62, last: int = 0) -> None:
        self.made = [once]
        last = last or 1 << squarings
        self._exponents = [last >> bit for bit in reversed(range(last.bit_length()))]

    def _power(self, bit: int) -> Stretch:
        while bit >= (count := len(self.made)):
            square = self.made[-1].then(self.made[-1])
            self.made.append(self.made[0].then(square) if self._exponents[count] % 2 else square)
        return self.made[bit]

    @property
    def last(self) -> Stretch:
        return self._power(len(self._exponents) - 1)

    def factors(self, times: int, most: float) -> list[Stretch]:
        """Powers that together make `times`, with no exponent over `most`."""
        found = []
        for bit in reversed(range(bisect.bisect(self._exponents, min(times, most)))):
            count, times = divmod(times, self._exponents[bit])
            found += [self._power(bit)] * count
        return found

    def after(self, stretch: Stretch, times: Ints, most: float = 2**62) -> Stretch:
        for bit in reversed(range(bisect.bisect(self._exponents, min(int(times.max()), most)))):
            while (chosen := times >= self._exponents[bit]).any():
                stretch = stretch.then(self._power(bit), chosen)
                times = times - self._exponents[bit] * chosen
        return stretch
