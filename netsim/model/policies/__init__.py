"""The register of policies. A new one is a file in this folder and an entry in `POLICIES`."""

from collections.abc import Callable
from typing import Any

from analysis.numerics.arrays import Floats
from analysis.numerics.jit import kernel, rule
from netsim.model.policies import (
    backoff,
    baselines,
    bayes,
    bayes_adaptive,
    optimal,
    posterior_sampling,
    safest,
    threshold,
    whittle,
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
    backoff.Backoff,
    safest.Safest,
    whittle.Whittle,
)

LEARNERS = [policy for policy in POLICIES if policy.learner]
STEERED = [policy for policy in POLICIES if policy.steer]


@rule
def _no_learner(number: int, arguments: Any) -> int:
    return 0


@rule
def _no_steer(number: int, arguments: Any) -> None:
    return None


def _try_first(own: int, learner: Any, others: Callable[[int, Any], Any]) -> Callable[..., Any]:
    @rule
    def dispatch(number: int, arguments: Any) -> Any:
        return learner(*arguments) if number == own else others(number, arguments)

    return dispatch


_dispatch: Callable[..., int] = _no_learner
for _number, _policy in enumerate(LEARNERS):
    _dispatch = _try_first(_number, _policy.learner, _dispatch)

steer: Callable[[int, Any], None] = _no_steer
"""`steer(number, arguments)` calls the rule of `STEERED[number]`."""
for _number, _policy in enumerate(STEERED):
    steer = _try_first(_number, _policy.steer, steer)


@kernel
def learn(number: int, memory: Floats, table: Floats, good: bool, gap: int, key: int) -> int:
    """Call the rule of `LEARNERS[number]`. Both engines use it compiled: it is heavy arithmetic."""
    return _dispatch(number, (memory, table, good, gap, key))
