"""Nodes that differ only in how much they harvest: solve a few, and interpolate between them."""

import math
from collections import defaultdict
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from analysis.chains.device import Device
from netsim.studies.exact.solver import Answer

FEW = 9  # a family of up to so many is solved whole
MISS = 0.03  # a gap is closed once its middle was foreseen this nearly
NEGLIGIBLE = {"p_empty": 1e-12, "p_full": 1e-4}
_SHORT_SLEEP = 30  # below this, one slot more or less can move the risk by a step


def families(devices: Sequence[Device]) -> list[list[int]]:
    """The numbers of the devices that lie on one line, from the weakest harvest up."""
    found: dict[object, list[int]] = defaultdict(list)
    for number, device in enumerate(devices):
        sleeps: dict[str, Any] = {
            name: (slots := getattr(device, name)) and min(slots, _SHORT_SLEEP)
            for name in ("first_sleep", "sleep_after_good", "sleep_after_bad")
        }
        sleeps["later_sleeps"] = tuple(
            min(each, _SHORT_SLEEP) for each in device.later_sleeps if each is not None
        )
        blank = (0,) * len(device.gains)
        shape = replace(device, gains=blank, trickle=device.trickle and blank, **sleeps)
        found[shape].append(number)
    lines = []
    for numbers in found.values():
        numbers.sort(key=lambda number: devices[number].gains)
        gains = np.array([devices[number].gains for number in numbers], dtype=float)
        on_a_line = np.linalg.matrix_rank(gains - gains[0], tol=1e-3 * np.ptp(gains) + 9) <= 1
        lines += [numbers] if on_a_line else [[number] for number in numbers]
    return lines


def solve_all(devices: Sequence[Device], solve: Callable[[Device], Answer]) -> list[Answer]:
    answers: dict[int, Answer] = {}
    for line in families(devices):
        members = [devices[number] for number in line]
        found = _along(members, solve) if len(line) > FEW else map(solve, members)
        answers |= zip(line, found, strict=True)
    return [answers[number] for number in range(len(devices))]


def _along(devices: list[Device], solve: Callable[[Device], Answer]) -> list[Answer]:
    """Halve each gap until its middle holds no surprise. The last surprise widens its ranges."""
    x = np.log1p([sum(device.gains) + sum(device.trickle) for device in devices])
    x += np.arange(len(x)) * 1e-12
    known = {at: solve(devices[at]) for at in (0, len(x) - 1)}
    gaps, closed = [(0, len(x) - 1)], []
    while gaps:
        low, high = gaps.pop(0)
        if high - low < 2:
            continue
        middle = int(np.clip(np.searchsorted(x, (x[low] + x[high]) / 2), low + 1, high - 1))
        (foreseen,) = _between(x, known, low, high, [middle], 0.0)
        known[middle] = solve(devices[middle])
        miss = _miss(foreseen, known[middle])
        if miss > MISS or x[high] - x[low] > (x[-1] - x[0]) / 3:
            gaps += [(low, middle), (middle, high)]
        else:
            closed += [(low, middle, miss), (middle, high, miss)]
    answers = dict(known)
    for low, high, miss in closed:
        inner = list(range(low + 1, high))
        answers |= zip(inner, _between(x, known, low, high, inner, miss), strict=True)
    return [answers[at] for at in range(len(x))]


def _miss(foreseen: Answer, found: Answer) -> float:
    """The worst relative error, where that is more than the range that was found."""
    worst = 0.0
    for name in found.bounds:
        chance = found.bounds.get(f"p_{name.rpartition('_')[2]}", (1, 1))[1]
        low, high = found.bounds[name]
        if ("slots_to" in name and chance < 1e-4) or name.startswith("sd_"):
            continue
        value, guess = found.values[name], foreseen.values.get(name, math.inf)
        if max(high, guess) > NEGLIGIBLE.get(name, 0):
            error = abs(guess - value) / max(guess, value)
            worst = max(worst, error * (abs(guess - value) > (high - low) / 2))
    return worst if found.values and math.isfinite(worst) else math.inf


def _between(
    x: np.ndarray, known: dict[int, Answer], low: int, high: int, inner: list[int], miss: float
) -> list[Answer]:
    """Logarithms by a monotone cubic. Where a range reaches 0, the span of both ends' ranges."""
    from scipy.interpolate import PchipInterpolator

    answers = [
        replace(known[low], values={}, bounds={}, distribution=None, levels=None) for _ in inner
    ]
    for name in filter(known[high].bounds.__contains__, known[low].bounds if inner else ()):
        ends = np.array([(known[at].values[name], *known[at].bounds[name]) for at in (low, high)])
        rows = np.tile([ends[:, 0].mean(), ends[:, 1].min(), ends[:, 2].max()], (len(inner), 1))
        if ends[:, 1].all():
            usable = [at for at in sorted(known) if known[at].bounds.get(name, (0,))[0] > 0]
            logs = np.log([known[at].values[name] for at in usable])
            value = np.exp(PchipInterpolator(x[usable], logs)(x[inner]))
            margin = 1 + miss + MISS / 2
            factors = [
                1,
                (ends[:, 1] / ends[:, 0]).min() / margin,
                (ends[:, 2] / ends[:, 0]).max() * margin,
            ]
            rows = np.outer(value, factors)
            if name.startswith(("p_", "avail")):
                rows = np.minimum(rows, 1.0)
        for answer, (value, least, most) in zip(answers, rows.tolist(), strict=True):
            answer.values[name], answer.bounds[name] = value, (least, most)
    return [replace(answer, method="projection, interpolated", work=0.0) for answer in answers]
