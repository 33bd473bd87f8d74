"""How far Whittle's index is from the optimum on two bands, by value iteration over sightings."""

import itertools
import time
from typing import Any

import numpy as np

import netsim
from analysis.designs.whittle import Band, index

DISCOUNT, AGES = 0.99, 120
KINDS = [(0.1, 0.05), (0.2, 0.1), (0.05, 0.2), (0.6, 0.7)]


def values(first: Band, second: Band) -> tuple[float, float]:
    """The best discounted reward with nothing seen, and that of the index.

    A band's state is (seen good, age), laid out flat; the oldest stands for never seen.
    """
    ages = np.arange(1, AGES + 1)
    a, b = (np.append(band.later(0.0, ages), band.later(1.0, ages)) for band in (first, second))
    older = np.minimum(np.arange(2 * AGES) + 1, np.repeat([AGES - 1, 2 * AGES - 1], AGES))
    indices = np.broadcast_arrays(
        0.0, index(first, a, DISCOUNT)[:, None], index(second, b, DISCOUNT)[None, :]
    )
    choice, found = np.argmax(indices, axis=0)[None], []
    for best in (True, False):
        value = np.zeros((2 * AGES, 2 * AGES))
        for _ in range(1200):
            ahead = DISCOUNT * value
            on_first = a[:, None] * (first.gain + ahead[AGES, older])
            on_first += (1 - a)[:, None] * (ahead[0, older] - first.cost)
            on_second = b * (second.gain + ahead[older, AGES, None])
            on_second += (1 - b) * (ahead[older, 0, None] - second.cost)
            ways = np.array([ahead[older][:, older], on_first, on_second])
            value = ways.max(axis=0) if best else np.take_along_axis(ways, choice, 0)[0]
        found.append(float(value[AGES - 1, AGES - 1]))
    return found[0], found[1]


def main() -> None:
    print(
        "the manual's case: {:.3f} at best, {:.3f} by the index".format(
            *values(Band(2, 2, 0.1, 0.05), Band(3, 2, 0.2, 0.1))
        )
    )
    gaps = []
    for (one, other), gain, cost in itertools.product(
        itertools.combinations_with_replacement(KINDS, 2), (1, 3), (1, 2)
    ):
        best, whittle = values(Band(2, cost, *one), Band(gain, cost, *other))
        gaps.append(1 - whittle / best)
    print(f"{len(gaps)} cases: median gap {np.median(gaps):.2%}, worst {max(gaps):.2%}")

    sources = {
        f"b{n}": {"kind": "gilbert-elliott", "p": 0.1 + n / 100, "q": 0.05} for n in range(16)
    }
    nodes: dict[str, Any] = {"count": 10, "source": list(sources), "policy": "whittle"}
    nodes |= {"harvest": {"gain": 2, "cost": 2}, "battery": {"capacity": 10**6}}
    netsim.run({"run": {"slots": 1}, "sources": sources, "nodes": {"n": nodes}})
    began = time.perf_counter()
    netsim.run({"run": {"slots": 1000}, "sources": sources, "nodes": {"n": nodes}}, workers=1)
    print(f"16 bands, a million node-slots: {time.perf_counter() - began:.2f} s")


if __name__ == "__main__":
    main()
