"""Runs that are nearly deterministic, where smooth polynomials would give a sure wrong answer."""

from dataclasses import replace

import pytest

import netsim
from analysis.solvers import methods
from analysis.solvers.bounded import ranges
from netsim.studies.risk import chains as answers
from netsim.studies.risk import checking as simulated
from netsim.studies.risk.reduction.node_classes import find_chains
from tests.support import QUICK

pytestmark = pytest.mark.usefixtures("horizon_only")

DARK = {"p": 1, "q": 0}


def node(slots, source, capacity, cost="2.001 uJ", leak="1 nW", gain="10.003 uJ", sleep=0):
    group = {
        "count": 1,
        "source": "s",
        "harvest": {"gain": gain, "cost": cost},
        "policy": {"kind": "threshold", "sleep_slots": sleep},
        "battery": {"capacity": capacity, "leak": leak},
    }
    run = {"slots": slots, "slot": "1 s"}
    return netsim.load({"run": run, "sources": {"s": source}, "nodes": {"n": group}})


def schedule(*phases):
    return {"kind": "schedule", "phases": [{"length": n} | chances for n, chances in phases]}


def by_chain(scenario):
    device = find_chains(scenario)[0][0].device
    return methods.solve(
        answers.ask(scenario, device, replace(QUICK, among=40), wanted=("empty",))
    ).risk


NIGHTS = schedule((43_200, {"p": 0.01, "q": 0.1}), (43_200, DARK))  # each takes 86.49 mJ
RARE = schedule(
    (43_199, {"p": 0.01, "q": 0.1}), (1, {"p": 1e-5, "q": 1 - 1e-5}), (43_200, {"p": 0, "q": 0})
)
FLICKER = {"kind": "gilbert-elliott", "good_fraction": 0.5, "mean_bad_slots": 2}


@pytest.mark.parametrize(
    ("scenario", "truth"),
    [
        (node(259_200, NIGHTS, "86.3 mJ"), 1.0),
        (node(259_200, NIGHTS, "86.6 mJ"), 0.009),
        (node(86_400, RARE, "86.3 mJ"), 1e-5),
        (node(20_040, FLICKER, "20 mJ", "0.1 uJ", "1 uW", "0.101 uJ"), 0.983),
    ],
)
def test_a_battery_that_ends_with_the_night_or_the_run_gets_no_narrow_range(scenario, truth):
    low, high = by_chain(scenario)
    assert low <= truth <= high <= 120 * truth


def test_a_battery_well_above_a_night_is_still_shown_to_be_safe():
    assert by_chain(node(259_200, NIGHTS, "300 mJ"))[1] < 1e-6


@pytest.mark.parametrize("sleep", [7, 199])
def test_a_sleep_in_step_with_the_schedule_always_wakes_in_the_dark(sleep):
    half = (sleep + 1) // 2
    source = schedule((half, {"p": 0.001, "q": 0.999}), (half, DARK))
    assert by_chain(node(15_000, source, "1.0007 mJ", "0.5 uJ", "0.1 uW", sleep=sleep))[1] == 1


def test_a_simulation_refutes_a_wrong_range_and_takes_its_place(monkeypatch):
    scenario = node(3000, FLICKER | {"mean_bad_slots": 50}, "0.5003 mJ")
    truth = netsim.exact(scenario).groups.horizon["n", "p_empty"]

    def hopeful(question):
        device = replace(question.device, capacity=10**6, initial=10**6)
        return ranges.at_horizon(replace(question, device=device))

    monkeypatch.setattr(answers.methods, "solve", lambda question, *_: hopeful(question))
    monkeypatch.setattr(answers.methods, "exact_methods", lambda question: [])
    result = netsim.exact(scenario)
    low, high = result.summary["groups"]["n"]["bounds"]["horizon"]["p_empty"]
    assert low < truth < high < 1.3 * low
    assert simulated.REFUTED in " ".join(result.notes)


def test_a_node_that_resistive_charging_can_trap_is_simulated():
    battery = {"capacitance": "22.17 uF", "capacity": "3.3 V", "off_level": "1.2 V"}
    battery |= {"leak": "0.0125 uW", "when_empty": "restart", "restart_level": "52 %"}
    changes = {"battery": battery, "harvest.charging": "resistive"}
    changes["load"] = {"kind": "periodic", "period": 211, "cost": "3.52 uJ"}
    lone = node(8000, FLICKER | {"mean_bad_slots": 362}, "1 mJ", "178 nJ", gain="1.277 uJ", sleep=9)
    scenario = lone.with_changes({f"nodes.n.{key}": value for key, value in changes.items()})
    group = netsim.exact(scenario).summary["groups"]["n"]
    low, high = group["bounds"]["horizon"]["availability"]
    seen = netsim.run(scenario.with_changes({"run.seed": 5})).summary["groups"]["n"]["availability"]
    assert group["method"]["horizon"] == "simulation"
    assert low <= seen["high"] and seen["low"] <= high
