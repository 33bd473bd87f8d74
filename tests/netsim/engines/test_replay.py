"""Skipping the safe parts of a replayed log finds just the deaths that playing every slot does."""

import numpy as np
import pytest

import netsim
from netsim.engines.compiled import replay
from netsim.engines.simulation import Execution, simulate
from netsim.preparation.plan import make_plan
from tests.support import QUICK

RUNS = 60


def on_a_log(folder, seed, samples=20_000):
    rng = np.random.default_rng(seed)
    on = np.repeat(np.arange(samples) % 2 == 0, rng.geometric(0.01, samples))[:samples]
    power = np.where(on, -9, -28) + rng.normal(0, 1.5, samples)
    rows = (f"{n / 10:.1f},{each:.1f}\n" for n, each in enumerate(power))
    (folder / "log.csv").write_text("time (s),power (dBm)\n" + "".join(rows))
    cost = ["300 uJ", "0.1 mC"][rng.integers(2)]
    periodic = {"kind": "periodic", "period": "30 s", "cost": cost}
    loads = [periodic, periodic | {"offset": "random", "jitter": "40 %"}]
    loads.append({"kind": "bernoulli", "rate": 0.002, "cost": "150 uJ"})
    return {
        "run": {"duration": f"{rng.choice([300, 2000, 5000])} s", "slot": "0.1 s", "seed": seed},
        "sources": {"log": {"kind": "trace", "file": str(folder / "log.csv"), "at_end": "wrap"}},
        "nodes": {
            "n": {
                "count": 1,
                "source": "log",
                "harvest": {
                    "cost": ["0 uJ", "0.4 uJ"][rng.integers(2)],
                    "rectifier": {"kind": "constant", "efficiency": 0.5},
                },
                "policy": {"kind": "threshold", "sleep_slots": int(rng.choice([0, 0, 6]))},
                "battery": {"capacitance": "1 mF", "capacity": "3.3 V", "off_level": "1.8 V"}
                | {"leak": ["2 uA", "5 uW"][rng.integers(2)]}
                | {"initial": ["3.3 V", "3.1 V"][rng.integers(2)]},
                "load": loads[rng.integers(3)],
            }
        },
    }


@pytest.mark.parametrize("seed", range(8))
def test_each_replication_ends_as_it_does_on_the_engine(seed, tmp_path):
    base, mixed = netsim.load(on_a_log(tmp_path, seed)), 0
    for microfarads in np.geomspace(100, 700, 14):
        scenario = base.with_changes({"nodes.n.battery.capacitance": f"{microfarads:.0f} uF"})
        plan = make_plan(scenario)
        assert replay.supports(plan)
        died = simulate(scenario, Execution(workers=1), range(RUNS)).grid("slots_to_empty") >= 0
        for part in (range(20), range(20, RUNS)):
            assert replay.deaths(plan, part)[0].tolist() == [died[part].sum()]
        mixed += 0 < died.sum() < RUNS
    assert mixed


def test_a_budget_on_a_log_holds_in_fresh_runs_and_is_near_the_least(tmp_path):
    scenario = netsim.load(on_a_log(tmp_path, 3), {"run.duration": "2000 s"})
    found = netsim.budget(scenario, 0.05, solve="capacitance", effort=QUICK).summary["groups"]["n"]
    fresh = scenario.with_changes({"run.seed": 99, "run.replications": 1000})
    risks = [
        netsim.run(fresh.with_changes({found["key"]: f"{share * found['value']:.4g} F"})).groups
        for share in (1, 0.9)
    ]
    assert risks[0].low["n", "p_empty"] < 0.05 < risks[1].low["n", "p_empty"]
