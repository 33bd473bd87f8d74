"""A multi-hop mesh under 20 RF sources: compiled beside SimPy, and ten times the nodes."""

import math
from functools import partial
from typing import Any

import numpy as np
from measure import best_time, run_apart

import netsim


def mesh(count: int, slots: int) -> dict[str, Any]:
    """A node for each 25 m², a sink for each 100 nodes, and the same RF power at any size."""
    side = 5 * math.sqrt(count)
    spots = np.random.default_rng(1).random((20, 2)) * side
    sources = {
        f"s{number}": {
            "kind": "gilbert-elliott",
            "good_fraction": 0.5,
            "mean_bad_slots": 20,
            "position": [*spot, side / 10],
            "eirp": f"{count / 400} W",
            "frequency": "915 MHz",
        }
        for number, spot in enumerate(spots.tolist())
    }
    restart = {"when_empty": "restart", "restart_level": "30 %", "cold_start_efficiency": 0.5}
    nodes = {
        "count": count,
        "layout": {"kind": "uniform", "width": side, "height": side},
        "source": list(sources),
        "harvest": {"cost": "3 uJ", "rectifier": {"kind": "constant", "efficiency": 0.8}},
        "policy": {"kind": "threshold", "sleep_slots": 3},
        "battery": {"capacity": "5 mJ"} | restart,
        "load": {"kind": "periodic", "period": 300, "offset": "random"},
        "radio": {"preset": "at86rf231", "packet_bytes": 40},
    }
    return {
        "run": {"slots": slots, "slot": "1 s", "replications": 1},
        "sources": sources,
        "nodes": {"mesh": nodes},
        "network": {"range": "10 m", "sinks": [str(n + 1) for n in range(count // 100)]},
    }


def main() -> None:
    slots = 2000
    seconds = {
        engine: best_time(partial(netsim.run, mesh(1000, slots), engine=engine, workers=1), repeats)
        for engine, repeats in (("compiled", 5), ("simpy", 1))
    }
    print(f"1,000 nodes x {slots:,} slots on one core: {seconds}")
    print(f"compiled over SimPy: {seconds['simpy'] / seconds['compiled']:.0f} x\n")

    slots, idle = 10_000, run_apart(mesh(100, 1))[1]
    measured = []
    for count in (1000, 10_000):
        scenario = mesh(count, slots)
        result = netsim.run(scenario)
        time = best_time(partial(netsim.run, scenario), 2)
        measured.append((time, run_apart(scenario)[1]))
        print(
            f"{count:>7,} nodes: {time:6.2f} s for {slots:,} slots, {measured[-1][1]:.0f} MB "
            f"({measured[-1][1] - idle:.0f} over an idle run), {result.nodes.outages.mean():.2f} "
            f"outages a node, delivery {result.summary['network']['delivery_ratio']['mean']:.2f}"
        )
    (small_time, small_memory), (time, memory) = measured
    print(
        "10,000 over 1,000 nodes: "
        f"time {time / small_time:.1f} x, memory {memory / small_memory:.2f} x"
    )


if __name__ == "__main__":
    main()
