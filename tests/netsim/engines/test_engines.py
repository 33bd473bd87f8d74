"""Both engines give the same numbers, and those follow the rules of a slot."""

import dataclasses

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

import netsim
from netsim.model.randomness import derive, uniform, wait
from tests.support import ALWAYS_OFF, ALWAYS_ON, plain, run_both, scenarios


@given(scenarios(), st.integers(2, 5))
def test_workers_and_watching_change_nothing(scenario, workers):
    alone = netsim.run(scenario, workers=1, watch=[]).nodes
    pd.testing.assert_frame_equal(
        alone, netsim.run(scenario, workers=workers).nodes, check_exact=True
    )


@pytest.mark.filterwarnings("ignore:.*fork:DeprecationWarning")
def test_simpy_in_several_processes_changes_nothing():
    run_both(plain(tv={"shared": False}), workers=2)


def one(**keys):
    return run_both(plain(count=1, **keys), watch=["1"])


def levels(result):
    return result.levels.level.tolist()


def test_a_threshold_node_sleeps_after_each_failure():
    policy = {"kind": "threshold", "sleep_slots": 2}
    unseen = one(tv=ALWAYS_OFF, policy=policy, battery={"capacity": 9, "initial": 3})
    assert levels(unseen)[:9] == [3, 2, 2, 2, 1, 1, 1, 0, 0]
    assert unseen.nodes.slots_to_empty[0] == 7
    seen = one(
        tv=ALWAYS_OFF | {"start": "bad"}, policy=policy, battery={"capacity": 9, "initial": 3}
    )
    assert levels(seen)[:5] == [3, 3, 3, 2, 2]


def test_decimal_energies_add_exactly():
    row = one(
        tv=ALWAYS_ON,
        harvest={"gain": 0, "cost": 0},
        battery={"capacity": 1, "initial": 0.3},
        load={"kind": "periodic", "period": 2, "cost": 0.1},
    ).nodes.iloc[0]
    assert (row.packets_sent, row.energy_sent, row.slots_to_empty) == (3, 0.3, 6)


def test_a_packet_that_cannot_be_paid_empties_the_battery():
    row = one(tv=ALWAYS_ON, load={"kind": "periodic", "period": 2, "cost": 10}).nodes.iloc[0]
    assert (row.packets_sent, row.dropped_energy, row.energy_sent, row.slots_to_empty) == (
        0,
        1,
        7,
        2,
    )


def test_a_reserve_holds_packets_until_the_queue_overflows():
    load = {"kind": "periodic", "period": 1, "cost": 10, "reserve": 2, "queue": 3}
    row = one(run={"slots": 8}, tv=ALWAYS_ON, load=load).nodes.iloc[0]
    assert (row.packets_sent, row.dropped_queue, row.packets_queued, row.final_level) == (
        1,
        4,
        3,
        3,
    )


def test_a_full_battery_stops_the_node_before_it_sends():
    battery = {"capacity": 8, "initial": 5, "when_full": "stop"}
    row = one(
        tv=ALWAYS_ON, battery=battery, load={"kind": "periodic", "period": 3, "cost": 1}
    ).nodes.iloc[0]
    assert (row.slots_to_full, row.packets_created) == (3, 0)


def test_an_offset_shifts_the_packets():
    load = {"kind": "periodic", "period": 4, "offset": 1, "cost": 1}
    result = one(tv=ALWAYS_ON, harvest={"gain": 0, "cost": 0}, load=load)
    assert levels(result)[:7] == [5, 4, 4, 4, 4, 3, 3]


@pytest.mark.parametrize(("initial", "event"), [(0, "empty"), (20, "full")])
def test_a_battery_at_an_end_is_there_after_no_slots(initial, event):
    result = one(battery={"capacity": 20, "initial": initial})
    assert (result.nodes[f"slots_to_{event}"] == 0).all()


def test_a_survivor_is_censored():
    result = one(tv=ALWAYS_ON)
    assert result.nodes.slots_to_empty.isna().all()
    assert result.summary["groups"]["sensors"]["mean_slots_to_empty"]["mean"] is None
    assert result.groups.high["sensors", "p_empty"] == 0
    lucky = one(tv=ALWAYS_ON | {"p": 1e-9}, policy="bayes")  # no bound is known for a learner
    assert lucky.groups.high["sensors", "p_empty"] == pytest.approx(1 - 0.025 ** (1 / 20))


def test_nodes_on_one_source_are_one_sample():
    shared = netsim.run(plain(run={"replications": 1}, count=500))
    assert np.isnan(shared.groups.low["sensors", "p_empty"])
    assert "one replication allows no interval" in shared.notes[0]
    apart = netsim.run(plain(run={"replications": 1}, tv={"shared": False}, count=500))
    assert 0 < apart.groups.high["sensors", "p_empty"] < 0.3


@pytest.mark.parametrize("shared", [True, False])
def test_another_group_source_or_policy_leaves_the_paths_alone(shared):
    free = {"harvest": {"gain": 1, "cost": 0}, "battery": {"capacity": 999, "initial": 1}}
    first = plain(tv={"shared": shared}, policy="always", **free)
    second = plain(tv={"shared": shared}, policy="optimal", **free)
    second["sources"] = {"other": second["sources"]["tv"]} | second["sources"]
    second["nodes"] = {"more": plain()["nodes"]["sensors"]} | second["nodes"]
    harvests = [
        netsim.run(s).nodes.query("group == 'sensors'").energy_harvested for s in (first, second)
    ]
    assert harvests[0].tolist() == harvests[1].tolist()
    assert harvests[0].nunique() > 5


def test_streams_are_uniform_and_unrelated():
    draws = np.array([[uniform(derive(7, i), j) for j in range(200)] for i in range(200)])
    assert stats.kstest(draws.ravel(), "uniform").pvalue > 0.001
    for a, b in ((draws[1:], draws[:-1]), (draws[:, 1:], draws[:, :-1])):
        assert abs(np.corrcoef(a.ravel(), b.ravel())[0, 1]) < 3.3 / 200


def test_waits_use_an_accurate_logarithm():
    scale = -(2.0**52)
    for count in range(2000):
        assert wait(3, count, scale) == pytest.approx(
            np.log(uniform(3, count)) * scale, rel=2e-15, abs=2
        )


@dataclasses.dataclass
class Fixed:
    sleep: object

    def sleep_slots(self, seen):
        return 0 if seen.good else self.sleep


class Blinking:
    def spells(self, rng):
        while True:
            yield from [(True, 3), (False, 1)]


def test_a_users_policy_runs_on_simpy_and_matches_the_built_in_one():
    scenario = netsim.load(plain(tv={"start": "bad"}))
    own = netsim.run(scenario.with_policy("sensors", Fixed(1)))
    assert own.engine == "simpy"
    pd.testing.assert_frame_equal(own.nodes, netsim.run(scenario).nodes)


def test_a_users_policy_goes_with_its_group():
    both = plain()
    both["nodes"]["others"] = both["nodes"]["sensors"]
    scenario = netsim.load(both).with_policy("others", Fixed(1))
    assert netsim.run(scenario.with_changes({"nodes.others": None})).engine == "compiled"


def test_a_users_source_is_followed():
    scenario = netsim.load(plain(policy="always")).with_source("tv", Blinking())
    assert levels(netsim.run(scenario, watch=["1"]))[:6] == [5, 6, 7, 8, 7, 8]


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda s: netsim.run(s.with_policy("sensors", Fixed(-1))), "whole number"),
        (
            lambda s: netsim.run(s.with_policy("sensors", Fixed(1)), engine="compiled"),
            "Python objects",
        ),
        (lambda s: netsim.exact(s.with_source("tv", Blinking())), "source 'tv' is a Python object"),
        (lambda s: s.with_policy("sensor", Fixed(1)), "Did you mean 'sensors'"),
        (lambda s: s.with_policy("sensors", Fixed), "instance"),
    ],
)
def test_misuse_of_a_users_object_is_explained(call, message):
    with pytest.raises(netsim.InputError, match=message):
        call(netsim.load(plain()))
