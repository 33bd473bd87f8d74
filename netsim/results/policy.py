"""What `netsim policy` gives."""

from netsim.results.result import Head, Number, Result


class PolicySummary(Head):
    p: float
    q: float
    gain: float
    cost: float
    discount: Number
    sleep_slots: int | None
    sleep_after_good: int | None
    first_sleep: int | None
    value_after_good: Number
    value_after_bad: Number
    rate: float
    regime: str


class PolicyResult(Result[PolicySummary]):
    """The best sleeps for a known source. A sleep of None lasts for ever."""

    kind = "policy"

    @property
    def sleep_slots(self) -> int | None:
        """The sleep after a bad slot."""
        return self.summary["sleep_slots"]

    @property
    def sleep_after_good(self) -> int | None:
        return self.summary["sleep_after_good"]

    @property
    def value_after_good(self) -> float | None:
        """The discounted reward from the slot after a good one; None for the long-run policy."""
        return self.summary["value_after_good"]
