"""A few blends of a node's naps and source states that behave, over many slots, like all of them.

This is balanced truncation, from the chain's response to waves in the level of many lengths.
"""

from collections.abc import Sequence

import numpy as np

from analysis.numerics.arrays import Floats

WAVES = 24


def blends(
    moves: Sequence[tuple[Floats, float]], starts: Floats, ends: Floats, span: int, count: int
) -> tuple[Floats, Floats]:
    """About `count` distributions (rows) and functions (columns), whose product is the identity.

    `moves` are the parts of a slot, each with its mean change of level, and `span` is the battery.
    The rows of `starts` and the columns of `ends` are what matters; the latter sum to the function
    1, which is kept as it is, so that no chance is lost.
    """
    one, eye = ends.sum(axis=1), np.eye(len(ends))

    def slot(wave: complex) -> Floats:
        return np.sum([matrix * np.exp(1j * wave * change) for matrix, change in moves], axis=0)

    usual = np.linalg.solve((eye * (1 + 1e-12) - slot(0).real).T, starts.mean(axis=0))
    usual /= usual @ one
    apart = eye - np.outer(one, usual)
    largest = max(max(abs(change) for _, change in moves), 1)
    waves = np.geomspace(min(1 / span, 0.1 / largest), 2 / largest, WAVES)
    tails = 1j * np.minimum(np.geomspace(1, 40, 8) / span, 4 / largest)  # as small risks fall off
    rows, columns = [], []
    for wave in (*waves, *tails):
        matrix, wave = slot(wave), abs(wave)
        growth = max(np.abs(np.linalg.eigvals(matrix)).max(), 1)
        response = np.linalg.inv(eye * growth * (1 + wave * largest / 100) - matrix)
        row, column = starts @ response @ apart, apart @ response @ ends
        weight = (wave * np.linalg.norm(row @ column) + 1e-300) ** -0.5  # long waves count most
        rows += [row.real * weight, row.imag * weight]
        columns += [column.real * weight, column.imag * weight]
    seen, reached = np.vstack(rows), np.hstack(columns)
    left, sizes, right = np.linalg.svd(seen @ reached)
    most = int((sizes > 1e-13 * sizes[0]).sum())
    scale = sizes[:most] ** -0.5
    distributions = np.vstack([usual, (left[:, :most] * scale).T @ seen])
    functions = np.column_stack([one, reached @ (right[:most].T * scale)])
    slots = np.array([slot(wave) for wave in waves])
    # Some numbers of blends let a wave grow, which no chain does.
    for kept in sorted(range(1, most + 2), key=lambda n: (n < count, abs(n - count))):
        found = distributions[:kept], functions[:, :kept]
        if np.abs(np.linalg.eigvals(found[0] @ slots @ found[1])).max() < 1 + 1e-9:
            break
    return found
