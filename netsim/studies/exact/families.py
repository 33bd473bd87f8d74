"""Many nodes that differ only in how much they harvest: solve some, and enclose the rest.

Along a chain of `analysis.chains.order`, the risk can only fall and the chance of a full battery
only rise. So the ranges of two solved nodes together hold those of every node between them. That
is not proved for mean times, nor for the counts of a node that restarts or stops. They are enclosed
only where the two ends nearly agree, which `benchmarks/differential.py` calibrates.
"""

import math
from collections.abc import Callable, Sequence

from analysis.chains.device import Device
from analysis.chains.order import chains_of
from analysis.solvers.quantities import BY_NAME, PASSAGES, Kind
from analysis.solvers.question import NEGLIGIBLE, Answer, Bounds

ENCLOSED = "between two projections"
FEW = 9  # a chain of up to so many is solved whole
_WIDENING = {Kind.CHANCE: 1.2, Kind.MEAN_TIME: 1.1, Kind.SPREAD: 1.2}  # 1.02 for counts
_SMALL = 1e-6  # a chance below this may be widened by half, and its times by any factor


def solve_all(
    devices: Sequence[Device], solve: Callable[[Device], Answer], rough: bool = False
) -> list[Answer]:
    """For a `rough` map, a range may be widened twofold, and small chances all count alike."""
    answers: dict[int, Answer] = {}
    for chain in chains_of(list(devices)):
        for number in chain if len(chain) <= FEW else (chain[0], chain[-1]):
            answers[number] = solve(devices[number])
        gaps = [chain] * (len(chain) > FEW)
        while gaps:
            first, *inner, last = gap = gaps.pop()
            weak, strong = answers[first], answers[last]
            if not inner:
                continue
            if (bounds := _enclosing(weak, strong, rough)) is None:
                middle = len(gap) // 2
                answers[gap[middle]] = solve(devices[gap[middle]])
                gaps += [gap[: middle + 1], gap[middle:]]
                continue
            low, high = (sum(devices[end].gains) for end in (first, last))
            for number in inner:
                along = (sum(devices[number].gains) - low) / (high - low or 1)
                values = {
                    name: weak.values[name] * (1 - along) + strong.values[name] * along
                    for name in weak.values.keys() & strong.values.keys()
                }
                answers[number] = Answer.within(values, bounds, ENCLOSED)
    return [answers[number] for number in range(len(devices))]


def _enclosing(weak: Answer, strong: Answer, rough: bool) -> Bounds | None:
    """Ranges that hold those of both, unless they would be much wider than the wider one."""
    bounds: Bounds = {}
    for name in filter(strong.bounds.__contains__, weak.bounds):
        ends, quantity = (weak.bounds[name], strong.bounds[name]), BY_NAME[name]
        low, high = min(end[0] for end in ends), max(end[1] for end in ends)
        own = max(top / bottom if bottom else 1.0 for bottom, top in ends)
        allowed = 2.0 if rough else _WIDENING.get(quantity.kind, 1.02)
        if quantity.kind == Kind.CHANCE and high < _SMALL:
            allowed = 1.5 if high > NEGLIGIBLE and not rough else math.inf
        # Where both ranges begin at 0, only their tops can be compared.
        base = low or (0.0 if any(end[0] for end in ends) else min(end[1] for end in ends))
        if allowed == math.inf or high <= base * own * allowed:
            bounds[name] = (low, high)
        elif not quantity.is_time or bounds[PASSAGES[quantity.event].chance.name][1] > _SMALL:
            return None
    return bounds or None
