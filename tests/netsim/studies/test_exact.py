"""Ten cases whose answers were computed elsewhere, with 120 digits."""

import json

import pytest

import netsim
from tests.support import CASES, REFERENCE, close

EXPECTED = json.loads((REFERENCE / "expected.json").read_text())


@pytest.mark.parametrize("case", EXPECTED)
def test_exact_gives_the_reference_values(case, cli):
    found = cli("exact", REFERENCE / f"{case}.toml", "--json").data["groups"]["sensors"]
    for part, values in EXPECTED[case].items():
        assert {name: found[part][name] for name in values} == close(values)


@pytest.mark.parametrize("case", EXPECTED)
def test_the_simulation_agrees_wherever_there_are_events_enough(case):
    too_rare = 0 < EXPECTED[case]["horizon"]["p_empty"] < 1e-3
    verdict = netsim.validate(REFERENCE / f"{case}.toml").verdict
    assert verdict == ("inconclusive" if too_rare else "agree")


DEARER = {
    "nodes.a.load": {"kind": "periodic", "period": 3, "cost": 26},
    "nodes.a.battery.capacity": 80,
    "nodes.a.battery.initial": 80,
    "nodes.a.battery.restart_level": 40,
}


@pytest.mark.parametrize("changes", [{}, DEARER])
def test_a_node_that_restarts_sends_for_ever(changes):
    found = netsim.exact(netsim.load(CASES / "endless-packets.toml", changes))
    endless = found.summary["groups"]["a"]["eventual"]
    assert endless["packets_sent"] is None
    assert endless["packets_per_slot"] > 0


def test_a_leaf_behind_a_dying_relay_is_not_said_to_die():
    leaf = netsim.exact(CASES / "exact-behind-dead-relay.toml").summary["groups"]["leaf"]
    assert leaf["horizon"]["p_empty"] is None
    assert leaf["bounds"]["horizon"]["p_empty"][0] == 0  # which is the truth
    assert leaf["horizon"]["p_empty_routes_intact"] > 0.999
