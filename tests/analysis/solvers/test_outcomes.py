"""The exact chain against closed forms, rational arithmetic and the paper."""

import dataclasses
import math
from collections import defaultdict
from dataclasses import replace
from fractions import Fraction

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import analysis
from analysis import Device, Load
from tests.support import chances, close


def node(p=3 / 70, q=0.1, **changes):
    usual = {
        "gain": 1,
        "cost": 1,
        "capacity": 100,
        "initial": 20,
        "sleep_slots": 3,
        "start": "good",
    }
    return Device.gilbert_elliott(p, q, **(usual | changes))


def by_hand(device, slots):
    """MODEL rules on a dict of states, in fractions: shares nothing with `analysis.chain`."""
    load, totals = device.load, defaultdict(Fraction)
    law = defaultdict(Fraction)
    for offset in device.offsets:
        for source, chance in enumerate(device.start):
            state = (offset, source, device.initial, device.first_sleep, 0, False)
            law[state] += Fraction(chance) / len(device.offsets)
    for slot in range(slots):
        after = defaultdict(Fraction)
        for (offset, before, level0, sleep0, queue0, was_full), weight in law.items():
            rate = Fraction(load.rate) * ((slot + 1 - offset) % load.period == 0) if load else 0
            for source, packet in ((0, 0), (0, 1), (1, 0), (1, 1)):
                chance = weight * Fraction(device.transitions[before][source])
                chance *= rate if packet else 1 - rate
                if not chance:
                    continue
                level, sleep = level0 - device.leak, sleep0 - 1
                if sleep0 == 0:
                    level += device.gains[1] if source else -device.cost
                    sleep = 0 if source else device.sleep_after_bad
                level = min(max(level, 0), device.capacity)
                full = level == device.capacity
                if full and not was_full:
                    totals["p_full"] += chance
                    totals["full_time"] += chance * (slot + 1)
                if full and device.stop_when_full:
                    continue
                queue = min(queue0 + packet, load.queue) if load else 0
                if level and queue and (load.reserve is None or level - load.cost >= load.reserve):
                    totals["packets_sent"] += chance * (level >= load.cost)
                    level, queue = max(level - load.cost, 0), queue - 1
                if level == 0:
                    totals["p_empty"] += chance
                    totals["empty_time"] += chance * (slot + 1)
                    totals["empty_square"] += chance * (slot + 1) ** 2
                else:
                    after[offset, source, level, sleep, queue, full or was_full] += chance
        law = after
    return totals


@st.composite
def devices(draw):
    capacity = draw(st.integers(2, 9))
    timing = draw(
        st.sampled_from(
            [
                {"rate": 0.25},
                {"period": 3},
                {"period": 3, "offset": None},
                {"period": 4, "offset": 1},
            ]
        )
    )
    load = Load(
        cost=draw(st.integers(0, 4)), reserve=draw(st.none() | st.integers(0, 3)), queue=2, **timing
    )
    return node(
        draw(chances),
        draw(chances),
        gain=draw(st.integers(0, 3)),
        cost=draw(st.integers(0, 2)),
        capacity=capacity,
        initial=draw(st.integers(1, capacity - 1)),
        leak=draw(st.sampled_from([0, 0, 1])),
        sleep_slots=draw(st.integers(0, 3)),
        start=draw(st.sampled_from(["good", "bad"])),
        stop_when_full=draw(st.booleans()),
        load=draw(st.sampled_from([load, load, None])),
    )


@given(devices(), st.integers(1, 12))
def test_a_finite_run_equals_rational_arithmetic(device, slots):
    hand, found = by_hand(device, slots), analysis.at_horizon(device, slots)
    every = analysis.by_initial(device, slots).loc[device.initial]
    for values in (found.values, every):
        for name in ("p_empty", "p_full", "packets_sent"):
            assert values[name] == close(float(hand[name]))
        for event in ("empty", "full"):
            chance = hand[f"p_{event}"]
            mean = float(hand[f"{event}_time"] / chance) if chance else math.nan
            assert values[f"mean_slots_to_{event}"] == pytest.approx(mean, nan_ok=True)
        if hand["p_empty"]:
            variance = (
                hand["empty_square"] / hand["p_empty"] - (hand["empty_time"] / hand["p_empty"]) ** 2
            )
            assert values["sd_slots_to_empty"] == pytest.approx(math.sqrt(variance), abs=1e-5)
    middle = found.distribution.set_index("slot").loc[slots // 2]
    assert middle["p_empty"] == close(float(by_hand(device, slots // 2)["p_empty"]))


@given(devices())
def test_no_end_is_the_limit_of_long_runs(device):
    endless = analysis.eventually(device)
    if endless["mean_slots_to_empty"] > 1e6:
        return
    long = analysis.at_horizon(device, 10**9).values
    for name in (
        "p_empty",
        "p_full",
        "mean_slots_to_empty",
        "mean_slots_to_full",
        "sd_slots_to_empty",
    ):
        assert long[name] == pytest.approx(
            endless[name], rel=1e-7, abs=1e-4 * ("sd" in name), nan_ok=True
        )
    if math.isinf(endless["packets_sent"]):
        assert long["packets_sent"] > 1e4
    else:
        assert long["packets_sent"] == close(endless["packets_sent"], 1e-7)


def test_the_papers_numbers():
    assert analysis.optimal_sleep(3 / 70, 0.1, 1, 1, 0.99).sleep_slots == 3
    good = analysis.by_initial(node(stop_when_full=True))
    bad = analysis.by_initial(node(stop_when_full=True, start="bad"))
    assert (good.p_empty < 5e-4).idxmax() == 18
    assert (bad.p_empty < 5e-4).idxmax() == 23
    assert good.p_empty[20] == close(1.8916660613e-4)
    assert good.mean_slots_to_full[20] == close(141.3488424)


def test_gamblers_ruin_at_zero_drift_on_100_000_levels():
    size = 100_000
    table = analysis.by_initial(node(0.5, 0.5, capacity=size, sleep_slots=0, stop_when_full=True))
    level = np.arange(1.0, size)
    np.testing.assert_allclose(table.p_full[1:size], level / size, rtol=1e-9)
    np.testing.assert_allclose(
        table.mean_slots_to_full[1:size], (size**2 - level**2) / 3, rtol=1e-9
    )


def test_chances_below_the_float_range_come_as_log10():
    # Independent slots, good three times in four: ruin from level k has chance 3 ** -k.
    values = analysis.eventually(
        node(0.25, 0.75, capacity=100_000, initial=50_000, sleep_slots=0, stop_when_full=True)
    )
    assert values["p_empty"] == 0
    assert values["log10_p_empty"] == pytest.approx(-50_000 * math.log10(3), abs=4e-10)
    assert values["mean_slots_to_empty"] == close(100_000)


def test_a_life_above_the_float_range_comes_as_log10():
    # The step down from the top takes 4 slots on average, and each lower one 3 times more, plus 4.
    values = analysis.eventually(node(0.25, 0.75, capacity=2000, initial=2000, sleep_slots=0))
    assert values["p_empty"] == 1
    assert values["log10_mean_slots_to_empty"] == close(2001 * math.log10(3), 1e-12)


def test_a_finite_risk_below_the_float_range_comes_as_log10_or_is_flagged():
    device = node(0.25, 0.75, capacity=1000, initial=1000, sleep_slots=0)
    values = analysis.at_horizon(device, 1000).values
    assert values["log10_p_empty"] == close(1000 * math.log10(0.25))
    assert values["mean_slots_to_empty"] == close(1000)
    assert "log10_p_empty" not in analysis.at_horizon(device, 999).values
    assert analysis.at_horizon(device, 10**9).too_small == ("p_empty",)


@pytest.mark.parametrize(
    ("device", "wanted"),
    [
        (node(0, 1), {"p_empty": 0, "p_endless": 1, "p_full": 1, "mean_slots_to_full": 80}),
        (
            node(1, 0),
            {"p_empty": 1, "mean_slots_to_empty": 77, "sd_slots_to_empty": 0, "p_full": 0},
        ),
        (node(1, 1, sleep_slots=0), {"p_empty": 0, "p_full": 0, "p_endless": 1}),
        (node(0, 0, start="bad"), {"p_empty": 1, "mean_slots_to_empty": 80}),
        (node(0, 1, load=Load(cost=1, period=2)), {"packets_sent": math.inf}),
        (node(initial=0), {"p_empty": 1, "mean_slots_to_empty": 0, "p_full": 0}),
        (
            node(initial=100, stop_when_full=True),
            {"p_empty": 0, "p_full": 1, "mean_slots_to_full": 0},
        ),
        (
            replace(node(0.1, 0.1, initial=90, stop_when_full=True), sleep_after_bad=None),
            {"p_empty": 0, "p_full": 0.9**10, "p_endless": 1 - 0.9**10},
        ),
    ],
)
def test_chains_that_are_never_absorbed_get_the_true_answer(device, wanted):
    values = analysis.eventually(device)
    assert {name: values[name] for name in wanted} == close(wanted)
    assert math.isnan(values["mean_slots_to_empty"]) == (values["p_empty"] == 0)


def test_a_chain_past_the_limits_is_refused():
    with pytest.raises(analysis.TooLarge):
        analysis.eventually(node(capacity=10**10))


@given(devices(), st.data())
def test_a_node_that_restarts_has_the_rates_of_a_long_run(device, data):
    device = dataclasses.replace(
        device,
        stop_when_full=False,
        restart_level=data.draw(st.integers(1, device.capacity)),
        trickle=(0, data.draw(st.integers(0, 3))),
    )
    endless, long = analysis.eventually(device), analysis.at_horizon(device, 10**12).values
    assert long["availability"] == pytest.approx(endless["availability"], abs=1e-5)
    assert long["packets_sent"] / 1e12 == pytest.approx(endless["packets_per_slot"], abs=1e-5)
    if endless["packets_per_slot"] > 0:
        assert endless["packets_sent"] == math.inf
    elif endless["packets_sent"] < 1e5:
        assert long["packets_sent"] == close(endless["packets_sent"], 1e-5)
    else:
        assert long["packets_sent"] > 1e4
