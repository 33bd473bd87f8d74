"""Budgets, rare events and exported chains."""

import pytest

import netsim
from tests.support import ALWAYS_ON, EXAMPLES, REFERENCE, close, plain

EXAMPLE = EXAMPLES / "rate-budget.toml"


def risk(scenario, **changes):
    changes = {f"nodes.sensors.{key.replace('_', '.')}": value for key, value in changes.items()}
    return netsim.exact(netsim.load(scenario, changes)).groups.horizon["sensors", "p_empty"]


def test_the_papers_safe_rate_empties_38_percent():
    assert risk(EXAMPLE) == pytest.approx(0.3828007, abs=5e-8)


def test_the_shortest_period(cli, tmp_path):
    words = (
        "budget",
        EXAMPLE,
        "--risk",
        0.01,
        "--set",
        "sources.ambient.p=0.04",
        "--out",
        "out",
        "--json",
    )
    found = cli(*words).data["groups"]["sensors"]
    assert (found["value"], found["next_worse"]["value"], found["untried"]) == (148, 147, 0)
    assert found["p_empty"] == pytest.approx(0.0096569784, abs=1e-10)
    assert risk(tmp_path / "out" / "scenario.toml", load_period=146) == pytest.approx(
        0.0108161577, abs=1e-10
    )
    assert found["confirmation"]["verdict"] == "agree"
    assert found["mean_energy"]["limit"] == pytest.approx(68.2, abs=0.05)
    assert (tmp_path / "out" / "budget.png").exists()


SMALL = plain(
    battery={"capacity": 30, "initial": 15},
    load={"kind": "periodic", "period": 12, "cost": 4},
    tv={"p": 0.1},
)


@pytest.mark.parametrize(
    ("solve", "key", "values", "target"),
    [
        ("period", "load_period", range(1, 40), 0.02),
        ("reserve", "load_reserve", range(27), 0.02),
        ("initial", "battery_initial", range(1, 31), 0.05),
        ("capacity", "battery_capacity", range(15, 60), 0.1),
    ],
)
def test_the_answer_is_the_first_that_meets_the_risk(solve, key, values, target):
    wanted = next(value for value in values if risk(SMALL, **{key: value}) <= target)
    assert wanted > values[0]
    assert netsim.budget(SMALL, target, solve=solve).groups.value["sensors"] == wanted


def test_the_highest_rate_has_four_digits():
    found = netsim.budget(REFERENCE / "random-load.toml", 0.01).summary["groups"]["sensors"]
    at, above = (
        risk(REFERENCE / "random-load.toml", load_rate=found["value"] + step) for step in (0, 1e-6)
    )
    assert found["p_empty"] == close(at)
    assert at <= 0.01 < above


def test_a_risk_that_is_not_monotone_is_not_taken_for_it():
    # The source runs good, good, bad, and only a packet in the first of the three can be survived.
    # Period 3 always hits that slot; periods 4 and 5 do not.
    cycle = {
        "kind": "markov",
        "transitions": [[0, 1, 0], [0, 0, 1], [1, 0, 0]],
        "good": [True, True, False],
    }
    load = {"kind": "periodic", "period": 5, "offset": 1, "cost": 8}
    scenario = plain(
        {"slots": 60},
        policy="always",
        harvest={"gain": 10, "cost": 3},
        battery={"capacity": 10},
        load=load,
    )
    scenario["sources"]["tv"] = cycle | {"start": 3}
    result = netsim.budget(scenario, 0.01)
    assert result.groups.value["sensors"] == 3
    assert "not monotone: period 4, 5" in result.notes[0]


def test_nothing_and_everything_are_said_plainly(cli):
    assert (
        "No initial charge of 'sensors' keeps"
        in cli("budget", EXAMPLE, "--risk", 0.01, "--solve", "initial").stdout
    )
    free = plain(tv=ALWAYS_ON, load={"kind": "bernoulli", "rate": 0.1, "cost": 1})
    found = netsim.budget(free, 0.01).groups.loc["sensors"]
    assert (found.outcome, found.value) == ("everything meets", 1)


@pytest.mark.parametrize(
    ("words", "message"),
    [
        (["--risk", 5], "1 % is 0.01"),
        ([], "no target"),
        (["--risk", 0.1, "--solve", "rate"], "bernoulli"),
        (["--risk", 0.1, "--solve", "capcity"], "'capacity'?"),
    ],
)
def test_bad_questions_are_refused(cli, words, message):
    assert message in cli("budget", EXAMPLE, *words, status=2).stderr


def test_a_search_by_simulation_is_safe_and_near_the_exact_answer():
    lone = netsim.load(SMALL, {"nodes.sensors.positions": [[1, 0]]})
    linked = lone.with_changes(
        {"network": {"sinks": [{"id": "s", "position": [0, 0]}], "range": 2, "access": "aloha"}}
    )
    found = netsim.budget(linked, 0.05, max_replications=20_000).summary["groups"]["sensors"]
    exact = netsim.budget(lone, 0.05).groups.value["sensors"]
    assert found["method"] == "simulation"
    assert exact <= found["value"] <= exact + 1


@pytest.mark.slow
def test_a_network_budget_names_the_node_that_limits_it():
    scenario = netsim.load(EXAMPLES / "relay-bottleneck.toml", {"run.slots": 1000})
    for target in ({"risk": 0.1}, {"delivery": 0.9}):
        result = netsim.budget(scenario, max_replications=200, **target)
        found = result.summary["groups"]["cluster"]
        assert found["limiting"]["group"] == "relays"
        assert found["answer"]["verdict"] == "meets" != found["next_worse"]["verdict"]
        assert "budget" in netsim.plot(result)


def test_the_mean_energy_is_in_the_scenarios_unit_whatever_the_answers_quantum(cli):
    half = ("--set", "nodes.sensors.battery.initial=50 %", "--set", "run.slots=1000")
    found = cli("budget", EXAMPLE, "--risk", "1.2%", "--solve", "capacity", *half, "--json").data
    assert found["risk"] == 0.012
    assert found["groups"]["sensors"]["value"] % 2 == 1  # so half of it needs a finer quantum
    assert found["groups"]["sensors"]["mean_energy"]["spending"] == 0.4
