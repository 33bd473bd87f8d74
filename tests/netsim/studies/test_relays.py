"""The two lone nodes that enclose a relay, against its simulation among immortal others."""

import numpy as np
import pytest
from scipy import stats

import netsim
from netsim.studies.risk.chains import ask, bracketed
from netsim.studies.risk.reduction.node_classes import find_chains
from tests.support import QUICK, plain

pytestmark = pytest.mark.usefixtures("horizon_only")

RUNS = 3000


def mesh(seed):
    rng = np.random.default_rng(seed)

    def one(*options):
        return options[rng.integers(len(options))]

    def load():
        timed = {"kind": "periodic", "period": one(40, 40, 80), "offset": one(0, 0, 7, "random")}
        held = {"reserve": 9} if rng.random() < 0.15 else {}
        return one(timed, timed, timed, {"kind": "bernoulli", "rate": 0.01}) | held

    network = {"sinks": [{"id": "s", "position": [0, 0]}], "range": 1.2}
    scenario = plain(
        {"slots": 800, "replications": RUNS, "seed": seed},
        {"p": 0.03, "q": 0.04, "shared": False},
        network | {"loss": one(0, 0.2), "retries": one(0, 2)},
        count=None,
        positions=[[1, 0]],
        harvest={"gain": 3, "cost": 1},
        battery={"capacity": 1000 * one(90, 130) + 1, "initial": one("100 %", "60 %")},
        load=load() | {"queue": one(2, 8)},
        radio={"send_cost": 4000, "receive_cost": 2000},
    )
    relay = scenario["nodes"]["sensors"] | {"harvest": {"gain": 3000, "cost": 1000}}
    places = one([[2, 0]], [[2, 0], [3, 0]], [[2, 0], [2, 0.1], [2, -0.1]])
    others = relay | {"positions": places, "battery": {"capacity": 10**9}, "load": load()}
    return netsim.load(scenario | {"nodes": {"relay": relay, "others": others}})


def bracket_of(scenario):
    relay = find_chains(scenario)[0][0]
    return bracketed(relay.bracket, ask(scenario, relay.device, QUICK)).risk


@pytest.mark.parametrize("seed", range(16))
def test_a_relay_lies_between_its_two_lone_nodes(seed):
    scenario = mesh(seed)
    low, high = bracket_of(scenario)
    deaths = netsim.run(scenario).nodes.query("group == 'relay'").slots_to_empty.notna().sum()
    assert stats.binom.ppf(1e-4, RUNS, low) <= deaths <= stats.binom.isf(1e-4, RUNS, high)


def test_packets_that_come_together_leave_a_narrow_range():
    together = {"kind": "periodic", "period": 80}
    changes = {"nodes.relay.load": together, "nodes.others.load": together, "network.loss": 0}
    changes |= {"nodes.relay.battery.capacity": 40_001, "nodes.relay.harvest.gain": 1500}
    scenario = mesh(0).with_changes(changes | {"nodes.others.positions": [[2, 0]]})
    low, high = bracket_of(scenario)
    assert 0 < low < high < 1.5 * low
