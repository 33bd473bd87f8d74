"""The best sleeps for a node that knows its source."""

from typing import Literal

from analysis import pomdp
from netsim.model.policies.base import Outlook, PolicySettings, Program
from netsim.model.settings import Discount


def _follow(best: pomdp.SleepRule) -> Program:
    return Program(best.sleep_slots, best.sleep_after_good, best.first_sleep)


class Optimal(PolicySettings):
    """The highest discounted reward (the paper's Proposition 2, extended to every p and q)."""

    kind: Literal["optimal"]
    discount: Discount = 0.99
    """The worth of the next slot's energy, against this one's."""

    def program(self, outlook: Outlook) -> Program:
        gain, cost, p, q = outlook
        return _follow(pomdp.optimal_sleep(p, q, gain, cost, self.discount))


class LongRun(PolicySettings):
    """The highest mean energy in the long run."""

    kind: Literal["long-run"]

    def program(self, outlook: Outlook) -> Program:
        gain, cost, p, q = outlook
        return _follow(pomdp.long_run_sleep(p, q, gain, cost))
