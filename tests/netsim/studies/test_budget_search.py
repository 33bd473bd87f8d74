"""A budget's answer is the true best, or says what was not tried."""

import functools

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import analysis
import netsim
from analysis.numerics.effort import Effort
from netsim.studies.risk.reduction.node_classes import find_chains
from tests.support import CASES, RESTARTING, plain

ANSWERS_ONLY = Effort(checking=0, spare=0.3)


def finding(name, changes=None, **question):
    result = netsim.budget(netsim.load(CASES / f"{name}.toml", changes), **question)
    return result.summary["groups"]["a"]


@pytest.mark.parametrize(
    ("name", "changes", "question", "best"),
    [
        ("dying-delivery-budget", {}, {"solve": "capacity", "delivery": 0.8}, 59),
        ("restart-delivery-budget", {}, {"delivery": 0.88}, 106),
        ("reserve-window-budget", {}, {"solve": "reserve", "risk": 2e-4, "delivery": 0.96}, 24),
        (
            "reserve-window-budget",
            {"nodes.a.load.reserve": 60},
            {"solve": "reserve", "risk": 0.01, "delivery": 0.95},
            12,
        ),
        ("last-packet-budget", {}, {"delivery": 0.95, "max_replications": 1000}, 1),
        (
            "last-packet-budget",
            {"nodes.a.load.period": 500},
            {"delivery": 0.95, "max_replications": 1000},
            1,
        ),
        *(
            (
                "budget-in-whole-quanta",
                {"nodes.a.battery.capacity": start},
                {"solve": "capacity", "risk": 0.01},
                51,
            )
            for start in (10, 100, 101, 100.5)
        ),
    ],
)
def test_answers_known_from_every_value(name, changes, question, best):
    found = finding(name, changes, effort=Effort(checking=0), **question)
    assert (found["value"], found["untried"]) == (best, 0)


def test_a_simulated_delivery_counts_the_packets_that_a_dead_node_missed():
    # A learner that may not sleep always harvests, but has no chain. The true best is 59.
    learner = {"nodes.a.policy": {"kind": "random-sampling", "max_sleep": 0}}
    found = finding(
        "dying-delivery-budget",
        learner,
        solve="capacity",
        delivery=0.8,
        max_replications=2000,
        effort=ANSWERS_ONLY,
    )
    assert found["method"] == "simulation"
    assert 59 <= found["value"] <= 66
    assert found["untried"] > 0


VALUES = {
    "period": ("load.period", range(1, 25)),
    "reserve": ("load.reserve", range(10)),
    "initial": ("battery.initial", range(1, 13)),
    "capacity": ("battery.capacity", range(1, 40)),
    "rate": ("load.rate", [n / 20 for n in range(20, 0, -1)]),
}


@st.composite
def small_scenarios(draw, solve):
    timings = [{"kind": "bernoulli", "rate": 0.3}] * (solve != "period")
    timings += [
        {"kind": "periodic", "period": 5, "offset": offset} for offset in (0, 2) if solve != "rate"
    ]
    reserve = draw(st.sampled_from([None, None, 1]))
    battery = {"capacity": 12, "initial": draw(st.sampled_from(["100 %", "50 %"]))}
    return plain(
        {"slots": 24},
        {"p": draw(st.sampled_from([0.05, 0.2, 0.9])), "q": draw(st.sampled_from([0.3, 0.9]))},
        count=1,
        harvest={"gain": draw(st.sampled_from([2, 4])), "cost": 1},
        battery=battery | draw(st.sampled_from([{}, {}, RESTARTING])),
        load=draw(st.sampled_from(timings)) | {"cost": 3, "reserve": reserve, "queue": 1},
    )


@pytest.mark.parametrize("solve", VALUES)
@settings(max_examples=max(settings().max_examples // 10, 1))
@given(data=st.data())
def test_every_solve_equals_brute_force(solve, data):
    scenario = netsim.load(data.draw(small_scenarios(solve)))
    key, values = VALUES[solve]

    @functools.cache
    def measured(value):
        changed = scenario.with_changes({f"nodes.sensors.{key}": value})
        load = changed.settings.nodes["sensors"].load
        found = analysis.at_horizon(find_chains(changed)[0][0].device, 24).values
        if load.kind == "bernoulli":
            due = 24 * load.rate
        else:
            due = sum((slot + 1 - load.offset) % load.period == 0 for slot in range(24))
        return found["p_empty"], found["packets_sent"] / due

    # Targets just short of what some value achieves, so that narrow windows are common.
    risk, share = measured(data.draw(st.sampled_from(values)))
    risk, share = min(risk * 1.001 + 1e-9, 0.99), min(max(share * 0.999, 0.01), 0.999)
    for aims in ({"risk": risk}, {"delivery": share}, {"risk": risk, "delivery": share}):

        def meets(value, aims=aims):
            chance, delivered = measured(value)
            return chance <= aims.get("risk", 1) and delivered >= aims.get("delivery", 0)

        best = next(filter(meets, values), None)
        found = netsim.budget(scenario, solve=solve, effort=ANSWERS_ONLY, **aims).summary["groups"][
            "sensors"
        ]
        assert found["value"] is None or meets(found["value"])
        if best is not None:
            assert found["value"] >= best if solve == "rate" else found["value"] == best
