"""Uncertain inputs reach the risk and the budget, as brute force and closed forms say."""

import json
import math

import numpy as np
import pytest
import tomli_w
from scipy import stats

import netsim
from netsim.output.views import view_of
from tests.support import ALWAYS_ON, QUICK, plain

GAIN, CAPACITY, P = "nodes.sensors.harvest.gain", "nodes.sensors.battery.capacity", "sources.tv.p"
LEAK, COST = "nodes.sensors.battery.leak", "nodes.sensors.load.cost"
FITTED = {"p": 0.02, "q": 0.1, "spells_seen": {"bad": 12, "good": 12}}
NETWORK = {"sinks": [{"id": "sink", "position": [0, 0]}], "range": 1.5}


def node(uncertain=None, tv=None, **keys):
    own = {"count": 1, "policy": "always", "harvest": {"gain": 4, "cost": 0}, "load": None}
    own["battery"] = {"capacity": 60, "initial": "100 %", "leak": 1}
    return plain({"slots": 500}, tv or {"p": 0.02, "q": 0.1}, **own | keys) | {
        "uncertain": uncertain
    }


def physical(uncertain=None, **source):
    battery = {"capacitance": "1 mF", "capacity": "3 V", "off_level": "2 V", "leak": "2 uA"}
    charger = {"kind": "gilbert-elliott", "p": 0.02, "q": 0.1, "eirp": "3 W", "position": [0, 0]}
    harvest = {"cost": 0, "rectifier": {"kind": "constant", "efficiency": 0.4}}
    group = {"positions": [[4, 0]], "source": "s", "harvest": harvest, "policy": "always"}
    load = {"kind": "periodic", "period": "10 s", "cost": "0.2 mJ"}
    return {
        "run": {"duration": "2 min", "slot": "1 s"},
        "sources": {"s": charger | {"frequency": "915 MHz"} | source},
        "nodes": {"n": group | {"battery": battery, "load": load}},
        "uncertain": uncertain,
    }


def risk(scenario, changes=None):
    device = netsim.load(scenario, changes)
    return netsim.exact(device).groups.horizon["sensors", "p_empty"]


def spread_of(scenario, **options):
    return netsim.sensitivity(scenario, workers=1, effort=QUICK, **options).summary["groups"][
        "sensors"
    ]


def assured(scenario, share=0.9, risk=0.01, **options):
    return netsim.budget(scenario, risk, assurance=share, workers=1, effort=QUICK, **options)


def test_the_percentiles_of_a_monotone_input_are_the_risks_at_its_percentiles(horizon_only):
    found = spread_of(node({P: {"low": 0.001, "high": 0.1, "scale": "log"}}), draws=32)
    for name, share in (("p05", 0.05), ("p50", 0.5), ("p95", 0.95)):
        truth = risk(node(), {P: 0.001 * 100**share})
        assert found["p_empty"][name] == pytest.approx(truth, rel=0.05)
    assert found["inputs"][P]["share"] == 1


def test_the_spread_and_the_shares_are_those_of_a_full_grid(horizon_only):
    uncertain = {P: {"low": 0.01, "high": 0.03}, "sources.tv.q": {"low": 0.1, "high": 0.13}}
    middles = (np.arange(8) + 0.5) / 8
    ps, qs = 0.01 + 0.02 * middles, 0.1 + 0.03 * middles
    grid = np.array([[risk(node(tv={"p": p, "q": q})) for q in qs] for p in ps])
    found, logs = spread_of(node(uncertain), draws=40), np.log(grid)
    assert found["p_empty"]["mean"] == pytest.approx(grid.mean(), rel=0.02)
    for key, axis in ((P, 1), ("sources.tv.q", 0)):
        share = found["inputs"][key]
        assert share["low"] <= logs.mean(axis=axis).var() / logs.var() <= share["high"]
        assert share["high"] - share["low"] < 0.15


def test_a_fitted_source_is_one_input_with_the_beta_posterior(horizon_only):
    found = spread_of(node(tv=FITTED), draws=40)
    rng = np.random.default_rng(1)
    draws = zip(rng.beta(12, 588.5, 150), rng.beta(12, 108.5, 150), strict=True)
    risks = np.array([risk(node(tv={"p": p, "q": q})) for p, q in draws])
    assert list(found["inputs"]) == ["sources.tv"]
    for name, share in (("p05", 0.05), ("p50", 0.5), ("p95", 0.95)):
        below = int((risks < found["p_empty"][name]).sum())
        assert stats.binomtest(below, len(risks), share).pvalue > 0.01


def test_a_networks_delivery_is_simulated_alike_on_any_workers():
    load = {"kind": "periodic", "period": 10, "cost": 5, "reserve": 5}
    uncertain = {GAIN: {"low": 1, "high": 4}, "run.discount": {"low": 0.5, "high": 0.9}}
    line = node(uncertain, network=NETWORK, load=load, count=None, positions=[[1, 0], [2, 0]])
    line["run"] |= {"replications": 20, "discount": 0.7}
    one, two = (netsim.sensitivity(line, draws=32, workers=n).summary for n in (1, 2))
    assert one == two
    assert one["network"]["inputs"]["run.discount"]["total"] < 0.02
    plain_runs = [netsim.run(netsim.load(line, {GAIN: gain})) for gain in (1.15, 3.85)]
    low, high = (run.summary["network"]["data_yield"]["mean"] for run in plain_runs)
    ends = [one["network"]["data_yield"][name] for name in ("p05", "p95")]
    assert ends == pytest.approx([low, high], abs=0.03)


@pytest.mark.slow
def test_shadowing_is_an_input_whose_assured_power_has_its_normal_margin():
    loss = {"kind": "log-distance", "exponent": 2}
    flat = netsim.budget(physical(path_loss=loss), 0.01, solve="eirp", workers=1)
    result = assured(physical(path_loss=loss | {"shadowing": "4 dB"}), solve="eirp")
    margin = 10 * math.log10(result.groups.value["n"] / flat.groups.value["n"])
    assert margin == pytest.approx(4 * stats.norm.ppf(0.9), abs=0.5)


PERIODIC = {"kind": "periodic", "period": 10, "cost": 6}
RESTARTS = {"capacity": 60, "leak": 1, "when_empty": "restart", "restart_level": 30}


@pytest.mark.parametrize(
    ("solve", "keys", "aim"),
    [
        ("capacity", {}, {"risk": 0.01}),
        ("initial", {"battery": {"capacity": 150, "initial": 20, "leak": 1}}, {"risk": 0.01}),
        ("period", {"load": PERIODIC}, {"risk": 0.2}),
        ("rate", {"load": {"kind": "bernoulli", "rate": 0.1, "cost": 6}}, {"risk": 0.2}),
        ("capacity", {"load": PERIODIC}, {"risk": None, "delivery": 0.99}),
    ],
)
@pytest.mark.slow
def test_for_a_monotone_input_the_assured_value_is_the_budget_at_its_quantile(solve, keys, aim):
    scenario = node({P: {"low": 0.005, "high": 0.055}}, **keys)
    found = assured(scenario, solve=solve, **aim).summary["groups"]["sensors"]
    at, nominal = (
        netsim.budget(netsim.load(scenario, {P: p}), solve=solve, **aim).groups.value["sensors"]
        for p in (0.05, 0.02)
    )
    assert found["value"] == pytest.approx(at, rel=0.03)
    assert found["nominal"]["value"] == nominal != found["value"]


@pytest.mark.slow
def test_inputs_beyond_a_cliff_are_not_taken_as_covered():
    """2.3 % of these powers are under the rectifier's sensitivity, and others risk little."""
    rectifier = {"kind": "constant", "efficiency": 0.5, "sensitivity": "-14 dBm"}
    keys = {
        "harvest": {"cost": 0, "rectifier": rectifier},
        "battery": {"capacity": "60 uJ", "leak": "2 uW"},
    }
    source = {"p": 0.02, "q": 0.3, "power": "-10 dBm", "spells_seen": {"bad": 40, "good": 40}}
    cliff = node({"sources.tv.power": {"sd": "2 dB"}}, source, **keys)
    cliff["run"] |= {"slots": 50, "slot": "1 s", "quantum": "1 uJ", "seed": 3}
    assert assured(cliff, 0.99, solve="capacity").groups.value.item() > 50 * 2e-6
    low, high = spread_of(cliff, draws=40)["p_empty"]["bounds"]["mean"]
    assert low < stats.norm.cdf(-2) < high


def test_a_tolerance_lies_about_the_value_that_a_budget_tries():
    result = assured(node({CAPACITY: {"tolerance": "20 %"}}), solve="capacity")
    nominal, value = result.groups.loc["sensors", ["nominal", "value"]]
    assert value == pytest.approx(nominal / (0.8 + 0.4 * 0.1), abs=1.5)


def test_where_no_value_will_do_it_gives_the_assurance_that_can_be_had():
    # A gain of 4 and a store of 60 pay for 500 slots of a leak of up to 4.12.
    scenario = node({LEAK: {"low": 3, "high": 5.24}}, ALWAYS_ON, load=PERIODIC | {"cost": 0})
    result = assured(scenario, solve="period")
    found = result.summary["groups"]["sensors"]
    assert (found["value"], found["outcome"]) == (None, "nothing meets")
    assert found["assurance"]["mean"] == pytest.approx(0.5, abs=0.03)
    assert f"that can be had is {100 * found['assurance']['mean']:.0f} %" in view_of(result).answer


def test_a_policy_stays_as_it_was_designed_when_the_truth_differs(horizon_only):
    keys = {"harvest": {"gain": 4, "cost": 4}, "policy": "optimal"}
    uncertain = {"sources.tv.q": {"low": 0.3, "high": 0.3001}}
    sleep = netsim.policy(0.02, 0.1, 4, 4).summary["sleep_slots"]
    assert sleep != netsim.policy(0.02, 0.3, 4, 4).summary["sleep_slots"]
    fixed = node(
        tv={"p": 0.02, "q": 0.3}, **keys | {"policy": {"kind": "threshold", "sleep_slots": sleep}}
    )
    found = spread_of(node(uncertain, **keys), draws=32)
    assert found["p_empty"]["p50"] == pytest.approx(risk(fixed), rel=0.02)


def test_fit_counts_the_outages_and_its_block_carries_them(tmp_path):
    (tmp_path / "log.csv").write_text("level\n" + ("1\n" * 30 + "0\n" * 10) * 12 + "1\n" * 20)
    result = netsim.fit(tmp_path / "log.csv", 0.5)
    assert result.summary["evidence"]["outages"] == 12
    assert result.summary["evidence"]["slots_to_halve_doubt"] == 4 * 500
    assert "spells_seen = { bad = 12, good = 12 }" in result.summary["block"]
    pasted = netsim.load(node(tv=result.summary["sources"]["two states"]))
    assert pasted.uncertain_inputs == ["sources.tv"]


@pytest.mark.slow
def test_the_commands_say_what_they_take_as_known_and_their_results_open_again(cli, tmp_path):
    keys = netsim.load(node({LEAK: {"low": 1, "high": 2}}, FITTED)).to_dict()
    (tmp_path / "n.toml").write_text(tomli_w.dumps(keys))
    budget = ("budget", "n.toml", "--solve", "capacity", "--risk", 0.2)
    assert "netsim sensitivity" in " ".join(cli("exact", "n.toml").stdout.split())
    assert "--assurance 0.9" in " ".join(cli(*budget).stdout.split())
    assert "as written" in cli("run", "n.toml").output
    bare = risk(node())
    assert risk(tmp_path / "n.toml") == bare
    for name, words in (("s", ("sensitivity", "n.toml", "--draws", 32)), ("b", budget)):
        more = ("--assurance", 0.8) * (name == "b")
        printed = cli(*words, *more, "--workers", 1, "--out", name, "--json").data
        assert netsim.open_result(name).summary == json.loads(json.dumps(printed))
        assert "<img" in (page := netsim.report(name).read_text("utf-8")) or "<svg" in page


LEAKS = "nodes.n.battery.leak"


@pytest.mark.parametrize(
    ("key", "doubt", "says"),
    [
        ("nodes.m.battery.leak", {"tolerance": "5 %"}, "has no nodes.m"),
        ("nodes.n.battery.laek", {"low": "1 uA", "high": "2 uA"}, "leak"),
        ("nodes.n.policy", {"tolerance": "5 %"}, "not a number"),
        ("run.seed", {"low": 1, "high": 5}, "no input"),
        (LEAKS, {"low": "1 uA", "high": "4 uW"}, "mix units"),
        (LEAKS, {"low": "1 m", "high": "4 m"}, "cannot take"),
        (LEAKS, {"low": "4 uA", "high": "1 uA"}, "not below"),
        (LEAKS, {"low": "1 uA"}, "missing"),
        (LEAKS, {"tolerance": "5 %", "sd": "1 uA"}, "one of the two"),
        (LEAKS, {"tolerance": "150 %"}, "cannot take"),
        (LEAKS, {"low": "0 uA", "high": "4 uA", "scale": "log"}, "above 0"),
        ("sources.s.p", {"low": 0.5, "high": 1.5}, "reaches 1.5,"),
    ],
)
def test_a_bad_entry_is_refused_when_the_scenario_is_read(key, doubt, says):
    with pytest.raises(netsim.InputError, match=says) as error:
        netsim.load(physical({key: doubt}))
    assert "uncertain" in str(error.value) and "\n" not in str(error.value)


def test_a_normal_input_is_cut_to_what_its_key_can_take():
    key = "nodes.n.harvest.rectifier.efficiency"
    scenario = netsim.load(physical({key: {"mean": 0.9, "sd": 0.2}}), {"run.duration": "5 s"})
    result = netsim.sensitivity(scenario, draws=32, workers=1)
    drawn = result.draws[key]
    assert "leaves out 31%" in str(result.notes)
    assert drawn.max() <= 1
    assert drawn.mean() == pytest.approx(stats.truncnorm.mean(-4.5, 0.5, 0.9, 0.2), abs=0.015)


def test_a_study_with_nothing_uncertain_or_a_range_on_its_own_answer_is_refused():
    with pytest.raises(netsim.InputError, match="no input is uncertain"):
        netsim.sensitivity(node())
    with pytest.raises(netsim.InputError, match="this key is solved for"):
        assured(node({CAPACITY: {"low": 50, "high": 70}}), solve="capacity")
    with pytest.raises(netsim.InputError, match=r"90 % is 0\.9"):
        assured(node(tv=FITTED), 90, solve="capacity")
