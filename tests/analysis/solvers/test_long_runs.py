"""The three methods for a finite run agree with each other, down to tiny risks."""

from dataclasses import replace

import numpy as np
import pytest

import analysis
from analysis import Device, Load
from analysis.chains.chain import EMPTY, SENT, Chain
from analysis.chains.income import mean_income
from analysis.numerics import effort
from analysis.solvers.exact import finite_horizon, squaring
from analysis.solvers.exact.outcomes import by_outliving
from analysis.solvers.exact.period_matrix import fold
from analysis.solvers.exact.stepping import Stepper
from analysis.solvers.question import Question
from tests.support import close

YEAR = 315_576_000


def node(capacity, load, initial=None, p=0.04, q=0.1):
    return Device.gilbert_elliott(
        p,
        q,
        gain=1,
        cost=1,
        capacity=capacity,
        initial=initial or capacity,
        sleep_slots=3,
        start="good",
        load=load,
    )


def course(device, slots, method=finite_horizon.DECAY):
    marks = finite_horizon.marks_for(slots)
    return finite_horizon.FiniteHorizon(Chain(device), slots, [EMPTY, SENT], marks).course(method)


@pytest.mark.parametrize(
    "device",
    [
        node(120, Load(cost=10, period=20)),
        node(120, Load(cost=10, period=23, offset=7), initial=15),
        node(90, Load(cost=3, rate=0.15, reserve=2, queue=2)),
    ],
)
@pytest.mark.parametrize("patience", [0, 2e7])
def test_the_decay_rate_equals_stepping(device, patience, monkeypatch):
    monkeypatch.setattr(finite_horizon, "SHORT_WORK", patience)
    slots, chain = 200_003, Chain(device)
    stepped = Stepper(
        chain, chain.starts.toarray()[0], device.offsets[0], finite_horizon.marks_for(slots)
    ).to(slots)
    found = course(device, slots)
    assert found.method == "decay rate"
    np.testing.assert_allclose(
        found.totals[:, [EMPTY, SENT]], stepped.totals[:, [EMPTY, SENT]], rtol=1e-9
    )
    known = ~np.isnan(found.curve[:, EMPTY])
    assert known.sum() > 1000
    np.testing.assert_allclose(found.curve[known, EMPTY], stepped.curve[known, EMPTY], rtol=1e-7)


def test_a_risk_of_1e_12_in_a_year_keeps_its_digits(monkeypatch):
    device = node(140, Load(cost=10, period=40), q=0.2)
    chain = Chain(device)
    _, squared = squaring.repeat(fold(chain), chain.starts.toarray()[0], YEAR // 40)
    for patience in (0, 2e8):  # by linear solves, and by stepping until it settles
        monkeypatch.setattr(finite_horizon, "SHORT_WORK", patience)
        found = course(device, YEAR)
        assert found.method == "decay rate"
        assert found.totals[0, EMPTY] < 1e-12
        np.testing.assert_allclose(found.totals[:, EMPTY], squared[:, EMPTY], rtol=1e-9)
    # So rare a death is all but memoryless: the risk is the run over the mean life.
    assert found.totals[0, EMPTY] == close(
        YEAR / analysis.eventually(device)["mean_slots_to_empty"], 1e-4
    )


def test_a_chain_that_never_settles_is_squared():
    # Until it goes bad for good, the source runs through a cycle of three good states.
    cycle = tuple(tuple(row) for row in np.roll(np.eye(3), 1, axis=1) * (1 - 1e-9))
    device = replace(
        node(20, None),
        transitions=(*((*row, 1e-9) for row in cycle), (0, 0, 0, 1)),
        start=(1, 0, 0, 0),
        good=(True, True, True, False),
        gains=(1, 1, 1, 0),
    )
    found = course(device, YEAR, finite_horizon.SQUARING)
    assert found.method == "squaring"
    assert found.totals[0, EMPTY] == close(-np.expm1((YEAR - 76) * np.log1p(-1e-9)))
    assert analysis.at_horizon(device, YEAR).values["p_empty"] == close(found.totals[0, EMPTY])


def test_a_source_slower_than_the_run_keeps_its_digits():
    # It is bad for good once it has switched, and the node dies 4 * 20 - 4 slots later.
    device = node(20, None, p=1e-9, q=0)
    assert analysis.at_horizon(device, YEAR).values["p_empty"] == close(
        -np.expm1((YEAR - 76) * np.log1p(-1e-9))
    )
    slow = analysis.at_horizon(node(20, Load(cost=1, period=5), p=1e-9, q=1e-9), YEAR)
    assert slow.values["p_empty"] == close(-np.expm1(YEAR * -1e-9), 1e-5)


def test_the_mean_income_is_the_policys_rate():
    assert mean_income(node(9, None)) == close(analysis.optimal_sleep(0.04, 0.1, 1, 1, 0.99).rate)


@pytest.mark.parametrize("stop_when_full", [False, True])
def test_a_run_that_no_node_outlives_equals_elimination(stop_when_full):
    device = node(60, Load(cost=10, period=20, reserve=4, queue=2), initial=30)
    device = replace(device, stop_when_full=stop_when_full)
    found, eliminated = by_outliving(Question(device, None)).values, analysis.eventually(device)
    assert found == close({name: eliminated[name] for name in found})


def test_a_life_beyond_that_run_is_refused():
    with pytest.raises(analysis.TooLarge, match="may live"):
        by_outliving(Question(node(100, None), None))  # its mean life is 5e16 slots


def test_a_period_too_wide_to_solve_is_refused_after_a_few_rows():
    chain, ticks = Chain(node(2000, Load(cost=60, period=100))), []
    refused = pytest.raises(analysis.TooLarge, match="mixes too many")
    with effort.at_most(6e8), effort.watched(lambda: ticks.append(1)), refused:
        fold(chain)
    assert len(ticks) <= 12
