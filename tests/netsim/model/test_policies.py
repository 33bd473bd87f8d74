"""Policies as nodes run them."""

import itertools

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

import analysis
import netsim
from netsim.model.policies import LEARNERS, baselines, learn
from netsim.model.policies.base import TwoStateSummary
from tests.support import groups, plain, run_both, scenarios

LARGE = {"capacity": 10**6, "initial": 10**5}
learners = st.sampled_from(
    [
        {"kind": "bayes", "grid": 6, "forgetting": 0.01},
        {"kind": "posterior-sampling", "keep": 3, "max_sleep": 7},
        {"kind": "posterior-sampling", "weights": "posterior"},
        "pair-sampling",
        "random-sampling",
        "always",
    ]
)


@given(scenarios(groups(learners)))
def test_learners_are_identical_on_both_engines(scenario):
    run_both(scenario)


def rewards(policies, tv, gain=10, cost=10, slots=700, paths=1500, discount=0.99):
    run = {"slots": slots, "replications": paths, "discount": discount, "seed": 5}
    scenario = plain(run, tv, count=1, harvest={"gain": gain, "cost": cost}, battery=LARGE)
    scenario["nodes"] = {
        n: scenario["nodes"]["sensors"] | {"policy": p} for n, p in policies.items()
    }
    return netsim.run(scenario).nodes.pivot(
        index="replication", columns="group", values="discounted_reward"
    )


@pytest.mark.parametrize("method", ["policy-iteration", "value-iteration"])
@pytest.mark.parametrize("start", ["good", "bad", "stationary"])
@pytest.mark.parametrize(("p", "q"), [(0.9, 0.8), (0.2, 0.05), (0.1, 0.2), (0.75, 1 / 12)])
def test_optimal_earns_its_value_in_every_regime(p, q, start, method):
    policy = {"kind": "optimal", "discount": 0.95, "method": method}
    earned = rewards({"it": policy}, {"p": p, "q": q, "start": start}, 1, 1, 400, 4000, 0.95)["it"]
    belief = {"good": 1 - p, "bad": q, "stationary": q / (p + q)}[start]
    value = analysis.iterate_values(p, q, 1, 1, 0.95)(belief)
    assert abs(earned.mean() - value) <= 3.5 * earned.sem() + 1e-6


def test_the_exact_chain_also_sleeps_after_a_good_slot():
    tv = {"p": 0.9, "q": 0.8, "start": "good", "shared": False}
    scenario = plain(
        {"replications": 2000},
        tv,
        policy={"kind": "optimal", "discount": 0.95},
        battery={"capacity": 20, "initial": 2},
    )
    assert netsim.validate(scenario).verdict == "agree"
    assert netsim.exact(scenario).groups.horizon["sensors", "p_full"] > 0.9


def test_a_learner_has_no_exact_chain_and_says_why():
    with pytest.raises(netsim.InputError, match="policy 'bayes' learns"):
        netsim.exact(plain(policy="bayes"))


def table_for(policy):
    settings = netsim.load(plain(policy=policy)).settings.nodes["sensors"].policy
    made = settings.table_for(TwoStateSummary(1, 1, 0.5, 0.5))
    return LEARNERS.index(type(settings)), made.memory.copy(), made.numbers


looks = st.lists(st.tuples(st.integers(1, 4), st.booleans()), min_size=1, max_size=5)


def observe(policy, first, later):
    number, memory, table = table_for(policy)
    learn(number, memory, table, first, 0, 1)
    history = [first]
    for gap, good in later:
        learn(number, memory, table, good, gap, 1)
        history += [None] * (gap - 1) + [good]
    return memory, analysis.Posterior.prior().after(history)


@given(st.booleans(), looks, st.sampled_from(["appearances", "posterior"]))
def test_algorithm_2_with_room_for_all_holds_the_exact_posterior(first, later, weights):
    memory, exact = observe(
        {"kind": "posterior-sampling", "keep": 300, "weights": weights}, first, later
    )
    held = {
        (bool(good), tuple(term[:4])): term[4]
        for good, row in enumerate(memory.reshape(4, -1)[:2])
        for term in row[1:].reshape(-1, 5)[: int(row[0])]
    }
    paths = sum(exact.appearances.values())
    shares = {term: count / paths for term, count in exact.appearances.items()}
    assert held == pytest.approx(exact.weights() if weights == "posterior" else shares)


def test_algorithm_2_keeps_the_heaviest_terms():
    memory, exact = observe({"kind": "posterior-sampling", "keep": 4}, True, [(4, True)])
    kept = memory.reshape(4, -1)[1, 1:].reshape(-1, 5)[:4, 4]
    heaviest = sorted(n for (good, _), n in exact.appearances.items() if good)[-4:]
    assert sorted(kept / kept.max()) == pytest.approx(np.array(heaviest) / max(heaviest))


@given(looks)
def test_the_grid_posterior_equals_the_exact_one(later):
    from netsim.model.policies.bayes import _cells

    # The grid also takes the first state as a draw from the stationary law: divide that out.
    memory, exact = observe({"kind": "bayes", "grid": 60, "prior": [1, 1, 1, 1]}, True, later)
    p, q = np.meshgrid(*[_cells(60)[1::2]] * 2, indexing="ij")
    weights = memory[:3600].reshape(60, 60) * (p + q) / q
    assert (np.average(p, weights=weights), np.average(q, weights=weights)) == pytest.approx(
        exact.mean(), abs=2e-3
    )


def test_pair_sampling_counts_only_successive_harvests():
    memory, _ = observe(
        "pair-sampling", True, [(1, True), (1, False), (3, True), (1, True), (2, False), (1, False)]
    )
    assert memory[:4].tolist() == [2, 3, 1, 2]


@pytest.mark.parametrize("shape", [0.3, 1, 25])
def test_gamma_draws_follow_their_law(shape):
    draws = [baselines.gamma_draw(shape, key * 7919) for key in range(3000)]
    assert stats.kstest(draws, stats.gamma(shape).cdf).pvalue > 0.001


@pytest.mark.parametrize("kind", ["posterior-sampling", "bayes"])
def test_max_sleep_keeps_a_learner_trying(kind):
    policy = {"kind": kind, "max_sleep": 9}
    nodes = netsim.run(plain({"slots": 5000}, {"p": 1, "q": 0}, policy=policy, battery=LARGE)).nodes
    assert nodes.energy_failed.between(500, 560).all()


def test_the_bayes_adaptive_policy_earns_its_value_under_its_prior():
    # The plan has slot 0 good or bad at even odds, which this prior's stationary start is not,
    # so the paths are drawn here.
    class Drawn:
        def spells(self, rng):
            p, q, good = rng.beta(1, 3), rng.beta(1, 3), rng.random() < 0.5
            while True:
                yield good, rng.geometric(p if good else q)
                good = not good

    policy = {"kind": "bayes-adaptive", "horizon": 8, "prior": [1, 3, 1, 3]}
    scenario = plain(
        {"slots": 8, "replications": 1}, {"shared": False}, count=6000, policy=policy, battery=LARGE
    )
    run_both(netsim.load(scenario, {"nodes.sensors.count": 50}))
    earned = netsim.run(netsim.load(scenario).with_source("tv", Drawn())).nodes.discounted_reward
    value = analysis.solve_bayes_adaptive(8, 1, 1, 0.99, (1, 3, 1, 3)).value
    assert abs(earned.mean() - value) < 3.3 * earned.sem()
    with pytest.raises(netsim.InputError, match="plans for 8 slots"):
        netsim.load(scenario, {"run.slots": 9})


def test_bayes_earns_nine_tenths_of_the_known_optimum_at_the_papers_point():
    earned = rewards({"known": "optimal", "bayes": "bayes"}, {"p": 4 / 15, "q": 0.4})
    margin = earned.bayes - 0.9 * earned.known
    assert margin.mean() > 3 * margin.sem()


@pytest.mark.slow
def test_bayes_halves_the_regret_of_algorithm_2():
    policies = {"known": "optimal", "bayes": "bayes", "paper": "posterior-sampling"}
    regret = 0
    for share, burst, (gain, cost) in itertools.product(
        (0.3, 0.6, 0.9), (2.5, 10), ((10, 1), (10, 10), (1, 10))
    ):
        tv = {"p": (1 - share) / share / burst, "q": 1 / burst}
        earned = rewards(policies, tv, gain, cost, slots=500, paths=200).mean()
        regret += (earned.known - earned) / max(gain, cost)
    assert regret.bayes <= 0.5 * regret.paper


@pytest.mark.slow
def test_reproduce_draws_every_figure_with_its_data(cli, tmp_path):
    figures = cli("reproduce", "--out", "out", "--paths", 30, "--runs", 5, "--json").data["figures"]
    assert len(figures) == 7
    for name in figures:
        assert (tmp_path / "out" / f"{name}.png").stat().st_size > 10_000
    chances = pd.read_csv(tmp_path / "out" / "full-charge-chance.csv").dropna()
    misses = (~chances.exact.between(chances.low, chances.high)).sum()
    assert misses <= stats.binom.ppf(0.999, len(chances), 0.05)
