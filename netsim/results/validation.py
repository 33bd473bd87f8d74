"""What `netsim validate` gives."""

from typing import NotRequired

import pandas as pd

from netsim.results.exact import Skipped
from netsim.results.result import NodeName, Number, Result
from netsim.results.run import Simulated


class CheckRow(NodeName):
    quantity: str
    against: str
    simulated: Number
    low: Number
    high: Number
    exact: Number
    exact_low: Number
    exact_high: Number
    expected: Number
    samples: int
    p_value: Number
    verdict: str
    replications_needed: Number
    se: NotRequired[Number]
    usual: NotRequired[list[float] | None]
    doubtful: NotRequired[bool]  # whether a rare event could put the truth outside `usual`


class ValidationSummary(Simulated):
    verdict: str
    false_alarm: float
    replications_needed: int | None
    checks: list[CheckRow]
    skipped: list[Skipped]


class ValidationResult(Result[ValidationSummary]):
    """A simulation held against the exact chain."""

    kind = "validation"

    @property
    def verdict(self) -> str:
        """One of "agree", "disagree" and "inconclusive"."""
        return str(self.summary["verdict"])

    @property
    def checks(self) -> pd.DataFrame:
        """A row for each comparison."""
        return self.tables["checks"]
