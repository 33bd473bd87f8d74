"""The proved courses of a level, against chains that are solved exactly."""

from dataclasses import replace

import numpy as np
import pytest

import netsim
from analysis import Device, Load
from analysis.chains.device import Bands
from analysis.solvers import methods
from analysis.solvers.bounded import ranges
from analysis.solvers.bounded.envelope import cannot_run_empty, must_run_empty
from analysis.solvers.question import Question
from netsim.studies.risk.reduction.node_classes import find_chains
from tests.support import CASES

DAY, NIGHT, MIXED = ((0.0, 1.0),) * 2, ((1.0, 0.0),) * 2, ((0.5, 0.5),) * 2


def risk_by_hand(device, slots):
    """Carries the chance of each (source, level, sleep) through the slots, for each offset."""
    phases = [matrix for length, matrix in device.schedule for _ in range(length)]
    load, rates, dead = device.load, device.rates, 0.0
    for offset in device.offsets:
        now = {(0, device.initial, device.first_sleep): 1.0}
        for slot in range(slots):
            after = {}
            for (state, level, left), chance in now.items():
                for new, move in enumerate(phases[slot % len(phases)][state]):
                    leak = rates.leak[np.searchsorted(rates.edges, level, "right") - 1]
                    flow = 0 if left else device.gains[1] if new else -device.cost
                    sleep = left - 1 if left else 0 if new else device.sleep_after_bad
                    end = min(level + flow - leak, device.capacity)
                    end -= load.cost * ((slot + 1 - offset) % load.period == 0)
                    if move and end > device.off_level:
                        after[new, end, sleep] = after.get((new, end, sleep), 0) + chance * move
                    else:
                        dead += chance * move
            now = after
    return dead / len(device.offsets)


def on_a_clock(rng):
    capacity, lengths = int(rng.integers(40, 400)), rng.integers(3, 60, 3).tolist()
    leaks = tuple(np.sort(rng.integers(0, 4, 3)).tolist())
    return Device(
        transitions=DAY,
        schedule=tuple(zip(lengths, (DAY, NIGHT, MIXED)[: 2 + (rng.random() < 0.2)], strict=False)),
        start=(1.0, 0.0),
        good=(False, True),
        gains=(0, int(rng.integers(2, 14))),
        cost=int(rng.integers(0, 6)),
        sleep_after_bad=int(rng.choice([0, 0, 2, 7])),
        capacity=capacity,
        initial=int(rng.integers(capacity // 2, capacity + 1)),
        off_level=int(rng.integers(0, 10)),
        bands=Bands((0, capacity // 3, capacity // 2), leaks, leaks, (1.0,) * 3),
        load=Load(cost=int(rng.integers(1, 12)), period=int(rng.integers(2, 7)), offset=None),
    )


def test_what_the_envelope_says_is_true_and_it_decides_most_nodes_on_a_clock():
    rng, decided = np.random.default_rng(5), {0: 0, 1: 0}
    for _ in range(150):
        device, slots = on_a_clock(rng), int(rng.integers(20, 300))
        for claim, risk in ((cannot_run_empty, 0), (must_run_empty, 1)):
            if claim(device, slots):
                assert risk_by_hand(device, slots) == pytest.approx(risk), device
                decided[risk] += 1
    assert min(decided.values()) > 30 and sum(decided.values()) > 100


def test_a_store_that_just_outlasts_the_night_has_no_risk_however_long_the_run():
    night = 36_000 * (5 + 600 / 60)  # what the leak and the packets take
    device = Device(
        transitions=DAY,
        schedule=((50_400, DAY), (36_000, NIGHT)),
        start=(0.0, 1.0),
        good=(False, True),
        gains=(0, 40),
        cost=0,
        leak=5,
        capacity=1,
        initial=1,
        load=Load(cost=600, period=60, offset=None),
    )
    for share, risk in ((1.005, (0, 0)), (0.995, (1, 1))):
        sized = replace(device, capacity=round(share * night), initial=round(share * night))
        assert ranges.ceiling(Question(sized, 10**9, ("empty",))).risk == risk


@pytest.mark.parametrize(("leak", "cost", "safe"), [(0, 0, True), (1, 0, False), (0, 1, False)])
def test_a_reserve_keeps_a_node_up_only_if_nothing_else_drains_it(leak, cost, safe):
    load = Load(cost=1, rate=0.5, reserve=1, queue=0)
    keys = {"gain": 1, "cost": cost, "leak": leak, "capacity": 9, "initial": 9, "load": load}
    device = Device.gilbert_elliott(0.3, 0.05, **keys)
    assert cannot_run_empty(device, 10_000) == safe
    assert (methods.at_horizon(device, 10_000).values["p_empty"] == 0) == safe


@pytest.mark.parametrize("capacitance", ["30 uF", "0.1 mF", "1 mF"])
def test_a_capacitor_that_settles_above_empty_is_not_doomed(capacitance):
    scenario = netsim.load(CASES / "doomed.toml", {"nodes.n.battery.capacitance": capacitance})
    (alike,) = find_chains(scenario)[0]  # 2 uW and 1 uA balance at 2 V, and it is empty at 1.8 V
    assert not must_run_empty(alike.device, scenario.slots)
