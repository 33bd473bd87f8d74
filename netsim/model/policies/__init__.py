"""The register of policies. A new one is a file in this folder and an entry in `POLICIES`."""

from collections.abc import Callable
from typing import Any

from analysis.numerics.arrays import Floats
from analysis.numerics.jit import kernel, rule
from netsim.model.policies import (
    baselines,
    bayes,
    bayes_adaptive,
    optimal,
    posterior_sampling,
    threshold,
)
from netsim.model.policies.base import PolicySettings

POLICIES: tuple[type[PolicySettings], ...] = (
    threshold.Always,
    threshold.Threshold,
    optimal.Optimal,
    optimal.LongRun,
    bayes.Bayes,
    posterior_sampling.PosteriorSampling,
    baselines.PairSampling,
    baselines.RandomSampling,
    bayes_adaptive.BayesAdaptive,
)

LEARNERS = [policy for policy in POLICIES if policy.learner]


@rule
def _no_learner(number: int, arguments: Any) -> int:
    return 0


def _try_first(own: int, learner: Any, others: Callable[[int, Any], int]) -> Callable[..., int]:
    @rule
    def dispatch(number: int, arguments: Any) -> int:
        return learner(*arguments) if number == own else others(number, arguments)

    return dispatch


_dispatch: Callable[..., int] = _no_learner
for _number, _policy in enumerate(LEARNERS):
    _dispatch = _try_first(_number, _policy.learner, _dispatch)


@kernel
def learn(number: int, memory: Floats, table: Floats, good: bool, gap: int, key: int) -> int:
    """Call the rule of `LEARNERS[number]`. Both engines use it compiled: it is heavy arithmetic."""
    return _dispatch(number, (memory, table, good, gap, key))
