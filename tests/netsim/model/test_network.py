"""Networks: by hand, against networkx and closed forms, and on both engines."""

import math

import networkx as nx
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

import netsim
from netsim.model.network.latency import LATENCY_BINS, latency_bin, longest_latency
from netsim.model.network.routes import first_routes, hop_weights, repair
from tests.support import (
    ALWAYS_ON,
    CASES,
    EXAMPLES,
    RESTARTING,
    networks,
    plain,
    run_both,
    scenarios,
)

RICH = {"capacity": 10**7, "initial": 10**6}
IDLE = {"gain": 0, "cost": 0}


def test_no_node_of_a_network_contradicts_the_chain_that_it_is_given():
    agreed = []

    @given(networks())
    def check(scenario):
        scenario["run"] |= {"replications": 400, "stop": "end"}
        for group in scenario["nodes"].values():
            group["policy"] = "optimal"
        try:
            result = netsim.validate(scenario, false_alarm=1e-6)
        except netsim.InputError as error:
            assert "no node has an exact chain" in str(error)
            return
        assert result.verdict != "disagree"
        agreed.append((result.checks.verdict == "agree").any())

    check()
    assert sum(agreed) >= 5


@given(scenarios())
def test_stopping_at_the_first_death_only_cuts_the_run_short(scenario):
    whole = netsim.run(scenario).nodes.groupby("replication").slots_to_empty.min()
    scenario["run"]["stop"] = "first-death"
    cut = run_both(scenario).nodes.groupby("replication")
    assert cut.slots_to_empty.min().equals(whole)
    assert cut.slots_run.max().tolist() == whole.fillna(scenario["run"]["slots"]).tolist()


@given(st.integers(0, 999), st.lists(st.sets(st.integers(2, 39), max_size=6), max_size=8))
def test_repaired_routes_equal_dijkstra_from_scratch(seed, flips):
    layout = {"kind": "uniform", "width": 30, "height": 30}
    links = {"kind": "budget", "power": "-40 dBm", "sensitivity": "-95 dBm"}
    net = {"sinks": ["1", "2"], "links": links, "routing": "transmissions"}
    scenario = netsim.load(
        plain({"seed": seed}, network=net, count=40, layout=layout, radio={"send_cost": 1})
    )
    graph = nx.convert_node_labels_to_integers(scenario.graph())
    routes = first_routes(scenario.links, np.ones(40))
    for flipped in map(list, [set(), *flips]):
        routes.up[flipped] ^= True
        routes.affected[: len(flipped)] = flipped
        repair(scenario.links, routes, len(flipped))
        alive = graph.subgraph(np.flatnonzero(routes.up).tolist())
        costs = nx.multi_source_dijkstra_path_length(
            alive, [0, 1], weight=lambda a, b, e: 1 / e["delivery"]
        )
        assert routes.cost.tolist() == pytest.approx([costs.get(n, math.inf) for n in range(40)])
        for node in set(costs) - {0, 1}:
            via = routes.parent[node]
            assert costs[node] == pytest.approx(costs[via] + 1 / graph[node][via]["delivery"])


def chain(slots, relay, sender=None, network=None, relays=([10, 0],)):
    """A sink at 0 m, relays at 10 m and a sender at 20 m, with no harvest."""
    net = {"sinks": [{"id": "sink", "position": [0, 0]}], "range": 11} | (network or {})
    scenario = plain(
        {"slots": slots, "replications": 1}, ALWAYS_ON, net, count=None, harvest=IDLE, battery=RICH
    )
    usual = scenario["nodes"].pop("sensors")
    load = {"kind": "periodic", "period": 5, "cost": 7}
    scenario["nodes"] = {
        "relay": usual
        | {"positions": list(relays), "radio": {"send_cost": 3, "receive_cost": 2}}
        | relay,
        "sender": usual | {"positions": [[20, 0]], "load": load} | (sender or {}),
    }
    result = run_both(scenario)
    return result, result.nodes.iloc[0], result.nodes.iloc[len(relays)]


def test_a_relay_pays_to_receive_and_forward_and_a_packet_moves_one_hop_a_slot():
    result, relay, sender = chain(20, {})
    assert (relay.energy_received, relay.energy_sent, relay.packets_relayed) == (8, 9, 3)
    assert (sender.energy_sent, sender.packets_delivered, sender.packets_queued) == (28, 3, 1)
    assert result.nodes.hops.tolist() == [1, 2, 0]
    assert result.summary["network"]["latency_slots"]["p99"] == 2
    assert result.summary["network"]["bottlenecks"][0]["group"] == "relay"


def test_a_relay_that_dies_loses_each_packet_once_and_cuts_the_sender_off():
    hoarding = {"send_cost": 3, "receive_cost": 2, "reserve": 50}
    result, relay, sender = chain(
        40, {"radio": hoarding, "battery": {"capacity": 99, "initial": 8}}
    )
    assert (relay.slots_to_empty, relay.packets_lost_here) == (20, 4)
    assert (sender.dropped_dead, sender.dropped_no_route, sender.packets_sent) == (4, 4, 4)
    assert result.summary["lifetime"]["mean_slots_to_partition"]["mean"] == 21


def test_a_full_relay_drops():
    radio = {"send_cost": 3, "reserve": 10**7, "queue": 2}
    _, relay, sender = chain(25, {"radio": radio})
    assert (sender.packets_queued, sender.dropped_queue, relay.energy_received) == (2, 3, 15)


def test_routes_move_when_a_relay_dies_and_come_back_when_it_returns():
    weak = {"battery": {"capacity": 99, "initial": 10}}
    result, _, sender = chain(26, weak, relays=([10, 0], [10, 1]))
    assert result.nodes.packets_relayed.tolist()[:2] == [2, 2]
    assert (sender.packets_delivered, sender.dropped_no_route) == (4, 1)
    slow = {"harvest": {"gain": 0.2, "cost": 0}, "battery": {"capacity": 10} | RESTARTING}
    _, relay, sender = chain(400, slow)
    assert relay.outages > 3
    assert sender.packets_delivered > relay.outages


def test_routing_by_energy_shares_the_work():
    pair = {"battery": {"capacity": 5000}}
    for way, wanted in (("hops", [199, 0]), ("energy", [100, 99])):
        network = {"routing": way, "reroute_period": 10}
        result, _, _ = chain(1000, pair, network=network, relays=([10, 0], [10, 1]))
        assert result.nodes.packets_relayed.tolist()[:2] == pytest.approx(wanted, abs=2)


def star(count, slots, **network):
    net = {"sinks": [{"id": "sink", "position": [0, 0]}], "range": 100} | network
    load = {"kind": "periodic", "period": network.pop("period", 1), "cost": 1}
    net.pop("period", None)
    layout = {"kind": "line", "spacing": 1}
    run = {"slots": slots, "replications": 1}
    return netsim.run(
        plain(run, ALWAYS_ON, net, count=count, layout=layout, battery=RICH, load=load)
    ).nodes


@pytest.mark.parametrize(("count", "chance"), [(2, 0.5), (10, 0.1), (10, 0.3)])
def test_slotted_aloha_has_its_closed_form_throughput(count, chance):
    nodes = star(count, 100_000, access={"kind": "aloha", "send_chance": chance, "max_backoff": 0})
    wanted = count * chance * (1 - chance) ** (count - 1)
    assert stats.binomtest(int(nodes.packets_delivered.sum()), 100_000, wanted).pvalue > 0.001


def test_back_off_parts_two_colliding_senders():
    # Both draw from 2, 4 and then 8 slots, so they collide to the end once in 64 times.
    nodes = star(2, 400_000, period=40, access="aloha")
    assert stats.binomtest(int(nodes.dropped_collision[0]), 10_000, 1 / 64).pvalue > 0.001
    assert (
        star(2, 400, period=40, access={"kind": "aloha", "max_backoff": 0}).packets_delivered.sum()
        == 0
    )


def test_retries_on_a_lossy_link_follow_the_geometric_law():
    sender = star(1, 100_000, period=5, loss=0.5, retries=2).iloc[0]
    assert stats.binomtest(int(sender.dropped_link), 20_000, 0.125).pvalue > 0.001
    assert sender.packets_sent / 20_000 == pytest.approx(1.75, abs=3.3 * (0.6875 / 20_000) ** 0.5)


def test_long_latencies_are_binned_to_a_fifth_of_a_percent():
    for slots in (1, 1023, 1024, 1025, 2047, 2048, 99_999, 10**12):
        assert slots <= longest_latency(latency_bin(slots)) <= slots * 1.002
    assert latency_bin(10**12) < LATENCY_BINS


def test_validation_checks_the_nodes_with_a_chain_and_explains_the_rest():
    load = {"kind": "periodic", "period": 20, "cost": 2}
    places = [[0, 0], [5, 0], [10, 0], [-5, 0], [90, 0]]
    net = {"sinks": ["1"], "range": 6}
    scenario = plain({"replications": 3000}, network=net, count=None, positions=places, load=load)
    result = netsim.validate(scenario)
    assert result.verdict == "agree"
    assert set(result.checks.query("against == 'exact'").node) == {"4", "5"}
    computed = netsim.exact(scenario)
    precision = computed.values.groupby("node").precision.first()
    assert precision.tolist() == ["approximate", "approximate", "exact", "exact"]
    assert any("node 2" in note and "simulated" in note for note in computed.notes)
    aloha = scenario | {"network": net | {"access": "aloha", "retries": 0}}
    reasons = {each["nodes"][0]: each["reason"] for each in netsim.exact(aloha).summary["skipped"]}
    assert "relay packets" in reasons["2"]


def test_restart_by_hand():
    # Up for 3 slots, then 4 slots at half of the gain to climb back to 4.
    scenario = plain(
        {"slots": 700},
        ALWAYS_ON,
        harvest={"gain": 2, "cost": 0},
        battery={"capacity": 8, "initial": 4} | RESTARTING,
        load={"kind": "periodic", "period": 1, "cost": 3.5},
    )
    row = run_both(scenario).nodes.iloc[0]
    assert (row.outages, row.slots_down, row.packets_sent, row.dropped_energy) == (
        100,
        400,
        200,
        100,
    )
    endless = netsim.exact(scenario).groups.eventual["sensors"]
    found = endless[["availability", "packets_per_slot", "outages_per_slot"]].tolist()
    assert found == pytest.approx([3 / 7, 2 / 7, 1 / 7])


def test_long_run_availability_and_throughput_match_a_long_simulation():
    load = {"kind": "periodic", "period": 7, "cost": 4, "offset": "random"}
    keys = {"battery": {"capacity": 20} | RESTARTING, "load": load}
    scenario = plain({"slots": 200_000, "replications": 10}, {"shared": False}, **keys)
    endless, nodes = netsim.exact(scenario).groups.eventual["sensors"], netsim.run(scenario).nodes
    for name, values in (
        ("availability", 200_000 - nodes.slots_down),
        ("packets_per_slot", nodes.packets_sent),
    ):
        assert stats.ttest_1samp(values / 200_000, endless[name]).pvalue > 0.001


def test_the_examples_give_a_map_and_name_their_weak_points(cli, tmp_path):
    printed = cli("run", EXAMPLES / "relay-bottleneck.toml", "--out", "out", "--all").stdout
    assert "mostly on relaying" in printed and "The busiest relays" in printed
    assert (tmp_path / "out" / "map.png").stat().st_size > 10_000
    fair = netsim.load(EXAMPLES / "relay-bottleneck.toml", {"network.routing": "energy"})
    risks = [
        r.groups["mean"]["relays", "p_empty"] for r in (netsim.open_result("out"), netsim.run(fair))
    ]
    assert risks[1] < risks[0] / 2


def test_the_map_draws_a_route_as_thick_as_the_nodes_that_use_it():
    line = {"count": 4, "layout": {"kind": "line", "spacing": 1}, "radio": {"send_cost": 1}}
    result = netsim.run(plain(network={"sinks": ["1"], "range": 1}, **line))
    routes = netsim.plot(result)["map"].axes[0].collections[0]
    assert [segment[:, 0].tolist() for segment in routes.get_segments()] == [[1, 0], [2, 1], [3, 2]]
    assert routes.get_linewidths() == pytest.approx([3.5, 2.5, 1.5])


def test_packets_that_a_dead_node_never_made_count_against_the_data_yield():
    # It pays for packets in slots 9 and 19, is empty then, and misses the other eight.
    scenario = plain(
        {"slots": 100},
        network={"sinks": [{"id": "s", "position": [0, 0]}], "range": 2},
        count=None,
        positions=[[1, 0]],
        harvest=IDLE,
        battery={"capacity": 10},
        load={"kind": "periodic", "period": 10, "cost": 5},
    )
    result = run_both(scenario)
    assert result.groups["mean"]["sensors"][["delivery_ratio", "data_yield"]].tolist() == [1, 0.2]
    for each in (scenario, scenario | {"network": None}):
        # Its two packets are nine in ten of those due only if no third falls within the run.
        period = netsim.budget(each, delivery=0.9, max_replications=2000).groups.value["sensors"]
        assert 34 <= period <= 48


@pytest.mark.parametrize("order", [1, -1])
def test_of_equal_hops_the_better_link_is_taken_in_either_order(order):
    scenario = netsim.load(CASES / "j-two-sinks.toml", {"run.slots": 500})
    sinks = scenario.to_dict()["network"]["sinks"][::order]
    result = netsim.run(scenario.with_changes({"network.sinks": sinks}))
    assert result.by_node.next_node[0] == "near"
    assert result.summary["network"]["delivery_ratio"]["mean"] == 1


def test_better_links_never_buy_a_longer_route():
    weights = hop_weights(np.array([1.0, 0.001, 0.5]), nodes=10)
    assert weights[0] < weights[2] < weights[1]
    assert 9 * weights[1] < 10 * weights[0]
    assert (hop_weights(np.full(4, 0.9), nodes=10) == 1).all()
