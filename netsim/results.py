"""What the studies return: a summary that is strict JSON, and tables."""

import importlib.metadata
import math
import platform
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from functools import cache
from typing import Any, ClassVar, Self

import numpy as np
import pandas as pd

from netsim import __version__
from netsim.scenario.scenario import Scenario

FORMAT = 1  # of result folders
EVERYONE = "(all)"  # in a sweep's tables: in place of a group, for the whole deployment


@cache
def versions() -> dict[str, str]:
    libraries = {name: importlib.metadata.version(name) for name in ("numpy", "numba", "simpy")}
    return {"netsim": __version__, "python": platform.python_version(), **libraries}


def strict(value: Any) -> Any:
    """`value` in JSON's own types, with null for NaN and the infinities."""
    if isinstance(value, Mapping):
        return {str(key): strict(each) for key, each in value.items()}
    if isinstance(value, tuple) and hasattr(value, "_asdict"):
        return strict(value._asdict())
    if isinstance(value, list | tuple | np.ndarray):
        return [strict(each) for each in value]
    value = value.item() if isinstance(value, np.generic) else value
    blank = value is pd.NA or (isinstance(value, float) and not math.isfinite(value))
    return None if blank else value


@dataclass(frozen=True, repr=False, eq=False)
class Result:
    """`summary` is what `--json` prints; `tables` are the files that `--out` writes beside it."""

    kind: ClassVar[str]
    summary: dict[str, Any]
    tables: dict[str, pd.DataFrame]
    scenario: Scenario | None

    @classmethod
    def of(
        cls,
        scenario: Scenario | None,
        summary: Mapping[str, Any],
        tables: dict[str, pd.DataFrame],
        notes: Iterable[str] = (),
    ) -> Self:
        head: dict[str, Any] = {"format": FORMAT, "kind": cls.kind}
        if scenario:
            head |= {
                "name": scenario.name,
                "slots": scenario.slots,
                "slot_seconds": scenario.slot_seconds and float(scenario.slot_seconds),
                "seed": scenario.seed,
                "energy_unit": scenario.scale.unit,
            }
            notes = [*scenario.notes, *notes]
        tail = {"notes": list(dict.fromkeys(notes)), "versions": versions()}
        return cls(strict(head | dict(summary) | tail), tables, scenario)

    def __repr__(self) -> str:
        return f"<{type(self).__name__} {self.summary.get('name')!r}: tables {list(self.tables)}>"

    def _table(self, name: str, remedy: str) -> pd.DataFrame:
        if name not in self.tables:
            raise AttributeError(f"This result has no table {name!r}. {remedy}")
        return self.tables[name]

    @property
    def notes(self) -> list[str]:
        """Warnings and caveats. Read them before you quote a number."""
        return list(self.summary["notes"])


class RunResult(Result):
    """A simulation."""

    kind = "run"

    @property
    def engine(self) -> str:
        return str(self.summary["engine"])

    @property
    def groups(self) -> pd.DataFrame:
        """`mean`, `low` and `high` (95 %), indexed by group and quantity."""
        rows = {
            (group, quantity): estimate
            for group, quantities in self.summary["groups"].items()
            for quantity, estimate in quantities.items()
        }
        table = pd.DataFrame.from_dict(rows, orient="index", dtype=float)
        return table.rename_axis(["group", "quantity"])

    @property
    def nodes(self) -> pd.DataFrame:
        """A row for each node and replication."""
        return self.tables["nodes"]

    @property
    def by_node(self) -> pd.DataFrame:
        """A row for each node, over all replications. Only where nodes have places."""
        return self._table("by_node", "Give the nodes positions or a layout.")

    @property
    def levels(self) -> pd.DataFrame:
        """The battery level over time of the watched nodes, in replication 0."""
        return self.tables["levels"]


class ExactResult(Result):
    """The exact chain's answers."""

    kind = "exact"

    @property
    def groups(self) -> pd.DataFrame:
        """`horizon` and `eventual` values, indexed by group and quantity."""
        parts = {
            group: pd.DataFrame({p: pd.Series(v[p], dtype=float) for p in ("horizon", "eventual")})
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


class ValidationResult(Result):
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


class PolicyResult(Result):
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


class ReproductionResult(Result):
    """The paper's figures: `tables` holds the data of each."""

    kind = "reproduction"


class BudgetResult(Result):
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


class FitResult(Result):
    """A source fitted to a log."""

    kind = "fit"

    @property
    def p(self) -> float:
        return float(self.summary["p"])

    @property
    def q(self) -> float:
        return float(self.summary["q"])

    @property
    def verdict(self) -> str:
        """On two states: "fits", "understates" or "overstates" (the risk), or "too short"."""
        return str(self.summary["verdict"])

    @property
    def source(self) -> dict[str, Any]:
        """The fit with the most states, as a table for a scenario's `sources`."""
        return dict(list(self.summary["sources"].values())[-2])

    @property
    def risks(self) -> pd.DataFrame:
        """`p_empty` under the replay and under each fit."""
        return self._table("risks", "Give netsim.fit a scenario.")


class SweepResult(Result):
    """Many variants of one scenario."""

    kind = "sweep"

    @property
    def table(self) -> pd.DataFrame:
        """A row for each point, group and quantity. Its differences are from the first point."""
        return self.tables["sweep"]

    @property
    def differences(self) -> pd.DataFrame:
        """Paired differences from the point at which one `key` has its first value instead."""
        return self.tables["differences"]
