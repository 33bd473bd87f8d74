"""Budgets, rare events and exported chains."""

import re
from fractions import Fraction

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from scipy import sparse, stats

import netsim
from netsim.engines.simulate import Execution
from netsim.model.randomness import NEVER
from netsim.studies import budget_answers, rare
from tests.support import ALWAYS_ON, EXAMPLES, REFERENCE, close, plain, scenarios

EXAMPLE = EXAMPLES / "rate-budget.toml"


@pytest.fixture(autouse=True)
def short_confirmations(monkeypatch):
    monkeypatch.setattr(budget_answers, "CONFIRMING_WORK", 3e7)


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
        {"network": {"sinks": [{"id": "s", "position": [0, 0]}], "range": 2}}
    )
    found = netsim.budget(linked, 0.05, max_replications=20_000).summary["groups"]["sensors"]
    exact = netsim.budget(lone, 0.05).groups.value["sensors"]
    assert found["method"] == "simulation"
    assert exact <= found["value"] <= exact + 1


def test_a_network_budget_names_the_node_that_limits_it():
    scenario = netsim.load(EXAMPLES / "relay-bottleneck.toml", {"run.slots": 1000})
    for target in ({"risk": 0.1}, {"delivery": 0.9}):
        result = netsim.budget(scenario, max_replications=200, **target)
        found = result.summary["groups"]["cluster"]
        assert found["limiting"]["group"] == "relays"
        assert found["answer"]["verdict"] == "meets" != found["next_worse"]["verdict"]
        assert "budget" in netsim.plot(result)


def test_splitting_confirms_a_risk_of_3e_15():
    result = netsim.validate(REFERENCE / "rare-depletion.toml", rare=True)
    check = result.checks.set_index("quantity").loc["eventual.p_empty"]
    assert result.verdict == "agree"
    assert 0.8 * 3.5216e-15 < check.low < check.high < 1.2 * 3.5216e-15


@pytest.mark.parametrize(
    ("keys", "endless"),
    [
        ({"battery": {"capacity": 30, "initial": 22, "when_full": "stop"}}, True),
        (
            {"battery": {"capacity": 40}, "load": {"kind": "bernoulli", "rate": 0.02, "cost": 5}},
            False,
        ),
        (
            {
                "battery": {"capacity": 25},
                "load": {"kind": "periodic", "period": 9, "cost": 3, "offset": "random"},
            },
            False,
        ),
    ],
)
def test_the_intervals_of_splitting_cover_at_their_stated_rate(keys, endless, monkeypatch):
    monkeypatch.setattr(rare, "PILOT_COPIES", 100)
    scenario = netsim.load(plain({"slots": 40}, {"p": 0.1}, **keys))
    truth = netsim.exact(scenario).groups["eventual" if endless else "horizon"][
        "sensors", "p_empty"
    ]
    assert 0 < truth < 1e-3
    found = []
    for seed in range(80):
        seeded = scenario.with_changes({"run.seed": seed})
        found.append(
            rare.split(seeded, 0, NEVER if endless else 40, Execution(workers=1), 0.5, 20).chance()
        )
    assert sum(not each.low <= truth <= each.high for each in found) <= stats.binom.ppf(
        0.99, 80, 0.05
    )
    assert stats.ttest_1samp([each.mean for each in found], truth).pvalue > 0.001


def read_prism(text):
    """A step function for the PRISM file, by translating its expressions to Python."""

    def python(code):
        code = (
            re.sub(r"(?<![<>!])=", "==", code)
            .replace("&", " and ")
            .replace("|", " or ")
            .replace("!", " not ")
        )
        parts = [[]]
        for token in re.split(r"([()])", code):
            if token == "(":
                parts.append([])
            elif token == ")":
                inner = re.sub(
                    r"^(.*)\?(.*):(.*)$", r"(\2) if (\1) else (\3)", "".join(parts.pop())
                )
                parts[-1].append(f"({inner})")
            else:
                parts[-1].append(token)
        return compile("".join(parts[0]).strip(), "prism", "eval")

    formulas = {name: python(code) for name, code in re.findall(r"formula (\w+) = (.*);", text)}
    start = {name: eval(code.title()) for name, code in re.findall(r"(\w+) : .* init (\S+);", text)}
    commands = []
    for guard, body in re.findall(r"\[\] (!stopped.*?) ->(.*?);", text, re.DOTALL):
        branches = [line.strip(" +").split(" : ", 1) for line in body.strip().splitlines()]
        updates = [dict(part[1:-1].split("'=") for part in b.split(" & ")) for _, b in branches]
        chances = [
            Fraction(*map(Fraction, chance.split("/"))) if "/" in chance else Fraction(chance)
            for chance, _ in branches
        ]
        assert sum(chances) == 1
        commands.append(
            (
                python(guard),
                [
                    (float(c), {n: python(e) for n, e in u.items()})
                    for c, u in zip(chances, updates, strict=True)
                ],
            )
        )

    def step(state):
        scope = dict(state, false=False)
        for name, code in formulas.items():
            scope[name] = eval(code, scope)
        if scope["stopped"]:
            return [(1.0, state)]
        (branches,) = [branches for guard, branches in commands if eval(guard, scope)]
        return [(c, tuple(sorted((n, eval(e, scope)) for n, e in u.items()))) for c, u in branches]

    return tuple(sorted(start.items())), step


@given(scenarios())
def test_the_matrix_and_the_prism_file_give_the_exact_risk(scenario):
    scenario["nodes"], scenario["run"]["slots"] = {"g0": scenario["nodes"]["g0"]}, 9
    wanted = netsim.exact(scenario).groups.horizon["g0", "p_empty"]
    chain = netsim.export(scenario)
    np.testing.assert_allclose(chain.matrix.sum(axis=1), 1)
    first, step = read_prism(chain.prism())
    law, states, by_matrix, by_prism = chain.start, {first: 1.0}, 0, 0
    for _ in range(10):
        by_matrix += law[chain.states["empty"]].sum()
        law = (law * ~chain.states["empty"].to_numpy()) @ chain.matrix
        before, states = states, {}
        for state, weight in before.items():
            by_prism += weight * (dict(state)["level"] == 0)
            for chance, after in step(state) if dict(state)["level"] else ():
                states[after] = states.get(after, 0) + weight * chance
    assert (by_matrix, by_prism) == pytest.approx((wanted, wanted), abs=1e-12)


def test_the_export_command(cli, tmp_path):
    count = cli("export", REFERENCE / "no-load.toml", "--out", "chain", "--json").data["states"]
    assert sparse.load_npz(tmp_path / "chain" / "matrix.npz").shape == (count, count)
    assert pd.read_csv(tmp_path / "chain" / "states.csv").query("start > 0").level.tolist() == [20]
    assert (
        "different chains"
        in cli("export", EXAMPLES / "tv-tower.toml", "--out", "no", status=2).stderr
    )
    cli("export", EXAMPLES / "tv-tower.toml", "--node", 3, "--out", "three")


def test_the_mean_energy_is_in_the_scenarios_unit_whatever_the_answers_quantum(cli):
    half = ("--set", "nodes.sensors.battery.initial=50 %", "--set", "run.slots=1000")
    found = cli("budget", EXAMPLE, "--risk", "1.2%", "--solve", "capacity", *half, "--json").data
    assert found["risk"] == 0.012
    assert found["groups"]["sensors"]["value"] % 2 == 1  # so half of it needs a finer quantum
    assert found["groups"]["sensors"]["mean_energy"]["spending"] == 0.4
