"""What `netsim exact` gives."""

from typing import Literal, TypedDict

import pandas as pd

from netsim.results.result import Head, Number, Result

Part = Literal["horizon", "eventual"]
PARTS: tuple[Part, ...] = ("horizon", "eventual")


class ExactGroup(TypedDict):
    horizon: dict[str, Number]
    eventual: dict[str, Number]
    precision: dict[Part, str]
    bounds: dict[Part, dict[str, list[float]]]
    method: dict[Part, str]
    error: dict[Part, float]


class Skipped(TypedDict):
    """Nodes that have no chain. No `nodes` stands for the whole group."""

    group: str
    nodes: list[str]
    reason: str


class ExactSummary(Head):
    groups: dict[str, ExactGroup]
    skipped: list[Skipped]
    unsolved: int


class ExactResult(Result[ExactSummary]):
    """The exact chain's answers."""

    kind = "exact"

    @property
    def groups(self) -> pd.DataFrame:
        """`horizon` and `eventual` values, indexed by group and quantity."""
        parts = {
            group: pd.DataFrame({p: pd.Series(v[p], dtype=float) for p in PARTS})
            for group, v in self.summary["groups"].items()
        }
        return pd.concat(parts, names=["group", "quantity"]) if parts else pd.DataFrame()

    @property
    def values(self) -> pd.DataFrame:
        """Every value, with its precision and bounds, for each node that has a chain of its own."""
        return self.tables["values"]

    @property
    def distribution(self) -> pd.DataFrame:
        """`p_empty` and `p_full` by each `slot`."""
        return self.tables["distribution"]

    @property
    def by_initial(self) -> pd.DataFrame:
        """The quantities for every initial level, if `by_initial=True` was asked for."""
        return self._table("by_initial", "Ask for it with netsim.exact(scenario, by_initial=True).")
