"""What `netsim reproduce` gives."""

from netsim.results.result import Head, Result, Sampled


class ReproductionSummary(Head):
    paths: int
    runs: int
    figures: list[str]
    learners: dict[str, Sampled]


class ReproductionResult(Result[ReproductionSummary]):
    """The paper's figures: `tables` holds the data of each."""

    kind = "reproduction"
