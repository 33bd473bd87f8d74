"""The best policy for a known source."""

import dataclasses

from analysis import pomdp
from netsim.errors import InputError
from netsim.results import PolicyResult


def policy(
    p: float, q: float, gain: float, cost: float, discount: float = 0.99, *, long_run: bool = False
) -> PolicyResult:
    """The sleeps with the highest discounted reward or, with `long_run`, the highest mean."""
    try:
        pomdp.check(p, q, gain, cost, discount)
    except ValueError as error:
        raise InputError(f"{error}.") from None
    best = (
        pomdp.long_run_sleep(p, q, gain, cost)
        if long_run
        else pomdp.optimal_sleep(p, q, gain, cost, discount)
    )
    given = {"p": p, "q": q, "gain": gain, "cost": cost, "discount": None if long_run else discount}
    return PolicyResult.of(None, given | dataclasses.asdict(best) | {"regime": best.regime}, {})
