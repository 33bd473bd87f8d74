"""Intervals cover, and tests keep their level, on laws that are known."""

from functools import partial

import numpy as np
import pytest
from scipy import stats

from analysis.statistics import agreement, estimators

TRIALS = 1000


def assert_covers(estimates, truth):
    misses = sum(not (each.low <= truth <= each.high) for each in estimates)
    assert misses <= stats.binom.ppf(0.999, len(estimates), 0.05)


def test_zero_events_give_the_rule_of_three():
    assert estimators.binomial(0, 1000) == pytest.approx((0, 0, 1 - 0.025 ** (1 / 1000)))
    assert estimators.share(np.zeros(50), np.full(50, 100.0)).high == pytest.approx(
        1 - 0.025 ** (1 / 50)
    )


def test_one_unit_allows_no_interval():
    assert np.isnan(estimators.share(np.array([30.0]), np.array([100.0])).low)


@pytest.mark.parametrize("shape", [(0.02, 0.5), (0.3, 3), (50, 200)])
def test_the_interval_of_a_share_covers_with_dependent_trials(shape):
    rng = np.random.default_rng(1)
    events = rng.binomial(40, rng.beta(*shape, (TRIALS, 100))).astype(float)
    assert_covers(
        [estimators.share(row, np.full(100, 40.0)) for row in events], shape[0] / sum(shape)
    )


def test_the_interval_of_a_ratio_covers():
    rng = np.random.default_rng(2)
    counts = rng.poisson(3, (TRIALS, 200)).astype(float)
    sums = counts * rng.gamma(5, 2, counts.shape)
    assert_covers([estimators.ratio(*each) for each in zip(sums, counts, strict=True)], 10)


def test_the_interval_of_a_nearly_constant_count_covers():
    values = 20.0 * (np.random.default_rng(3).random((TRIALS, 100)) > 0.005)
    assert_covers([estimators.bounded(row, np.ones(100), (0, 20)) for row in values], 19.9)


@pytest.mark.slow
def test_time_tests_keep_their_level_on_few_skewed_times_and_see_a_shift():
    slots = np.arange(3000)
    law = stats.geom.cdf(slots, 0.02)
    samples = np.random.default_rng(4).geometric(0.02, (TRIALS, 8))
    for test in (agreement.mean_time_test, lambda *a: agreement.distribution_test(*a)[1]):
        assert sum(test(row, slots, law) < 0.01 for row in samples) <= stats.binom.ppf(
            0.999, TRIALS, 0.01
        )
        assert test(samples.ravel() + 5, slots, law) < 1e-6


def test_the_test_of_a_share_keeps_its_level_when_trials_move_together():
    rng, trials = np.random.default_rng(3), np.full(60, 20.0)
    samples = [rng.binomial(20, rng.beta(0.4, 1.6, 60)).astype(float) for _ in range(300)]
    intervals = [partial(estimators.share, events, trials) for events in samples]
    alarms = sum(agreement.interval_test(each, 0.2, 0.2) < 0.05 for each in intervals)
    assert alarms <= stats.binom.ppf(0.99, 300, 0.05)
    assert all(agreement.interval_test(each, 0.6, 0.6) < 0.01 for each in intervals)


@pytest.mark.parametrize("confidence", [0.5, 0.95, 1 - 1e-9])
@pytest.mark.parametrize(("failed", "units"), [(0, 2), (1, 7), (30, 100), (1, 100_000), (9, 9)])
def test_units_that_fail_whole_give_the_binomial_interval(failed, units, confidence):
    found = estimators.share(8.0 * (np.arange(units) < failed), np.full(units, 8.0), confidence)
    truth = stats.binomtest(failed, units).proportion_ci(confidence)
    assert found[1:] == pytest.approx(tuple(truth), rel=1e-4, abs=1e-10)


@pytest.mark.parametrize("confidence", [0.9, 0.998])
def test_a_share_has_the_quantiles_of_randomly_weighted_units_with_one_extreme_more(confidence):
    rng, tail = np.random.default_rng(5), (1 - confidence) / 2
    trials = rng.integers(5, 40, 30).astype(float)
    events = rng.binomial(trials.astype(int), rng.beta(9, 1, 30)).astype(float)
    weights, most = rng.exponential(size=(200_000, 31)), trials.max()
    low, high = (
        weights @ np.append(events, last) / (weights @ np.append(trials, most))
        for last in (0, most)
    )
    found = estimators.share(events, trials, confidence)
    assert found.mean - found.low == pytest.approx(found.mean - np.quantile(low, tail), rel=0.08)
    assert found.high - found.mean == pytest.approx(
        np.quantile(high, 1 - tail) - found.mean, rel=0.08
    )


def test_lone_events_do_not_hide_a_common_failure_and_many_units_show_the_spread():
    rng, trials = np.random.default_rng(6), np.full(100, 100.0)
    events = np.where(
        rng.random((TRIALS, 100)) < 0.01, 100.0, rng.binomial(100, 0.002, (TRIALS, 100))
    )
    assert_covers([estimators.share(row, trials) for row in events], 0.01 + 0.99 * 0.002)
    many = estimators.share(rng.binomial(100, 0.3, 100_000).astype(float), np.full(100_000, 100.0))
    assert (many.high - many.low) / 2 == pytest.approx(1.96 * (0.21 / 1e7) ** 0.5, rel=0.05)
