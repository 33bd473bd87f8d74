"""How often the 95 % intervals hold the truth, and how wide they are.

Each row is one pool of replications, cut into blocks that are each treated as a run. The truth is
the exact chain's where there is one, and otherwise the mean of the whole pool. The guarded
interval must cover in all blocks, and the usual one in those that carry no warning.
"""

import sys
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np

import netsim
from analysis.statistics.usual import Report
from netsim.engines.simulation import Execution, Sample, simulate
from netsim.studies.measures import deployment
from netsim.studies.measures.nodes import members
from netsim.studies.measures.quantities import tallies
from netsim.studies.measures.tally import Tally
from netsim.studies.risk.ceilings import ceilings
from netsim.studies.sweep import points

BLOCKS = 1000
LEAST = 0.93
JUDGED = 40  # a cell with fewer intervals than this is judged on all its blocks

OFTEN = {"p": 0.2, "q": 0.25}
SELDOM = {"p": 0.00005, "q": 0.005, "start": "good"}
OWN = {"shared": False}
LOAD = {"kind": "bernoulli", "rate": 0.05, "cost": 8}
RESTART = {"when_empty": "restart", "cold_start_efficiency": 1}
LINE = {
    "count": None,
    "positions": [[x, 0] for x in range(1, 5)],
    "load": {"kind": "periodic", "period": 20, "cost": 2, "offset": "random"},
}
NETWORK = {"sinks": [{"id": "sink", "position": [0, 0]}], "range": 1.5}
ALOHA = NETWORK | {"access": {"kind": "aloha"}, "retries": 1}

STAR = {
    "count": 40,
    "battery": RESTART | {"capacity": 30, "restart_level": 15},
    "layout": {"kind": "uniform", "width": 1, "height": 1},
    "load": {"kind": "periodic", "period": 200, "cost": 10, "offset": "random"},
}
SLOW = {"p": 0.04, "q": 0.1}

NODE = ("p_empty", "mean_slots_to_empty", "packets_sent")
AGES = ("p_empty", "mean_age_slots", "packets_sent")
RESTARTING = ("availability", "mean_slots_to_empty", "outages")
LIFETIME = ("p_half_dead", "mean_slots_to_first_death", "packets_sent")
TRAFFIC = ("data_yield", "mean_latency_slots", "packets_delivered")


def case(source: Any, run: Any = None, network: Any = None, **nodes: Any) -> dict[str, Any]:
    group = {"count": 10, "source": "s", "harvest": {"gain": 1, "cost": 1}, "policy": "always"}
    return {
        "run": {"slots": 200, "seed": 7} | (run or {}),
        "sources": {"s": {"kind": "gilbert-elliott"} | source},
        "nodes": {"a": group | {"battery": {"capacity": 40}, "load": LOAD} | nodes},
        "network": network,
    }


def restarting(level: int, capacity: int) -> dict[str, Any]:
    battery = RESTART | {"capacity": capacity, "restart_level": level}
    return case(SLOW | OWN, {"slots": 1000}, count=1, battery=battery, load=None)


def star(source: Any, capacity: int = 30) -> dict[str, Any]:
    nodes = STAR | {"battery": STAR["battery"] | {"capacity": capacity}}  # type: ignore[operator]
    return case(source, {"slots": 1000}, ALOHA | {"retries": 0}, **nodes)


GOOD = {"p": 0.05, "q": 0.2}
AMPLE: dict[str, Any] = {"battery": {"capacity": 400}, "load": LOAD | {"cost": 4}}
CHANNEL = ALOHA | {"retries": 0, "relay": False}
KEEPING = STAR | {
    "count": 10,
    "harvest": {"gain": 1, "cost": 0},
    "battery": {"capacity": 9},
    "load": {"kind": "bernoulli", "rate": 0.3, "cost": 1, "queue": 0, "reserve": 1},
}
RESERVED: dict[str, Any] = {
    "count": 1,
    "battery": {"capacity": 280},
    "load": {"kind": "periodic", "period": 20, "offset": "random", "cost": 2, "reserve": 2},
}
WAITING = LINE | {"load": LINE["load"] | {"reserve": 30}}  # type: ignore[operator]
GRID: list[tuple[str, int, tuple[str, ...], dict[str, Any]]] = [
    ("Own sources, common deaths", 10, NODE, case(OFTEN | OWN)),
    ("Own sources, rare deaths", 100, NODE, case(SELDOM | OWN)),
    ("Own sources, all die early", 30, NODE, case(OFTEN | OWN, {"slots": 100_000}, count=1)),
    ("Shared source, common deaths", 30, NODE, case(OFTEN)),
    ("Shared source, common deaths", 300, NODE, case(OFTEN, count=4)),
    ("Shared source, rare outage", 100, NODE, case(SELDOM, count=50)),
    ("Shared source, rare outage", 2000, NODE, case(SELDOM, count=3)),
    ("Lifetime, rare outage", 100, LIFETIME, case(SELDOM, count=50)),
    ("Until the first death", 100, NODE, case(OFTEN | OWN, {"stop": "first-death"}, count=4)),
    ("Restarts, common", 100, RESTARTING, restarting(15, 30)),
    ("Restarts, rare", 100, RESTARTING, restarting(45, 90)),
    ("Restarts, rare and in bursts", 100, RESTARTING, restarting(2, 110)),
    ("Network, common deaths", 50, TRAFFIC, case(OFTEN, None, NETWORK, **LINE)),
    ("Network, rare outage", 100, TRAFFIC, case(SELDOM, None, NETWORK, **LINE)),
    ("Network, ALOHA and a reserve", 100, TRAFFIC, case(SELDOM, None, ALOHA, **WAITING)),
    ("Star, own sources", 10, TRAFFIC, star(SLOW | OWN)),
    ("Star, own sources, few outages", 10, TRAFFIC, star(SLOW | OWN, 120)),
    ("Star, shared source", 30, TRAFFIC, star(SLOW)),
    ("Star, shared source, few outages", 30, TRAFFIC, star(SLOW, 60)),
    ("Network, losses", 100, ("p_partition", "mean_slots_to_partition", "dropped_no_route"),
     case(SELDOM, None, NETWORK, **LINE)),
    ("Outages proved to be rare", 30, AGES, case(GOOD | OWN, {"slots": 2000}, count=1, **AMPLE)),
    ("The same, a shared source", 10, AGES, case(GOOD, {"slots": 2000}, count=5, **AMPLE)),
    ("Outages rare, but not negligible", 100, AGES,
     case(GOOD, {"slots": 2000}, count=1, **AMPLE | {"battery": {"capacity": 60}})),
    ("A star that cannot run empty", 20, TRAFFIC, case(SLOW, {"slots": 1000}, CHANNEL, **KEEPING)),
    ("The same, a seldom outage", 20, TRAFFIC, case(SELDOM, {"slots": 1000}, CHANNEL, **KEEPING)),
    ("A reserve that is seldom reached", 100, AGES,
     case({"p": 0.002, "q": 0.002}, {"slots": 5000}, **KEEPING | RESERVED)),
]  # fmt: skip
PAIRS: list[tuple[str, int, tuple[str, ...], dict[str, Any], int]] = [  # and the other capacity
    ("Difference, own sources", 10, NODE, case(OFTEN | OWN), 50),
    ("Difference, shared source", 100, NODE, case(OFTEN), 50),
    ("Difference, shared source, slight", 100, NODE, case(OFTEN), 41),
    ("Difference, rare outage", 100, NODE, case(SELDOM), 150),
    ("Difference, restarts", 30, RESTARTING, restarting(15, 30), 35),
    ("Difference, star", 10, TRAFFIC, star(SLOW | OWN), 120),
]


def measure(sample: Sample, names: tuple[str, ...]) -> list[Tally]:
    found = tallies(sample, "a", members(sample.scenario)["a"])
    if sample.scenario.links:
        found |= deployment.traffic_tallies(sample)
    if not found.keys() >= set(names):
        found |= deployment.lifetime_tallies(sample, deployment.milestones(sample))
    return [found[name] for name in names]


def pool(scenario: netsim.Scenario, size: int, names: tuple[str, ...]) -> tuple[Any, Iterator[Any]]:
    """The true values, and the tallies of each block."""
    sample = simulate(scenario, Execution(), range(size * BLOCKS))
    sample, exact = replace(sample, ceilings=ceilings(scenario)), {}
    if not scenario.links and scenario.settings.run.stop == "end":
        exact = dict(netsim.exact(scenario).summary["groups"]["a"]["horizon"])
    truths = [
        exact.get(name, tally.sums.sum() / tally.counts.sum())
        for name, tally in zip(names, measure(sample, names), strict=True)
    ]
    rows = size * scenario.node_count
    blocks = (sample.nodes.iloc[at * rows : (at + 1) * rows] for at in range(BLOCKS))
    return np.array(truths), (measure(replace(sample, nodes=block), names) for block in blocks)


def difference(a: Tally, b: Tally) -> Report:
    guarded = not (a.replications_needed() or b.replications_needed())
    return points.difference(a.by_replication(), b.by_replication(), guarded)


def cell(reports: Any, truth: float) -> tuple[str, bool]:
    """The coverage of the guarded interval; of the usual one; and the share with a warning."""
    _, low, high, _, usual_low, usual_high, warned = reports.T
    texts, passed, rounding = [], True, 1e-9 * max(abs(truth), 1)
    for lows, highs, wanted in ((low, high, True), (usual_low, usual_high, warned == 0)):
        given = ~np.isnan(lows) & wanted
        held = (lows - rounding <= truth) & (truth <= highs + rounding)
        if given.sum() < JUDGED:
            texts.append("none")
            passed &= (given & ~held).mean() <= 1 - LEAST
        else:
            texts.append(f"{100 * held[given].mean():.1f}")
            passed &= held[given].mean() >= LEAST
    return f"{' / '.join(texts)} / {100 * warned.mean():.0f}", passed


def row(title: str, size: int, estimates: list[list[Report]], truths: Any) -> bool:
    cells = [cell(np.array(estimates)[:, at], truth) for at, truth in enumerate(truths)]
    print(f"| {title} | {size:,} | {' | '.join(text for text, _ in cells)} |", flush=True)
    return all(passed for _, passed in cells)


def main() -> None:
    print("| Scenario | Replications | Chance | Mean time | Count |\n|---|---|---|---|---|")
    passed = True
    for title, size, names, keys in GRID:
        truths, blocks = pool(netsim.load(keys), size, names)
        passed &= row(title, size, [[t.report() for t in block] for block in blocks], truths)
    for title, size, names, keys, capacity in PAIRS:
        change = {"nodes.a.battery.capacity": capacity}
        (a, these), (b, those) = (pool(netsim.load(keys, c), size, names) for c in (change, {}))
        gaps = [list(map(difference, *pair)) for pair in zip(these, those, strict=True)]
        passed &= row(title, size, gaps, a - b)
    if not passed:
        sys.exit(f"A cell covers less than {100 * LEAST:.0f} %.")


if __name__ == "__main__":
    main()
