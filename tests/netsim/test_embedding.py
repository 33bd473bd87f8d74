"""netsim among a user's own objects: a SimPy environment, a graph, a DataFrame."""

import networkx
import pandas as pd
import pytest
import simpy

import netsim
from tests.support import ALWAYS_ON, EXAMPLES, plain

PLACES = pd.DataFrame({"id": ["gate", "a", "b"], "x": [0.0, 5, 10], "y": 0.0})
LOAD = {"kind": "periodic", "period": 10, "cost": 1}


def placed(positions, **network):
    scenario = plain(network={"sinks": ["gate"]} | network, positions=positions, load=LOAD)
    del scenario["nodes"]["sensors"]["count"]
    return scenario


@pytest.mark.parametrize("scenario", [plain(load=LOAD), placed(PLACES, range="6 m")])
def test_nodes_left_alone_end_as_they_do_in_a_run(scenario):
    env = simpy.Environment()
    deployment = netsim.Deployment(env, scenario, replication=3)
    env.run(200)
    rows = netsim.run(scenario).nodes.query("replication == 3 and node != 'gate'")
    nodes = [deployment.node(name) for name in rows["node"]]
    assert [node.level for node in nodes] == rows["final_level"].tolist()
    assert [node.packets_sent for node in nodes] == rows["packets_sent"].tolist()


@pytest.mark.parametrize("networked", [False, True])
def test_a_process_of_the_users_draws_energy(networked):
    scenario = placed(PLACES, range="6 m") if networked else plain()
    scenario["sources"]["tv"] |= ALWAYS_ON
    scenario["nodes"]["sensors"] |= {
        "load": None,
        "radio": {"send_cost": 1},
        "battery": {"capacity": 100, "initial": 5},
    }
    env, seen = simpy.Environment(), []
    node = netsim.Deployment(env, scenario).node("a" if networked else "1")

    def camera():
        while node.is_up:
            yield env.timeout(10)
            seen.append((node.level, node.draw(12)))

    env.process(camera())
    env.run(100)
    assert seen == [(15, True), (13, True), (11, False)]  # 10 gained and 12 drawn in each round
    assert node.level == 0 and not node.draw(1)


def test_a_bad_name_or_energy_is_refused():
    deployment = netsim.Deployment(simpy.Environment(), plain())
    with pytest.raises(netsim.InputError, match="no node"):
        deployment.node("99")
    for energy in (-1, "2 mW", float("nan")):
        with pytest.raises(netsim.InputError, match="draw"):
            deployment.node("1").draw(energy)


def test_positions_from_a_dataframe_or_a_graph_are_those_of_a_file(tmp_path):
    PLACES.to_csv(tmp_path / "places.csv", index=False)
    graph = networkx.path_graph(PLACES["id"])
    networkx.set_node_attributes(graph, PLACES.set_index("id").to_dict("index"))
    expected = netsim.run(placed(str(tmp_path / "places.csv"), range="6 m")).nodes
    for at, scenario in enumerate((placed(PLACES, range="6 m"), placed(graph))):
        result = netsim.run(scenario)
        pd.testing.assert_frame_equal(result.nodes, expected)
        folder = netsim.save(result, tmp_path / f"saved{at}")
        pd.testing.assert_frame_equal(netsim.run(folder / "scenario.toml").nodes, expected)


@pytest.mark.parametrize(("value", "verdict"), [(0.3828, "agree"), (0.2, "disagree")])
def test_expected_values_from_a_dataframe(value, verdict):
    expect = pd.DataFrame({"group": ["sensors"], "quantity": ["p_empty"], "value": [value]})
    assert netsim.validate(EXAMPLES / "rate-budget.toml", expect=expect).verdict == verdict
