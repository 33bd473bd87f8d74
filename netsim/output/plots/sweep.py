"""Sweep curves: simulated points with intervals, and exact lines."""

from collections.abc import Iterator
from typing import Any

import pandas as pd

from netsim.output.plots.style import Plot, label, line_style, panels
from netsim.output.views.sweep import short_names
from netsim.results import SweepResult

MOST_LINES = 16
_ALSO = (
    "p_empty",
    "delivery_ratio",
    "availability",
    "packets_sent",
    "mean_slots_to_empty",
    "discounted_reward",
)


def plots(result: SweepResult) -> Iterator[Plot]:
    summary, table = result.summary, result.table
    vary = summary["vary"]
    names = short_names(summary["vary"])
    along = max(vary, key=lambda key: (not isinstance(vary[key][0], str), len(vary[key])))
    others = [key for key in vary if key != along]
    known = table.dropna(subset="low").groupby("quantity")
    everywhere = (known["point"].nunique() == summary["points"]) & (known["mean"].nunique() > 1)
    changing = [quantity for quantity in _ALSO if everywhere.get(quantity)]
    quantities = list(dict.fromkeys([summary["quantity"], *changing]))[:4]
    figure, axes = panels(len(quantities))
    handles: dict[str, Any] = {}
    hidden = False
    for panel, quantity in zip(axes, quantities, strict=True):
        rows = table[table["quantity"] == quantity].dropna(subset="mean")
        for (group, *values), curve in rows.groupby(["group", *others], sort=False):
            parts = [str(group)] * (table["group"][table["quantity"] == quantity].nunique() > 1)
            name = ", ".join(
                parts + [f"{names[k]} = {v}" for k, v in zip(others, values, strict=True)]
            ) or str(group)
            if name not in handles and len(handles) == MOST_LINES:
                hidden = True
                continue
            number = list(handles).index(name) if name in handles else len(handles)
            handles[name] = _curve(panel, curve, along, vary[along], number)
        if isinstance(vary[along][0], str):
            panel.set_xticks(
                range(len(vary[along])),
                [label(v, 28) for v in vary[along]],
                rotation=20,
                ha="right",
            )
        elif max(vary[along]) > 50 * min(vary[along]) > 0:
            panel.set_xscale("log")
        panel.set(
            xlabel=label(names[along] + _unit(along, vary[along], summary)),
            ylabel=quantity + _unit(quantity, [0], summary),
        )
    if len(handles) > 1:
        figure.legend(
            handles.values(),
            [label(n, 60) for n in handles],
            loc="outside lower center",
            ncols=min(len(quantities) + 1, 3),
        )
    caption = (
        "Points are simulated, with 95 % intervals. Lines and crosses are exact; "
        "dotted lines only join points."
    )
    yield Plot("sweep", caption + f" Only {MOST_LINES} curves are drawn." * hidden, figure)


def _unit(key: str, values: list[Any], summary: dict[str, Any]) -> str:
    name = key.rpartition(".")[2]
    if isinstance(values[0], str):
        return ""
    if name in ("capacity", "initial", "reserve", "leak", "gain", "cost", "discounted_reward"):
        return f" ({summary['energy_unit']})"
    return {"period": " (slots)", "range": " (m)", "spacing": " (m)"}.get(name, "")


def _curve(axes: Any, rows: pd.DataFrame, along: str, values: list[Any], number: int) -> Any:
    named = isinstance(values[0], str)
    style = line_style(number)
    rows = rows.assign(x=rows[along].map(values.index) if named else rows[along]).sort_values("x")
    if rows["exact"].notna().any():
        axes.plot(
            rows["x"],
            rows["exact"],
            **(style | {"marker": "x", "linestyle": ""} if named else style),
            linewidth=1.2,
        )
    else:
        axes.plot(rows["x"], rows["mean"], ":", color=style["color"], linewidth=1)
    bars = [
        (rows["mean"] - rows["low"]).abs().fillna(0),
        (rows["high"] - rows["mean"]).abs().fillna(0),
    ]
    return axes.errorbar(
        rows["x"], rows["mean"], bars, fmt="osD^v<>P"[number % 7], ms=4, color=style["color"]
    )
