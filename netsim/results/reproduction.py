"""What `netsim reproduce` gives."""

from netsim.results.result import Head, Interval, Result


class ReproductionSummary(Head):
    paths: int
    runs: int
    figures: list[str]
    learners: dict[str, Interval]


class ReproductionResult(Result[ReproductionSummary]):
    """The paper's figures: `tables` holds the data of each."""

    kind = "reproduction"
