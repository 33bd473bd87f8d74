"""A sweep, in words."""

from collections.abc import Iterable

import pandas as pd

from netsim.output import guards, words
from netsim.output.quantities import label, show
from netsim.output.views.view import Sheet, View
from netsim.results.sweep import EVERYONE, SweepResult, SweepRow, SweepSummary

MOST_ROWS = 2000


def short_names(keys: Iterable[str]) -> dict[str, str]:
    """Each key's last parts, as few as tell it from the others."""
    parts = {key: key.split(".") for key in keys}
    for depth in range(1, max(map(len, parts.values()))):
        names = {key: ".".join(each[-depth:]) for key, each in parts.items()}
        if len(set(names.values())) == len(names):
            return names
    return {key: key for key in parts}


def without_repeats(table: pd.DataFrame) -> pd.DataFrame:
    """Less the rows of the whole deployment that only repeat those of its one group."""
    if table.empty or table["group"].nunique() != 2:
        return table
    repeated = table.duplicated(["point", "quantity"], keep=False)
    return table[~(repeated & (table["group"] == EVERYONE))]


def _value(row: SweepRow, summary: SweepSummary) -> str:
    """No events at all are a bound, not a zero."""
    found = show(summary["quantity"], summary, *guards.ends(row))
    return found.range if found.range.startswith("under") else found.value


def _difference(row: SweepRow, summary: SweepSummary) -> str:
    low, high = row.get("difference_usual") or (row["difference_low"], row["difference_high"])
    if low is None or high is None:
        return ""
    mark = guards.MARK * bool(row.get("difference_caveat"))
    return guards.difference(summary["quantity"], summary, low, high) + mark


def view(result: SweepResult) -> View:
    summary, number = result.summary, words.number
    quantity = summary["quantity"]
    names = short_names(summary["vary"])
    rows = [summary["rows"][at] for at in without_repeats(pd.DataFrame(summary["rows"])).index]
    has_exact = any(row["exact"] is not None for row in rows)
    lines = [
        [
            *(number(row[key], 8) for key in names),
            row["group"],
            *guards.shown(quantity, summary, row),
        ]
        + [show(quantity, summary, row["exact"]).value] * has_exact
        + [_difference(row, summary)]
        for row in rows[:MOST_ROWS]
    ]
    columns = [
        *names.values(),
        "group",
        "mean",
        "95 % interval",
        *["exact"] * has_exact,
        "minus the first point",
    ]
    title = label(quantity).capitalize() + f": the first {MOST_ROWS} rows of {len(rows):,}" * (
        len(rows) > MOST_ROWS
    )
    answer = f"No point has a value of {quantity}."
    if known := [row for row in rows if row["mean"] is not None]:
        # The group in which the sweep makes the most difference.
        groups = [
            [row for row in known if row["group"] == g]
            for g in dict.fromkeys(r["group"] for r in known)
        ]
        ranked = [sorted(group, key=lambda row: row["mean"]) for group in groups]
        best = max(ranked, key=lambda group: group[-1]["mean"] - group[0]["mean"])
        low, high = best[0], best[-1]
        ends = [
            f"{_value(r, summary)} "
            f"({', '.join(f'{n} = {number(r[k], 8)}' for k, n in names.items())})"
            for r in (low, high)
        ]
        span = (
            f"runs from {ends[0]} to {ends[1]}"
            if high["mean"] > low["mean"]
            else f"is {_value(low, summary)} at all"
        )
        answer = (
            f"Over {summary['points']:,} points, {label(quantity)!r} of {low['group']!r} {span}."
        )
    about = (
        f"{summary['points']:,} points on common random numbers, seed "
        f"{summary['seed']}, {summary['engine']} engine"
    )
    return View(answer, about, [Sheet(title, columns, lines, len(names) + 1, 30)])
