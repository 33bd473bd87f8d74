"""The learners' regret against a node that knows p and q, on common random numbers."""

import itertools
from typing import Any

import pandas as pd

import netsim

Point = tuple[float, float, tuple[int, int]]  # good fraction, mean bad spell, (gain, cost)

TUNED_ON: list[Point] = list(
    itertools.product((0.3, 0.6, 0.9), (2.5, 10), ((10, 1), (10, 10), (1, 10)))
)
HELD_OUT: list[Point] = list(
    itertools.product((0.2, 0.45, 0.75), (5, 20, 50), ((5, 1), (3, 2), (1, 4)))
)
PAPER: Point = (0.6, 2.5, (10, 10))
POLICIES: dict[str, Any] = {
    "optimal": "optimal",
    "bayes": "bayes",
    "bayes, uniform prior": {"kind": "bayes", "prior": [1, 1, 1, 1]},
    "always": "always",
    "Algorithm 2": "posterior-sampling",
    "Algorithm 2, true weights": {"kind": "posterior-sampling", "weights": "posterior"},
    "Algorithm 2, max_sleep 10": {"kind": "posterior-sampling", "max_sleep": 10},
    "Algorithm 2, prior of bayes": {"kind": "posterior-sampling", "prior": [1, 3, 1, 3]},
    "pair-sampling": "pair-sampling",
    "random-sampling": "random-sampling",
}


def rewards(point: Point, policies: dict[str, Any], paths: int, seed: int) -> pd.DataFrame:
    """The discounted reward of each policy (column) on each path (row), with a battery to spare."""
    share, burst, (gain, cost) = point
    node = {
        "count": 1,
        "source": "tv",
        "harvest": {"gain": gain, "cost": cost},
        "battery": {"capacity": 100_000, "initial": 50_000},
    }
    scenario = {
        "run": {"slots": 1000, "replications": paths, "seed": seed, "discount": 0.99},
        "sources": {
            "tv": {"kind": "gilbert-elliott", "good_fraction": share, "mean_bad_slots": burst}
        },
        "nodes": {name: node | {"policy": policy} for name, policy in policies.items()},
    }
    return netsim.run(scenario).nodes.pivot(
        index="replication", columns="group", values="discounted_reward"
    )


def regrets(points: list[Point], policies: dict[str, Any], paths: int, seed: int) -> pd.DataFrame:
    """Each path's regret over max(gain, cost), averaged over the points."""
    tables = [rewards(point, policies, paths, seed) / max(point[2]) for point in points]
    return (
        pd.concat([table.rsub(table["optimal"], axis=0) for table in tables])
        .groupby(level=0)
        .mean()
    )


def main() -> None:
    seed = 2  # the settings were chosen on seed 1
    paper = rewards(PAPER, POLICIES, 4000, seed)
    table = {
        "reward": paper.mean(),
        "±": 1.96 * paper.sem(),
        "share": paper.mean() / paper["optimal"].mean(),
    }
    print("At the paper's point", pd.DataFrame(table).round(3), sep="\n")
    for name, points in (("tuned on", TUNED_ON), ("held out", HELD_OUT)):
        regret = regrets(points, POLICIES, 400, seed)
        table = {
            "regret": regret.mean(),
            "±": 1.96 * regret.sem(),
            "of Algorithm 2's": regret.mean() / regret["Algorithm 2"].mean(),
        }
        print(f"\nOver the {len(points)} points {name}", pd.DataFrame(table).round(3), sep="\n")


if __name__ == "__main__":
    main()
