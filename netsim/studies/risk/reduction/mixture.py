"""A group whose nodes differ, as one node that is drawn from it at random."""

import math
from collections.abc import Sequence

import numpy as np

from analysis.numerics.arrays import Floats
from analysis.solvers.quantities import BY_NAME, INTACT, PASSAGES, RISK, Passage
from analysis.solvers.question import Answer, Bounds
from netsim.scenario.scenario import Scenario
from netsim.studies.measures.nodes import members
from netsim.studies.risk.reduction.node_classes import NodeClass


def for_group(
    scenario: Scenario,
    name: str,
    classes: Sequence[NodeClass],
    answers: Sequence[Answer],
    part: str = "horizon",
) -> Answer | None:
    """The group's answer, if every one of its nodes has a chain."""
    pairs = [(len(k.nodes), a) for k, a in zip(classes, answers, strict=True) if k.group == name]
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
            longest = scenario.slots if part == "horizon" else math.inf
            times, spans = _times(passage, weights, own, longest)
            values, bounds = values | times, bounds | spans
    method = " and ".join(sorted({answer.method for answer in own} - {""}))
    if all(answer.precision == "exact" for answer in own):
        return Answer("exact", values, {}, None, method, max(answer.error for answer in own))
    return Answer.within(values, bounds, method)


def _row(answer: Answer, name: str) -> tuple[float, float, float]:
    """A value and its range. The middle of a vague range can only stand in a sum."""
    low, high = answer.range(name) or (math.nan, math.nan)
    return answer.values.get(name, (low + high) / 2), low, high


def _times(
    passage: Passage, weights: Floats, answers: list[Answer], longest: float
) -> tuple[dict[str, float], Bounds]:
    """Each node's time counts by its chance of the event. One that is not known may be any."""
    mean_name, spread_name = passage.mean.name, passage.spread.name
    chances, means, spreads = (np.array([_row(a, q.name) for a in answers]) for q in passage)
    held = chances[:, 2] > 0
    chances, means, spreads = (chances * weights[:, None])[held], means[held], spreads[held]
    shares = chances[:, 0] * np.isfinite(means[:, 0])
    if not shares.any():
        return dict.fromkeys([mean_name, spread_name], math.nan), {}
    with np.errstate(all="ignore"):
        shares /= shares.sum()
        spread_is_known = not np.isnan(spreads[shares > 0]).any()
        means, spreads = (np.where(np.isnan(a), [0, 0, longest], a) for a in (means, spreads))
        mean = float(shares @ means[:, 0])
        low, high = -_most(-means[:, 1], chances), _most(means[:, 2], chances)
        # The variance is the least mean square about any point, and is taken about the mean.
        near = np.maximum(np.maximum(means[:, 1] - high, low - means[:, 2]), 0)
        far = np.maximum(means[:, 2] - mean, mean - means[:, 1])
        squares = spreads**2 + np.column_stack([means[:, 0] - mean, near, far]) ** 2
        least, most = -_most(-squares[:, 1], chances), _most(squares[:, 2], chances)
        values = {mean_name: mean, spread_name: math.sqrt(shares @ squares[:, 0])}
    bounds = {mean_name: (low, high), spread_name: (math.sqrt(abs(least)), math.sqrt(most))}
    known = [mean_name] + [spread_name] * spread_is_known
    return values, {name: bounds[name] for name in known if math.isfinite(bounds[name][1])}


def _most(values: Floats, chances: Floats) -> float:
    """The highest weighted mean, for weights within their ranges: the top values weigh most."""
    order = np.argsort(-values)
    values, low, extra = values[order], chances[order, 1], (chances[:, 2] - chances[:, 1])[order]
    means = (low @ values + np.cumsum(extra * values)) / (low.sum() + np.cumsum(extra))
    return float(np.fmax.reduce(means))
