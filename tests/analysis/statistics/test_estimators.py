"""Intervals cover, and tests keep their level, on laws that are known."""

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
    assert_covers([estimators.average(row, (0, 20)) for row in values], 19.9)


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
    alarms = sum(agreement.share_test(events, trials, 0.2, 0.2) < 0.05 for events in samples)
    assert alarms <= stats.binom.ppf(0.99, 300, 0.05)
    assert all(agreement.share_test(events, trials, 0.6, 0.6) < 0.01 for events in samples)
