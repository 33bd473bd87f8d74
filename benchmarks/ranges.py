"""How often the ranges hold the exact value, on random chains that can be solved both ways.

Usage: ranges.py [CHAINS [SEED]]. Each battery is sized for a risk drawn between 0.5 and 1e-12.
"""

import math
import sys
import time
from collections import defaultdict
from dataclasses import replace

import numpy as np

from analysis import Device, Load, TooLarge
from analysis.chains.cells import cells_at
from analysis.chains.chain import states
from analysis.chains.income import mean_income
from analysis.chains.projection import Projection
from analysis.numerics import effort
from analysis.solvers import methods
from analysis.solvers.bounded import ranges
from analysis.solvers.bounded.course import Run
from analysis.solvers.question import Question


def random_device(rng: np.random.Generator) -> Device:
    """Two or three source states, spells of 3 to 100 slots, and every kind of sleep and load."""
    states = int(rng.integers(2, 4))
    leaving = np.exp(rng.uniform(math.log(0.01), math.log(0.3), states))
    away = rng.dirichlet(np.ones(states), states) * (1 - np.eye(states))
    matrix = away / away.sum(axis=1, keepdims=True) * leaving[:, None] + np.diag(1 - leaving)
    restarts = rng.random() < 0.2
    gains = (int(rng.integers(3, 20)), 0, int(rng.integers(0, 2) * rng.integers(1, 9)))[:states]
    device = Device(
        transitions=tuple(map(tuple, matrix.tolist())),
        start=tuple(rng.dirichlet(np.ones(states)).tolist()),
        good=tuple(gain > 0 for gain in gains),
        gains=gains,
        cost=int(rng.integers(1, 6)),
        leak=int(rng.integers(0, 2)),
        sleep_after_bad=int(rng.choice([0, 1, 3, 8, 15])),
        later_sleeps=[(), (), (2, 9), (1, 4, 20)][rng.integers(4)],
        capacity=1,
        initial=1,
        restart_level=1 if restarts else None,
        trickle=tuple(gain // 2 for gain in gains) if restarts else (),
    )
    period = int(rng.integers(2, 30))
    cost = max(
        round(
            (mean_income(replace(device, later_sleeps=())) or 0) * period * rng.uniform(0.3, 0.85)
        ),
        1,
    )
    load = Load(cost=cost, period=period, offset=[0, 1, None][rng.integers(3)])
    load = [load, Load(cost=cost, rate=1 / period)][rng.integers(2)]
    if rng.random() < 0.3:
        load = replace(load, reserve=int(cost * rng.uniform(0.2, 2)), queue=int(rng.integers(1, 9)))
    return replace(device, load=load)


def sized(device: Device, slots: int, risk: float, charge: float) -> Device | None:
    """With the first capacity of a rising series whose risk is below `risk`."""
    if device.later_sleeps and device.load and device.load.room > 2:
        return None  # it would be slow to size
    for capacity in np.geomspace(30, 6000, 16).astype(int).tolist():
        restart = device.restart_level and capacity // 3
        device = replace(
            device, capacity=capacity, initial=round(charge * capacity), restart_level=restart
        )
        if states(life := device.first_life()) * slots > 2e8:
            return None
        run = Run(Projection(life, cells_at(life, 1)), slots, [0])
        if 0 < run.to(run.begin(), slots).totals[0, 0, 0, 0] < risk:
            return device
    return None


def main(chains: int = 100, seed: int = 1) -> None:
    rng = np.random.default_rng(seed)
    held, widths = defaultdict(list), defaultdict(list)
    seconds: list[float] = []
    while len(seconds) < chains:
        slots, risk = int(10 ** rng.uniform(2.5, 4)), 10 ** rng.uniform(-11, 0)
        try:
            with effort.at_most(4e8):
                device = sized(random_device(rng), slots, risk, rng.choice([0.5, 0.8, 1.0]))
                truth = methods.at_horizon(device, slots).values if device else {"p_empty": 0}
        except TooLarge:
            continue
        if not device or not 1e-12 <= truth["p_empty"] <= 0.5:
            continue
        began = time.perf_counter()
        try:
            found = ranges.at_horizon(Question(device, slots))
        except TooLarge:
            print("refused", device)
            continue
        seconds.append(time.perf_counter() - began)
        for name, (low, high) in found.bounds.items():
            label = name + " below 1e-6" * (name == "p_empty" and truth[name] < 1e-6)
            held[label].append(low * (1 - 1e-9) <= truth[name] <= high * (1 + 1e-9))
            widths[label].append((high - low) / (truth[name] or 1))
            if not held[label][-1]:
                print(f"missed {name}: {truth[name]:.5g}, not {low:.5g} to {high:.5g}")
                print(" ", slots, device)
    print("| Quantity | Chains | Held | Median width | 95th percentile |\n|---|---|---|---|---|")
    for name, each in sorted(held.items()):
        middle, wide = np.quantile(widths[name], [0.5, 0.95])
        print(f"| `{name}` | {len(each)} | {np.mean(each):.1%} | {middle:.1%} | {wide:.1%} |")
    print(f"seconds: median {np.median(seconds):.2f}, longest {max(seconds):.1f}")


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
