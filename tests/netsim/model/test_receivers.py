"""What becomes of a packet at a relay that is poor or full, worked by hand."""

import pytest

from tests.support import ALWAYS_ON, plain, run_both


@pytest.mark.parametrize(
    ("level", "full", "retries", "fate", "paid"),
    [
        (4, False, 0, "dropped_dead", 4),
        (4, False, 1, "packets_queued", 4),  # the try failed, so the sender still has it
        (5, False, 1, "dropped_dead", 5),
        (5, True, 1, "dropped_dead", 5),
        (6, True, 1, "dropped_queue", 5),
        (6, False, 1, "packets_queued", 5),
    ],
)
def test_one_packet_to_a_relay_that_pays_5_to_receive(level, full, retries, fate, paid):
    network = {"sinks": [{"id": "s", "position": [0, 0]}], "range": 1, "retries": retries}
    load = {"kind": "periodic", "period": 1, "cost": 1, "queue": 1}
    scenario = plain(
        {"slots": 1, "replications": 1},
        ALWAYS_ON,
        network,
        count=None,
        positions=[[2, 0]],
        harvest={"gain": 0, "cost": 0},
        load=load,
    )
    scenario["nodes"]["relay"] = scenario["nodes"]["sensors"] | {
        "positions": [[1, 0]],
        "battery": {"capacity": 20, "initial": level},
        "radio": {"send_cost": 1, "receive_cost": 5},
        "load": load | {"reserve": 20} if full else None,  # the reserve holds its own packet back
    }
    nodes = run_both(scenario).nodes.set_index("group")
    leaf, relay = nodes.loc["sensors"], nodes.loc["relay"]
    assert (leaf.packets_created, leaf[fate]) == (1, 1)
    assert (relay.energy_received, relay.final_level) == (paid, level - paid)
    assert relay.dropped_dead == (full and level == paid)
