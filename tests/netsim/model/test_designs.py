"""Designed policies: against known optima, their own chains, and their firmware."""

import copy
import shutil
import subprocess

import numpy as np
import pytest

import netsim
from analysis.designs.backoff import markov_rate
from netsim.studies.risk.reduction.node_classes import find_chains
from tests.support import CASES, EXAMPLES, plain, run_both

pytestmark = pytest.mark.usefixtures("horizon_only")

BURSTY = {
    "kind": "markov",
    "transitions": [[0.9, 0.09, 0.01], [0.5, 0.5, 0], [0.005, 0, 0.995]],
    "good": [True, False, False],
    "shared": False,
}
LISTED = {"kind": "backoff", "sleep_slots": [0, 1, 4, 16]}
BUDGET = EXAMPLES / "rate-budget.toml"


def bursty(policy, **keys):
    return plain({"slots": 600, "replications": 600}, policy=policy, **keys) | {
        "sources": {"tv": BURSTY}
    }


def test_a_growing_sleep_earns_what_is_known_and_the_design_more():
    rate = markov_rate(find_chains(netsim.load(bursty("always")))[0][0].device)
    assert (rate([7]), rate([0, 1, 4, 16])) == pytest.approx((0.09445, 0.17908), abs=5e-6)
    assert netsim.design(bursty("backoff")).summary["compared"][0]["income"] > 0.188


@pytest.mark.parametrize("scale", [1, 100_003])
def test_a_growing_sleep_agrees_with_its_chain_at_any_scale(scale):
    battery = {"capacity": 60 * scale + 1, "initial": 30 * scale}
    scenario = bursty(LISTED, battery=battery, harvest={"gain": scale + 1, "cost": scale})
    assert netsim.validate(scenario).verdict == "agree"


@pytest.mark.parametrize(
    ("log", "threshold", "gain", "cost", "trial", "paper"),
    [
        ("meyer-heavy.txt", "-85 dBm", 3, 1, 1.082, 0.997),
        ("meyer-heavy.txt", "-85 dBm", 1, 1, 0.259, 0.201),
        ("meyer-heavy.txt", "-85 dBm", 1, 3, 0.158, -0.005),
        ("react-rf-mobile.trace", "0.1 mW", 3, 1, 1.936, 1.823),
        ("react-rf-mobile.trace", "0.1 mW", 1, 1, 0.548, 0.483),
        ("react-rf-mobile.trace", "0.1 mW", 1, 3, 0.364, 0.280),
    ],
)
def test_a_design_on_half_a_log_earns_on_the_other(
    public_data, log, threshold, gain, cost, trial, paper
):
    scenario = plain({"slots": 20, "replications": 2}, harvest={"gain": gain, "cost": cost})
    (found,) = netsim.fit(public_data / log, threshold, scenario=scenario).summary["gains"]
    assert found["backoff"] > 0.97 * trial
    assert found["optimal"] == pytest.approx(paper, abs=0.01)


@pytest.mark.parametrize(
    ("changes", "least", "within"),
    [
        ({}, 0.232507, 1.005),
        ({"battery.capacity": 150}, 0.00773244, 1.005),
        ({"harvest.cost": 5, "load.cost": 15}, 0.137180, 1.023),
    ],
)
@pytest.mark.slow
def test_the_safest_policy_is_near_the_least_risk(changes, least, within):
    """The least risk is that of a node which stops harvesting once it can last to the end."""
    changes = {
        f"nodes.sensors.{key}": value for key, value in (changes | {"policy": "safest"}).items()
    }
    found = netsim.design(netsim.load(BUDGET, changes)).summary
    assert least * (1 - 1e-5) <= found["compared"][0]["p_empty"] <= within * least
    assert found["compared"][0]["method"] == "exact"


def test_the_safest_policy_agrees_with_its_chain():
    scenario = netsim.load(BUDGET, {"nodes.sensors.policy": "safest", "run.replications": 30})
    assert netsim.validate(scenario).verdict == "agree"


@pytest.mark.slow
def test_at_physical_scale_the_safest_policy_beats_every_fixed_sleep():
    source = {"p": 1 / 3000, "q": 1 / 3000, "shared": False}
    keys = {
        "harvest": {"gain": "51.7 uW", "cost": "150 uJ"},
        "battery": {"capacity": "40 mJ", "leak": "1.37 uW"},
        "load": {"kind": "bernoulli", "rate": 1e-3, "cost": "0.83 mJ"},
    }

    def scenario(policy):
        return plain(
            {"slots": 10**6, "slot": "100 ms", "replications": 300}, source, policy=policy, **keys
        )

    checked = netsim.validate(scenario("safest"))
    assert checked.verdict == "agree"
    risk = checked.checks.set_index("quantity").exact["p_empty"]
    for sleep in (200, 400, 800):
        fixed = netsim.exact(scenario({"kind": "threshold", "sleep_slots": sleep}))
        assert risk < fixed.groups.horizon["sensors", "p_empty"]


def bands(count=2, **run):
    kinds = [(0.1, 0.05, 2), (0.2, 0.1, 3)] * (count // 2)
    scenario = plain(
        {"slots": 900} | run, battery={"capacity": 10**6, "initial": 10**5}, policy="whittle"
    )
    scenario["sources"] = {
        f"b{n}": {"kind": "gilbert-elliott", "p": p, "q": q, "shared": False}
        for n, (p, q, _) in enumerate(kinds)
    }
    harvest = {"gain": [gain for *_, gain in kinds], "cost": 2}
    scenario["nodes"]["sensors"] |= {"source": list(scenario["sources"]), "harvest": harvest}
    return scenario


def test_whittles_index_is_within_2_percent_of_the_best_on_two_bands():
    reward = netsim.run(bands(replications=4000)).nodes.discounted_reward
    assert 0.98 * 54.667 - 3 * reward.sem() < reward.mean() < 54.667 + 3 * reward.sem()
    assert reward.sem() < 0.3


def test_whittle_runs_on_16_bands_and_on_one_is_optimal():
    assert run_both(bands(16, replications=1)).nodes.discounted_reward.mean() > 54.667
    one, other = (netsim.run(plain(policy=policy)).nodes for policy in ("whittle", "optimal"))
    assert one.equals(other)


class Recorder:
    """Follows the header, as a program that it talks to."""

    def __init__(self, program, period):
        self.program, self.period = program, period

    def __deepcopy__(self, memo):
        return copy.copy(self)

    def sleep_slots(self, seen):
        wait = (self.period - 1 - seen.slot) % self.period
        print(int(seen.good), round(seen.level), wait, file=self.program.stdin, flush=True)
        sleep = int(self.program.stdout.readline())
        return None if sleep == 2**64 - 1 else sleep


MAIN = """
#include <stdio.h>
#include "policy.h"
int main(void) {
    netsim_policy policy;
    unsigned long long level, wait;
    int good;
    netsim_policy_reset(&policy);
    netsim_policy_start(&policy);
    printf("%llu\\n", (unsigned long long)NETSIM_FIRST_SLEEP);
    fflush(stdout);
    while (scanf("%d %llu %llu", &good, &level, &wait) == 3) {
        printf("%llu\\n", (unsigned long long)netsim_policy_sleep(&policy, good, level, wait));
        fflush(stdout);
    }
    return 0;
}
"""


@pytest.mark.skipif(not shutil.which("cc"), reason="it needs a C compiler")
@pytest.mark.parametrize(
    "policy", ["optimal", "long-run", LISTED, "safest", {"kind": "threshold", "sleep_slots": 300}]
)
def test_the_header_makes_every_decision_that_the_simulated_node_made(policy, tmp_path):
    keys = {"nodes.sensors.policy": policy, "nodes.sensors.count": 1, "run.replications": 1}
    keys |= {"sources.ambient.start": "stationary", "run.slots": 2000, "run.discount": 0.9}
    scenario = netsim.load(BUDGET, keys | {"name": "a */ b /* ??/\n#error é"})
    (tmp_path / "policy.h").write_text(netsim.c_header(netsim.design(scenario)))
    (tmp_path / "main.c").write_text(MAIN)
    flags = ["-std=c99", "-Wall", "-Wextra", "-Wconversion", "-pedantic", "-Werror"]
    subprocess.run(["cc", *flags, "main.c", "-o", "node"], cwd=tmp_path, check=True)
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}
    with subprocess.Popen([tmp_path / "node"], **pipes) as program:
        assert program.stdout.readline() == "0\n"
        followed = netsim.run(scenario.with_policy("sensors", Recorder(program, 100)))
    simulated = netsim.run(scenario)
    assert followed.levels.equals(simulated.levels)  # one for each slot
    assert followed.nodes.equals(simulated.nodes)


@pytest.mark.skipif(not shutil.which("cc"), reason="it needs a C compiler")
@pytest.mark.parametrize("policy", ["optimal", {"kind": "backoff", "sleep_slots": [2, 5, 11]}])
def test_the_header_begins_as_a_node_that_has_seen_a_bad_start(policy, tmp_path):
    dark = {"nodes.n.policy": policy, "nodes.n.battery.initial": 30, "nodes.n.load": None}
    scenario = netsim.load(CASES / "unsafe" / "first-sleep.toml", dark)
    (tmp_path / "policy.h").write_text(netsim.c_header(netsim.design(scenario)))
    (tmp_path / "main.c").write_text(MAIN)
    subprocess.run(["cc", "main.c", "-o", "node"], cwd=tmp_path, check=True)
    told = subprocess.check_output([tmp_path / "node"], input="0 0 0\n", text=True).split()
    # In the run that stays dark the longest, the level falls at each harvest.
    runs = (netsim.run(scenario.with_changes({"run.seed": n}), watch=["1"]) for n in range(12))
    levels = min((run.levels.level.to_numpy() for run in runs), key=lambda each: each[:12].sum())
    first, second = np.flatnonzero(np.diff(levels) < 0)[:2]
    assert [int(each) for each in told] == [first, second - first - 1]
    assert first > 0


def test_a_designed_backoff_gets_a_range_at_physical_scale():
    changes = {"run.duration": "1 day", "nodes.sensors.battery.capacity": "60 mJ"}
    scenario = netsim.load(EXAMPLES / "long-outages.toml", changes | {"run.replications": 2000})
    group = netsim.exact(scenario).summary["groups"]["sensors"]
    low, high = group["bounds"]["horizon"]["p_empty"]
    seen = netsim.run(scenario).summary["groups"]["sensors"]["p_empty"]["mean"]
    error = 3.5 * (seen * (1 - seen) / 2000) ** 0.5
    assert 0.05 < seen < 0.95
    assert low - error < seen < high + error and high - low < 0.15 * seen
