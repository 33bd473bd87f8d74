"""What `netsim budget` gives."""

from typing import NotRequired, TypedDict

import pandas as pd

from netsim.results.result import Head, Interval, NodeName, Number, Result


class TrialRow(NodeName):
    value: float
    written: float | str
    verdict: str
    p_empty: Number
    low: Number
    high: Number
    data_yield: Number
    data_yield_low: Number
    data_yield_high: Number
    replications: int


class MeanEnergy(TypedDict):
    income: float
    spending: float
    limit: Number


class Confirmation(Interval):
    replications: int
    verdict: str


class Finding(TypedDict):
    key: str
    solve: str
    method: str
    outcome: str
    value: Number
    p_empty: Number
    answer: TrialRow | None
    next_worse: TrialRow | None
    closest: TrialRow | None
    limiting: NodeName
    step: NotRequired[float | str | None]  # between the energies that may be tried
    unit: NotRequired[str]  # of `value`
    monotone_because: str | None
    untried: int
    mean_energy: MeanEnergy | None
    confirmation: Confirmation | None


class BudgetSummary(Head):
    risk: Number
    delivery: Number
    confidence: float
    groups: dict[str, Finding]


class BudgetResult(Result[BudgetSummary]):
    """The settings that meet a target."""

    kind = "budget"

    @property
    def groups(self) -> pd.DataFrame:
        """For each group: the `value` (NaN if nothing meets the target) and its `p_empty`."""
        table = pd.DataFrame.from_dict(self.summary["groups"], orient="index").rename_axis("group")
        columns = ["solve", "value", "p_empty", "outcome", "method"]
        return table[columns].astype({"value": float, "p_empty": float})

    @property
    def trials(self) -> pd.DataFrame:
        """Every value that was tried. `p_empty` is blank where one was left once it had failed."""
        return self.tables["trials"]
