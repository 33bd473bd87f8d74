"""A group whose nodes differ, as one node that is drawn from it at random."""

import math
from collections.abc import Sequence

import numpy as np

from analysis.numerics.arrays import Floats
from analysis.solvers.quantities import BY_NAME, INTACT, PASSAGES, RISK, Passage
from analysis.solvers.question import Answer, Bounds
from netsim.scenario.scenario import Scenario
from netsim.studies.exact.devices import Kin
from netsim.studies.measures.nodes import members


def for_group(
    scenario: Scenario, name: str, kins: Sequence[Kin], answers: Sequence[Answer]
) -> Answer | None:
    """The group's answer, if every one of its nodes has a chain."""
    pairs = [(len(k.nodes), a) for k, a in zip(kins, answers, strict=True) if k.group == name]
    if (total := sum(count for count, _ in pairs)) < len(members(scenario)[name]):
        return None
    if len(pairs) == 1:
        return pairs[0][1]
    weights, own = np.array([count / total for count, _ in pairs]), [a for _, a in pairs]
    if any(answer.precision == "unavailable" for answer in own):
        return Answer("unavailable")
    values: dict[str, float] = {}
    bounds: Bounds = {}
    for quantity in BY_NAME.values():
        # A node that nothing can disturb has the same risk while the routes stand.
        spare = RISK.name if quantity == INTACT and any(a.range(INTACT.name) for a in own) else ""
        rows = np.array([_row(a, quantity.name if a.range(quantity.name) else spare) for a in own])
        if not quantity.is_time and not np.isnan(rows).any():
            values[quantity.name], low, high = (weights @ rows).tolist()
            bounds[quantity.name] = (low, high)
    for passage in PASSAGES.values():
        if passage.chance.name in bounds:
            _add_times(passage, weights, own, values, bounds)
    method = " and ".join(sorted({answer.method for answer in own} - {""}))
    if all(answer.precision == "exact" for answer in own):
        return Answer("exact", values, {}, None, method, max(answer.error for answer in own))
    return Answer.within(values, bounds, method)


def _row(answer: Answer, name: str) -> tuple[float, float, float]:
    """A value and its range. The middle of a vague range can only stand in a sum."""
    low, high = answer.range(name) or (math.nan, math.nan)
    return answer.values.get(name, (low + high) / 2), low, high


def _add_times(
    passage: Passage,
    weights: Floats,
    answers: list[Answer],
    values: dict[str, float],
    bounds: Bounds,
) -> None:
    """Each node's time counts by its chance of the event. One that is not known is taken to lie
    among the others', which is allowed only if such nodes have under a thousandth of the events."""
    chances, means, spreads = (np.array([_row(a, q.name) for a in answers]) for q in passage)
    chances = chances * weights[:, None]
    values |= {passage.mean.name: math.nan, passage.spread.name: math.nan}
    known = np.isfinite(means[:, 0]) & (chances[:, 2] > 0)
    if not known.any() or chances[~known, 2].sum() > 1e-3 * chances[:, 1].sum():
        return
    chances, means, spreads = chances[known], means[known], spreads[known]
    shares = chances[:, 0] / chances[:, 0].sum()
    with np.errstate(all="ignore"):
        mean = values[passage.mean.name] = float(shares @ means[:, 0])
        low, high = -_most(-means[:, 1], chances), _most(means[:, 2], chances)
        bounds[passage.mean.name] = (low, high)
        if np.isnan(spreads).any():
            return
        # The variance is the least mean square about any point, and is taken about the mean.
        near = np.maximum(np.maximum(means[:, 1] - high, low - means[:, 2]), 0)
        far = np.maximum(means[:, 2] - mean, mean - means[:, 1])
        squares = spreads**2 + np.column_stack([means[:, 0] - mean, near, far]) ** 2
        values[passage.spread.name] = math.sqrt(shares @ squares[:, 0])
        ends = -_most(-squares[:, 1], chances), _most(squares[:, 2], chances)
        bounds[passage.spread.name] = (math.sqrt(abs(ends[0])), math.sqrt(ends[1]))


def _most(values: Floats, chances: Floats) -> float:
    """The highest weighted mean, for weights within their ranges: the top values weigh most."""
    order = np.argsort(-values)
    values, low, extra = values[order], chances[order, 1], (chances[:, 2] - chances[:, 1])[order]
    means = (low @ values + np.cumsum(extra * values)) / (low.sum() + np.cumsum(extra))
    return float(np.fmax.reduce(means))
