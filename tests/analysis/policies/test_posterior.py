"""The Bayesian update against every hidden path, and the yardstick against a plain search."""

import itertools
from collections import Counter

import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.special import beta

import analysis
from analysis import Posterior

PRIORS = st.sampled_from([(1, 1, 1, 1), (2, 5, 1, 3)])


@given(st.lists(st.sampled_from([True, False, None]), max_size=8), PRIORS)
def test_the_update_equals_an_enumeration_of_hidden_paths(seen, prior):
    counts, total, good, p_sum = Counter(), 0, 0, 0
    for path in itertools.product([True, False], repeat=len(seen) + 1):
        if all(look is None or look == state for look, state in zip(seen, path, strict=False)):
            moves = Counter(itertools.pairwise(path))
            order = ((True, False), (True, True), (False, True), (False, False))
            a, b, c, d = phi = tuple(
                first + moves[move] for first, move in zip(prior, order, strict=True)
            )
            counts[path[-1], phi] += 1
            chance = beta(a, b) * beta(c, d)
            total, good, p_sum = (
                total + chance,
                good + chance * path[-1],
                p_sum + chance * a / (a + b),
            )
    posterior = Posterior.prior(prior).after(seen)
    assert posterior.appearances == counts
    assert posterior.belief() == pytest.approx(good / total)
    assert posterior.mean()[0] == pytest.approx(p_sum / total)


def test_appearance_counts_pass_64_bits_without_harm():
    posterior = Posterior.prior().after([None] * 80)
    assert sum(posterior.appearances.values()) == 2**81
    assert posterior.mean() == pytest.approx((0.5, 0.5))


def search(posterior, left, gain, cost):
    if left == 0:
        return 0
    belief = posterior.belief()
    later = {
        seen: 0.9 * search(posterior.after([seen]), left - 1, gain, cost)
        for seen in (True, False, None)
    }
    return max(later[None], belief * (gain + later[True]) + (1 - belief) * (later[False] - cost))


@pytest.mark.parametrize("prior", [(1, 1, 1, 1), (1, 4, 1, 3), (5, 1, 2, 1)])
@pytest.mark.parametrize(("gain", "cost"), [(1, 1), (2, 3), (1, 10)])
def test_the_yardstick_equals_a_search_over_the_papers_counts(prior, gain, cost):
    plan = analysis.solve_bayes_adaptive(6, gain, cost, 0.9, prior)
    assert plan.value == pytest.approx(search(Posterior.prior(prior), 6, gain, cost), abs=1e-12)
