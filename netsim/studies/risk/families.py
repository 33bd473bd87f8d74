"""Many nodes that differ only in how much they harvest: solve some, and enclose the rest.

Along a chain of `analysis.chains.order`, the risk can only fall and the chance of a full battery
only rise. So the ranges of two solved nodes together hold those of every node between them. That
is not proved for mean times, nor for the counts of a node that restarts or stops. They are enclosed
only where the two ends nearly agree, which `benchmarks/differential.py` calibrates.
"""

import math
from collections.abc import Callable, Sequence

from analysis.chains.order import chains_of
from analysis.solvers.quantities import BY_NAME, PASSAGES, Kind
from analysis.solvers.question import Answer, Bounds
from netsim.studies.risk.reduction.node_classes import NodeClass
from netsim.studies.risk.target import Target

ENCLOSED = "between two projections"
FEW = 9  # a chain of up to so many is solved whole
_WIDENING = {Kind.CHANCE: 1.2, Kind.MEAN_TIME: 1.1, Kind.SPREAD: 1.2}  # 1.02 for counts
_SMALL = 1e-6  # a chance below this may be widened by half, and its times by any factor


def families(classes: Sequence[NodeClass]) -> list[list[int]]:
    """The classes' numbers, in lists along which each is at least as well off as the one before.

    A delay does not depend on the level, so nodes with the same one keep their order. A relay's
    traffic is its own.
    """
    kinds: dict[object, list[int]] = {}
    for number, alike in enumerate(classes):
        kinds.setdefault(alike.delay or (alike.bracket and number + 1), []).append(number)
    return [
        [own[n] for n in chain]
        for own in kinds.values()
        for chain in chains_of([classes[number].device for number in own])
    ]


def enclosed(
    family: list[int], classes: Sequence[NodeClass], solve: Callable[[int], Answer], target: Target
) -> dict[int, Answer]:
    """An answer for each of a family, of which as few are solved as the target allows."""
    ends = family if len(family) <= FEW else (family[0], family[-1])
    answers, gaps = {number: solve(number) for number in ends}, [family] * (len(family) > FEW)
    while gaps:
        first, *inner, last = gap = gaps.pop()
        weak, strong = answers[first], answers[last]
        if not inner:
            continue
        if (bounds := _enclosing(weak, strong, target)) is None:
            middle = len(gap) // 2
            answers[gap[middle]] = solve(gap[middle])
            gaps += [gap[: middle + 1], gap[middle:]]
            continue
        low, high = (sum(classes[end].device.gains) for end in (first, last))
        for number in inner:
            along = (sum(classes[number].device.gains) - low) / (high - low or 1)
            values = {
                name: weak.values[name] * (1 - along) + strong.values[name] * along
                for name in weak.values.keys() & strong.values.keys()
            }
            answers[number] = Answer.within(values, bounds, ENCLOSED)
    return answers


def _enclosing(weak: Answer, strong: Answer, target: Target) -> Bounds | None:
    """Ranges that hold those of both, unless they would be much wider than the wider one."""
    bounds: Bounds = {}
    small = max(_SMALL, target.negligible)
    for name in filter(strong.bounds.__contains__, weak.bounds):
        ends, quantity = (weak.bounds[name], strong.bounds[name]), BY_NAME[name]
        low, high = min(end[0] for end in ends), max(end[1] for end in ends)
        own = max(top / bottom if bottom else 1.0 for bottom, top in ends)
        allowed = max(_WIDENING.get(quantity.kind, 1.02), target.within)
        if quantity.kind == Kind.CHANCE and high <= small:
            allowed = max(1.5, allowed) if high > target.negligible else math.inf
        # Where both ranges begin at 0, only their tops can be compared.
        base = low or (0.0 if any(end[0] for end in ends) else min(end[1] for end in ends))
        if allowed == math.inf or high <= base * own * allowed:
            bounds[name] = (low, high)
        elif not quantity.is_time or bounds[PASSAGES[quantity.event].chance.name][1] > small:
            return None
    return bounds or None
