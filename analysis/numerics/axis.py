"""Functions of a whole number, as a polynomial on each of a few cells.

A function is a column of coefficients, and a distribution is the row of the basis functions'
means under it. Their product is the function's mean. Where no cell holds more numbers than it has
polynomials, nothing is lost.

A shift by s has the matrix A[a, b] = sum over x in a's cell of p_a(x) p_b(x + s) / (that cell's
width). A long sum of a polynomial follows exactly from its values at the points of Gauss and
Legendre, with weights that the Euler-Maclaurin formula gives as polynomials in 1 / length**2.

References:
    P. J. Davis and P. Rabinowitz, Methods of Numerical Integration, 2nd edition, Academic Press,
        1984.
"""

import functools
import math
from typing import Any, NamedTuple

import numpy as np
from numpy.polynomial import legendre
from scipy import special

from analysis.numerics.arrays import Floats, Ints
from analysis.numerics.jit import kernel, rule


class _Basis(NamedTuple):
    """`steps[cell]` are the b of b[k] p[k + 1] = t p[k] - b[k - 1] p[k - 1], for |t| <= 1/2.

    A cell's polynomials begin at `starts[cell]`. `spots` and `weights` are from `_rule`, and
    `values` is room for the polynomials at two places.
    """

    edges: Ints
    starts: Ints
    steps: Floats
    spots: Floats
    weights: Floats
    values: Floats


class Axis:
    """The numbers from 0 to `edges[-1] - 1`, in cells that begin at `edges[:-1]`.

    Each cell has Gram's polynomials up to `degree`: those that are orthonormal under its own
    uniform distribution. Ranges below are half open, and may be arrays.
    """

    def __init__(self, edges: Any, degree: int) -> None:
        self.edges: Ints = np.unique(np.asarray(edges, dtype=np.int64))
        widths, order = np.diff(self.edges), degree + 1
        cells, degrees = np.nonzero(np.arange(order) < widths[:, None])
        self.top, self.size = int(self.edges[-1]) - 1, len(cells)
        self.first: Ints = self.edges[cells]  # of each polynomial's cell
        self.one: Floats = (degrees == 0).astype(float)  # the function 1
        k = np.arange(1.0, order + 1)
        steps = np.sqrt(k**2 * np.maximum(1 - (k / widths[:, None]) ** 2, 0) / (16 * k**2 - 4))
        starts = np.append(np.flatnonzero(degrees == 0), self.size)
        spots, weights = _rule(order)
        self._basis = _Basis(self.edges, starts, steps, spots, weights, np.zeros((2, order)))

    def at(self, number: int) -> Floats:
        """The distribution that is certain of a number."""
        cell = int(self.edges.searchsorted(number, "right")) - 1
        width = self.edges[cell + 1] - self.edges[cell]
        return np.asarray(self.within(number, number + 1) * width)

    def within(self, low: int, high: int) -> Floats:
        """The function that is 1 on a range, and 0 elsewhere."""
        ends, held = np.array([[[low]], [[high]], [[0]]], dtype=np.int64), self._held(1)
        _add_moves(self._basis, ends, np.ones((1, 1)), self.top + 1, np.zeros((1, 0, 0)), held)
        return np.asarray(held[0, 0])

    def moves(self, low: Any, high: Any, shift: Any, floor: int = 0, chance: Any = 1.0) -> Floats:
        """The matrix that takes x in each range to x + `shift`, held between `floor` and the top.

        It takes a distribution forwards from the right, and a function backwards from the left.
        Each range's move is made with its `chance`. Rows of shifts give a stack of matrices.
        """
        *ends, chances = np.broadcast_arrays(*np.atleast_1d(low, high, shift, chance))
        stack, shape = chances.shape[:-1], (math.prod(chances.shape[:-1]), chances.shape[-1])
        matrices, held = np.zeros((shape[0], self.size, self.size)), self._held(shape[0])
        ranges = np.array(ends, dtype=np.int64).reshape(3, *shape)
        chances = np.array(chances, dtype=float, order="C").reshape(shape)
        _add_moves(self._basis, ranges, chances, int(floor), matrices, held)
        for functions, mark in zip(held, (floor, self.top), strict=True):
            if functions.any():
                matrices += functions[:, :, None] * self.at(mark)
        return matrices.reshape(*stack, self.size, self.size)

    def _held(self, layers: int) -> Floats:
        """Room for the functions of the numbers that a move holds at the floor, and at the top."""
        return np.zeros((2, layers, self.size))


@functools.cache
def _rule(order: int) -> tuple[Floats, Floats]:
    """Spots from 0 to 1, and for each the coefficients of its weight in a mean over n numbers.

    It is exact for a product of two polynomials of that order. Coefficient j is that of n**(-2j).
    """
    count = 2 * order - 1
    spots, weights = legendre.leggauss(count)
    means = np.zeros((count, order))  # of Legendre's polynomials, over the middles of n equal parts
    means[0, 0] = 1
    for j in range(1, order):
        factor = (-1) ** j * 2 * (1 - 2.0 ** (1 - 2 * j)) * special.zeta(2 * j) / math.pi ** (2 * j)
        slopes = legendre.legder(np.eye(count), 2 * j - 1).sum(axis=0)  # at 1, where each is 1
        means[::2, j] = factor * slopes[::2]
    series = legendre.legvander(spots, count - 1) * (np.arange(count) + 0.5)
    return (spots + 1) / 2, np.ascontiguousarray(weights[:, None] * series @ means)


@kernel
def _add_moves(
    basis: _Basis, ranges: Ints, chances: Floats, floor: int, matrices: Floats, held: Floats
) -> None:
    """Cut each range into pieces that lie in one cell and land in one, and add each piece."""
    edges, end = basis.edges, basis.edges[-1]
    origin = target = 0
    for layer in range(chances.shape[0]):
        for at in range(chances.shape[1]):
            first, high = max(ranges[0, layer, at], 0), min(ranges[1, layer, at], end)
            shift = ranges[2, layer, at]
            while first < high:
                origin, landing = _cell_of(edges, first, origin), first + shift
                last, moves = min(high, edges[origin + 1]), floor <= landing < end
                if moves:
                    target = _cell_of(edges, landing, target)
                    last = min(last, edges[target + 1] - shift)
                elif landing < floor:
                    last = min(last, floor - shift)
                length, row, column = last - first, basis.starts[origin], basis.starts[target]
                share = chances[layer, at] / (edges[origin + 1] - edges[origin])
                for point in range(min(length, len(basis.spots))):
                    past, weight = _point(basis, length, point)
                    rows = _evaluate(basis, origin, first, past, 0)
                    columns = _evaluate(basis, target, landing, past, 1) if moves else 0
                    for a in range(rows):
                        part = share * weight * basis.values[0, a]
                        for b in range(columns):
                            matrices[layer, row + a, column + b] += part * basis.values[1, b]
                        if not moves:
                            held[int(landing >= floor), layer, row + a] += part
                first = last


@rule
def _cell_of(edges: Ints, number: int, near: int) -> int:
    while edges[near] > number:
        near -= 1
    while edges[near + 1] <= number:
        near += 1
    return near


@rule
def _point(basis: _Basis, length: int, point: int) -> tuple[float, float]:
    """Its distance from the first of `length` numbers, and its weight in their sum."""
    if length <= len(basis.spots):
        return float(point), 1.0
    weight, small = 0.0, 1 / float(length) ** 2
    for j in range(basis.weights.shape[1] - 1, -1, -1):
        weight = weight * small + basis.weights[point, j]
    return basis.spots[point] * length - 0.5, weight * length


@rule
def _evaluate(basis: _Basis, cell: int, number: int, past: float, row: int) -> int:
    """Put a cell's polynomials at `number + past` in a row of `values`. Returns how many."""
    low, count = basis.edges[cell], basis.starts[cell + 1] - basis.starts[cell]
    width = basis.edges[cell + 1] - low
    t, value, behind = (number - low - (width - 1) / 2 + past) / width, 1.0, 0.0
    basis.values[row, 0] = value
    for k in range(count - 1):
        step = basis.steps[cell, k]
        value, behind = (t * value - behind) / step, step * value
        basis.values[row, k + 1] = value
    return int(count)
