import pytest
from scipy import stats

import netsim
from netsim.engines.simulation import Execution
from netsim.model.randomness import NEVER
from netsim.studies.validate import rare_events
from tests.support import REFERENCE, plain


@pytest.mark.slow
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
@pytest.mark.slow
def test_the_intervals_of_splitting_cover_at_their_stated_rate(keys, endless):
    scenario = netsim.load(plain({"slots": 40}, {"p": 0.1}, **keys))
    truth = netsim.exact(scenario).groups["eventual" if endless else "horizon"][
        "sensors", "p_empty"
    ]
    assert 0 < truth < 1e-3
    found = []
    for seed in range(40):
        seeded = scenario.with_changes({"run.seed": seed})
        found.append(
            rare_events.split(
                seeded, 0, NEVER if endless else 40, Execution(workers=1), 0.8, 20, 100
            ).chance()
        )
    assert sum(not each.low <= truth <= each.high for each in found) <= stats.binom.ppf(
        0.99, 40, 0.05
    )
    assert stats.ttest_1samp([each.mean for each in found], truth).pvalue > 0.001
