"""Scenarios on which a shortcut once gave an unsafe number. The truths are from simulation."""

from dataclasses import replace

import pytest
from scipy import stats

import netsim
from analysis.solvers import methods
from netsim.studies.risk import chains
from netsim.studies.risk.chains import ask
from netsim.studies.risk.reduction.node_classes import find_chains
from tests.support import CASES, EXAMPLES, QUICK, ROOT

pytestmark = pytest.mark.usefixtures("horizon_only")

UNSAFE, JOBS = CASES / "unsafe", ROOT / "benchmarks" / "jobs"


def worst_deaths(scenario, changes, runs):
    fresh = {"run.replications": runs, "run.seed": 77}
    nodes = netsim.run(netsim.load(scenario, changes | fresh)).nodes
    return nodes.slots_to_empty.notna().groupby(nodes.node, observed=True).sum().max()


@pytest.mark.parametrize(
    ("case", "group", "truth"),
    [
        ("reserve-burst", "relay", (0.108, 0.143)),
        ("mixed-periods", "relay", (0.35, 0.41)),
        ("reserve-over", "n", (0.005, 0.007)),
    ],
)
@pytest.mark.slow
def test_a_relays_range_holds_the_truth_with_and_without_a_simulation(case, group, truth):
    result = netsim.exact(UNSAFE / f"{case}.toml", effort=replace(QUICK, simulation=2e8))
    relay = result.by_node.query("group == @group").iloc[0]
    for name in ("p_empty", "risk"):
        assert relay[f"{name}_low"] <= truth[1] and truth[0] <= relay[f"{name}_high"]
    assert relay.p_empty_high < 2 * relay.p_empty_low + 0.02
    assert any("simulated" in note for note in result.notes)
    verdicts = netsim.validate(UNSAFE / f"{case}.toml").checks.verdict
    decided = truth[0] > 0.1  # the file's replications are too few for the small risk
    assert ("agree" in set(verdicts)) == decided and "disagree" not in set(verdicts)


@pytest.mark.parametrize(
    ("case", "truth"),
    [("offset", (0.183, 0.206)), ("backoff-range", (0.14, 0.16)), ("backoff-range2", (0.25, 0.27))],
)
@pytest.mark.slow
def test_a_lone_nodes_range_holds_the_truth(case, truth):
    scenario = netsim.load(UNSAFE / f"{case}.toml")
    question = ask(scenario, find_chains(scenario)[0][0].device, QUICK, wanted=("empty",))
    low, high = methods.solve(question).risk
    assert low <= truth[1] and truth[0] <= high < 4 * low


@pytest.mark.slow
def test_a_designs_risk_has_its_range_in_the_json_and_in_words(cli):
    words = ("policy", "--scenario", UNSAFE / "policy-zero.toml")
    own = cli(*words, "--json").data["compared"][0]
    assert own["p_empty_low"] < 0.827 < own["p_empty_high"] < 1.3 * own["p_empty_low"]
    assert cli(*words).stdout.splitlines()[0].count(" to ") == 3


@pytest.mark.parametrize("case", ["two-nodes", "strong-node"])
@pytest.mark.slow
def test_a_budget_holds_for_every_node(case):
    scenario = UNSAFE / f"{case}.toml"
    found = netsim.budget(scenario, 0.001, solve="capacity").summary["groups"]["n"]
    assert found["limiting"]["node"] == "1"
    assert found["confirmation"]["nodes"] == netsim.load(scenario).node_count
    assert found["p_empty_low"] < found["p_empty"] < found["p_empty_high"] <= 0.001
    deaths = worst_deaths(scenario, {found["key"]: found["answer"]["written"]}, 3000)
    assert deaths <= stats.binom.ppf(0.999, 3000, 0.001)


@pytest.mark.slow
def test_the_order_of_the_sources_changes_no_budget():
    swapped = netsim.load(UNSAFE / "two-nodes.toml", {"nodes.n.source": ["patchy", "steady"]})
    value = netsim.budget(swapped, 0.001, solve="capacity").groups.value["n"]
    assert value == pytest.approx(0.157, rel=0.01)


@pytest.mark.parametrize("aim", [{"risk": 0.1}, {"delivery": 0.95}])
@pytest.mark.slow
def test_a_value_that_the_simulation_refutes_is_never_the_answer(aim, monkeypatch):
    def hopeful(scenario, delayed):
        classes, skipped = find_chains(scenario, delayed=delayed)
        twice = [2 * alike.device.capacity for alike in classes]
        return [
            replace(alike, device=replace(alike.device, capacity=size, initial=size))
            for alike, size in zip(classes, twice, strict=True)
        ], skipped

    scenario = netsim.load(UNSAFE / "strong-node.toml", {"nodes.n.positions": [[2, 0]]})
    right = netsim.budget(scenario, solve="capacity", **aim).groups.value["n"]
    monkeypatch.setattr(chains, "find_chains", hopeful)
    result = netsim.budget(scenario, solve="capacity", **aim)
    assert any("refuted" in note for note in result.notes)
    assert result.groups.method["n"] == "simulation"
    assert 0.98 * right < result.groups.value["n"] < 1.25 * right


@pytest.mark.slow
def test_a_delivery_is_confirmed_as_a_delivery():
    result = netsim.budget(EXAMPLES / "lora-capacitor.toml", delivery=0.95, solve="capacitance")
    check = result.summary["groups"]["tags"]["confirmation"]
    assert check["data_yield_low"] < 0.953 < check["data_yield_high"]
    assert check["verdict"] == "agree"


@pytest.mark.slow
def test_a_relays_budget_is_safe_and_within_5_percent_of_the_least():
    scenario = UNSAFE / "line-of-four.toml"
    watts = netsim.budget(scenario, 0.05, solve="eirp").groups.value["n"]
    at, below = (
        worst_deaths(scenario, {"sources.charger.eirp": f"{share * watts} W"}, 4000)
        for share in (1, 0.95)
    )
    assert at <= stats.binom.ppf(0.999, 4000, 0.05)
    assert below > 4000 * 0.05


def test_a_moving_off_level_or_a_network_is_not_called_monotone():
    def grounds(path, changes):
        result = netsim.budget(
            netsim.load(path, changes), 0.2, solve="capacity", max_replications=50
        )
        return result.summary["groups"]["n"]["monotone_because"]

    lone = {"nodes.n.positions": [[2, 0]]}
    assert grounds(UNSAFE / "strong-node.toml", lone)
    assert not grounds(UNSAFE / "strong-node.toml", lone | {"nodes.n.battery.off_level": "10 %"})
    assert not grounds(UNSAFE / "line-of-four.toml", {"nodes.n.positions": [[5, 0], [10, 0]]})


def test_eight_chargers_get_bounds_and_no_value(cli):
    changes = ("--set", "nodes.tags.positions=[[15, 10]]")
    group = cli("exact", JOBS / "eight-chargers.toml", *changes, "--json").data["groups"]["tags"]
    assert (group["precision"]["horizon"], group["horizon"]["p_empty"]) == ("bounds", None)
    assert group["bounds"]["horizon"]["p_empty"][1] < 0.01


def test_round_numbers_do_not_lead_into_a_slow_exact_chain():
    for name in ("slow-round", "slow-budget"):
        scenario = netsim.load(JOBS / f"{name}.toml")
        classes = find_chains(scenario)[0]
        assert not methods.exact_methods(
            ask(scenario, classes[-1].device, replace(QUICK, among=len(classes)))
        )
