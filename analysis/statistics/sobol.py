"""Sobol's indices: the shares of a function's variance that are due to each of its inputs.

An input is a set of coordinates. Its first-order index is Var(E[f | input]) / Var(f), the share
that would go if it became known. Its total index is E[Var(f | all the others)] / Var(f), which
also holds what it does together with them.

Let A and B be independent points, and let C be A with that input taken from B. Then the first is
the mean of f(B) (f(C) - f(A)) over Var(f), and the total is that of (f(C) - f(A))**2 / 2.

References:
    A. Saltelli, P. Annoni, I. Azzini, F. Campolongo, M. Ratto and S. Tarantola, "Variance based
        sensitivity analysis of model output. Design and estimator for the total sensitivity
        index", Computer Physics Communications 181 (2010), 259-270.
"""

from collections.abc import Sequence

import numpy as np

from analysis.numerics.arrays import Floats


def points(count: int, dimensions: int, seed: int) -> Floats:
    """The first points of a scrambled Sobol sequence in the unit cube."""
    from scipy.stats import qmc  # it takes a third of a second to import

    sequence = qmc.Sobol(dimensions, seed=np.random.default_rng(seed))
    return np.asarray(sequence.random_base2((count - 1).bit_length())[:count].clip(1e-9, 1 - 1e-9))


def design(count: int, inputs: Sequence[slice], seed: int) -> Floats:
    """(2 + inputs, count, dimensions): A, B, and each input's C."""
    a, b = np.hsplit(points(count, 2 * inputs[-1].stop, seed), 2)
    blocks = np.array([a, b, *[a] * len(inputs)])
    for block, columns in zip(blocks[2:], inputs, strict=True):
        block[:, columns] = b[:, columns]
    return blocks


def indices(values: Floats) -> Floats:
    """(2, inputs): the first-order and the total indices, from the values at a `design`."""
    a, b, *mixed = values - values[:2].mean()
    changes, variance = np.array(mixed) - a, values[:2].var() or np.nan
    return np.array([(b * changes).mean(axis=1), (changes**2).mean(axis=1) / 2]) / variance


def errors(values: Floats, seed: int) -> Floats:
    """The standard errors of `indices`, by the bootstrap. Quasi-random points do better."""
    rng, count = np.random.default_rng(seed), values.shape[1]
    found = np.array([indices(values[:, rng.integers(count, size=count)]) for _ in range(200)])
    return np.asarray(np.nan_to_num(found).std(axis=0))
