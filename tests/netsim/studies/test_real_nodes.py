"""Nodes in microwatts and millijoules, alone and as relays: ranges against simulation."""

import numpy as np
import pytest

import netsim
from analysis.solvers.bounded import ranges
from analysis.solvers.question import Question
from netsim.studies.risk.reduction.node_classes import find_chains
from tests.support import CASES, QUICK, RESTARTING

SOURCE = {"kind": "gilbert-elliott", "good_fraction": 0.5, "mean_bad_slots": 3000, "shared": False}
DAYS = {"kind": "schedule", "shared": False} | {
    "phases": [{"length": "6 h", "good_fraction": g, "mean_bad_slots": 3000} for g in (0.7, 0.4)]
}
LOAD = {"kind": "periodic", "period": "5 min", "cost": "4.13 mJ"}
BATTERY = {"capacity": "60 mJ", "initial": "80 %", "leak": "1.37 uW"}


def node(source=SOURCE, network=None, replications=4000, **keys):
    group = {
        "count": 1,
        "source": "rf",
        "harvest": {"gain": "51.7 uW", "cost": "1.21 uJ"},
        "policy": {"kind": "threshold", "sleep_slots": 210},
        "battery": BATTERY,
        "load": LOAD,
    }
    run = {"duration": "3 day", "slot": "100 ms", "replications": replications}
    return {"run": run, "sources": {"rf": source}, "nodes": {"n": group | keys}, "network": network}


@pytest.mark.parametrize(
    "scenario",
    [
        node(load=LOAD | {"offset": "random"}),
        node(DAYS),
        node(
            load={"kind": "bernoulli", "rate": 3e-4, "cost": "4.13 mJ"},
            battery=BATTERY | RESTARTING,
        ),
        node(
            load=LOAD | {"reserve": "1.5 mJ", "queue": 3}, battery=BATTERY | {"capacity": "25 mJ"}
        ),
    ],
)
@pytest.mark.slow
def test_the_simulation_lies_in_a_narrow_range(scenario):
    result = netsim.validate(scenario)
    assert result.verdict == "agree"
    risk = result.checks.set_index("quantity").loc["p_empty"]
    assert (
        0
        < risk.exact_high - risk.exact_low
        < risk.exact / (2 if "reserve" in str(scenario) else 10)
    )
    levels = result.tables["final_level"]
    # A jump, as where full nodes have just paid for a packet, is blurred by a point of the curve.
    assert (levels.exact.shift(1, fill_value=0) - levels.simulated).max() < 0.04
    assert (levels.simulated - levels.exact.shift(-1, fill_value=1)).max() < 0.04


def test_a_wrong_battery_is_caught_by_the_range(monkeypatch):
    from netsim.studies.risk import chains

    believed = find_chains(netsim.load(node(battery=BATTERY | {"capacity": "66 mJ"})))
    monkeypatch.setattr(chains, "find_chains", lambda scenario, delayed: believed)
    assert netsim.validate(node(replications=20_000)).verdict == "disagree"


def test_a_small_reserve_and_a_fine_quantum_keep_their_meaning():
    kept = netsim.exact(CASES / "coarse-small-reserve.toml").summary["groups"]["a"]
    assert kept["bounds"]["horizon"]["p_empty"][1] < 1e-12
    assert kept["horizon"]["packets_sent"] == pytest.approx(16.2, rel=0.02)
    low, high = netsim.exact(CASES / "coarse-mean-life.toml").summary["groups"]["a"]["bounds"][
        "horizon"
    ]["mean_slots_to_empty"]
    assert low < 185.0 < high


def test_a_budget_is_on_the_safe_end_of_the_range():
    found = netsim.budget(node(), 0.01, solve="capacity").summary["groups"]["n"]
    assert found["answer"]["high"] <= 0.01 < found["next_worse"]["high"]
    assert found["value"] < 1.01 * found["next_worse"]["value"]
    assert (found["method"], found["confirmation"]["verdict"]) == ("approximate", "agree")


def test_one_run_decides_where_nothing_is_random():
    steady = node(
        {"kind": "gilbert-elliott", "p": 0, "q": 1, "start": "good"}, load=LOAD | {"cost": "20 mJ"}
    )
    # Each period takes 20 mJ and brings 300 s x 50.33 uW. The first spills at 60 mJ.
    periods = 2 + (60 - 20) // (20 - 15.099)
    horizon = netsim.exact(steady).summary["groups"]["n"]["horizon"]
    assert (horizon["p_empty"], horizon["mean_slots_to_empty"]) == (1, periods * 3000)
    assert set(netsim.budget(steady, 0.001).trials.replications) == {1}


SHORT = {"duration": "12 h", "slot": "100 ms"}
CHARGER = SOURCE | {"position": [0, 0, 2], "eirp": "3 W", "frequency": "915 MHz"}
RECTIFIER = {"cost": "0.2 uJ", "rectifier": {"kind": "constant", "efficiency": 0.4}}


def placed(distances):
    return node(CHARGER, count=None, positions=[[d, 0] for d in distances], harvest=RECTIFIER)


@pytest.mark.slow
def test_nodes_between_those_that_were_solved_lie_in_their_ranges(horizon_only):
    scenario = netsim.load(placed(np.linspace(3.7, 4, 60).tolist()))
    result, classes = netsim.exact(scenario), find_chains(scenario)[0]
    for at in (7, 43):
        truth = ranges.at_horizon(Question(classes[at].device, scenario.slots, ("empty",))).values[
            "p_empty"
        ]
        row = result.by_node.iloc[at]
        assert row.risk_low <= truth <= row.risk_high < 1.4 * row.risk_low
    assert "between two" in result.summary["groups"]["n"]["method"]["horizon"]


def test_the_weakest_charger_goes_with_the_square_of_the_distance():
    near, far = (
        netsim.budget(placed([1, d]) | {"run": SHORT}, 0.3, solve="eirp").groups.value["n"]
        for d in (2, 6)
    )
    assert far / near == pytest.approx((36 + 4) / (4 + 4), rel=0.01)


def test_a_search_that_no_power_can_end_stops_at_the_limit_of_the_counts():
    scenario = placed([1]) | {"run": {"duration": "1 day", "slot": "1 s", "quantum": "1e-15 J"}}
    scenario["nodes"]["n"] |= {"battery": {"capacity": "1 mJ"}, "load": LOAD}
    found = netsim.budget(scenario, 0.01, solve="eirp").summary["groups"]["n"]
    assert found["answer"] is None and found["untried"] and found["closest"]["p_empty"] > 0.99


@pytest.mark.slow
def test_the_floor_has_a_nodes_own_risk_where_it_stands(horizon_only):
    result = netsim.exact(placed([3.9]), floor=True)
    ring = result.floor.assign(away=lambda t: np.hypot(t.x, t.y)).sort_values("away")
    assert np.interp(3.9, ring.away, ring.p_empty) == pytest.approx(result.by_node.risk[0], rel=0.2)
    assert "map" in netsim.plot(result)


@pytest.mark.parametrize(
    "load", [LOAD | {"offset": "random"}, LOAD, {"kind": "bernoulli", "rate": 3e-4}]
)
def test_a_relays_range_holds_its_risk_with_retries_counted(load):
    network = {"sinks": [{"id": "sink", "position": [0, 0]}], "range": 1, "loss": 0.3, "retries": 2}
    radio = {"send_cost": "0.7 mJ", "receive_cost": "0.5 mJ"}
    keys = {"count": None, "load": load | {"cost": None}, "radio": radio}
    scenario = node(network=network, replications=1500, positions=[[1, 0]], **keys)
    scenario["run"]["duration"] = "1 day"
    immortal = {"positions": [[2, 0], [3, 0], [4, 0]], "battery": {"capacity": "100 J"}}
    scenario["nodes"]["others"] = scenario["nodes"]["n"] | immortal
    result = netsim.validate(scenario)
    first = result.checks.set_index("quantity").loc["p_first_death"]
    assert result.verdict != "disagree"
    assert first.verdict == "agree"
    # When in a period the packets come is not known with random offsets, and that costs width.
    assert first.exact_high < (4 if load.get("offset") else 1.25) * first.exact_low


def test_random_packets_with_a_reserve_get_a_range_within_a_tenth_that_a_simulation_meets():
    scenario = netsim.load(CASES / "wide-reserve.toml")
    found = netsim.exact(scenario, effort=QUICK).summary["groups"]["sensor"]
    low, high = found["bounds"]["horizon"]["p_empty"]
    assert high - low < found["horizon"]["p_empty"] / 10
    seen = netsim.run(scenario.with_changes({"run.replications": 400})).groups.loc["sensor"]
    assert seen.low["p_empty"] < low < high < seen.high["p_empty"]
