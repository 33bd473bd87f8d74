"""Sweep curves: simulated points with intervals, and exact lines."""

import contextlib
import re
from collections.abc import Iterator
from typing import Any

import pandas as pd

from netsim.output import quantities
from netsim.output.plots.style import Plot, label, line_style, panels
from netsim.output.views.sweep import short_names, without_repeats
from netsim.readers import units
from netsim.results.result import Head
from netsim.results.sweep import SweepResult

MOST_LINES = 16
_TIMES = ("period", "mean_bad_slots", "sleep_slots", "run.slots", "warm_up")  # keys in slots
_ALSO = (
    "p_empty",
    "data_yield",
    "availability",
    "packets_sent",
    "mean_slots_to_empty",
    "discounted_reward",
)


def plots(result: SweepResult) -> Iterator[Plot]:
    summary, table = result.summary, without_repeats(result.table)
    if "usual_low" in table:  # older results lack it
        table = table.assign(low=table["usual_low"], high=table["usual_high"])
    vary = summary["vary"]
    amounts = {key: _amounts(values) for key, values in vary.items()}
    names = short_names(summary["vary"])
    along = max(vary, key=lambda key: (amounts[key] is not None, len(vary[key])))
    numbers, unit = amounts[along] or (None, "")
    if numbers and not unit and along.endswith(_TIMES) and summary["slot_seconds"]:
        factor, unit = quantities.unit_of("mean_slots_to_empty", summary, max(numbers))
        numbers = [factor * number for number in numbers]
    place = dict(zip(vary[along], numbers or range(len(vary[along])), strict=True))
    table = table.assign(x=table[along].map(place))
    others = [key for key in vary if key != along]
    known = table.dropna(subset="low").groupby("quantity")
    everywhere = (known["point"].nunique() == summary["points"]) & (known["mean"].nunique() > 1)
    changing = [quantity for quantity in _ALSO if everywhere.get(quantity)]
    shown = list(dict.fromkeys([summary["quantity"], *changing]))[:4]
    figure, axes = panels(len(shown))
    handles: dict[str, Any] = {}
    hidden = False
    for panel, quantity in zip(axes, shown, strict=True):
        rows = table[table["quantity"] == quantity].dropna(subset="mean")
        factor, own = quantities.unit_of(quantity, summary, rows["mean"].abs().max())
        rows = rows.assign(**{end: rows[end] * factor for end in ("mean", "low", "high", "exact")})
        for (group, *values), curve in rows.groupby(["group", *others], sort=False):
            parts = [str(group)] * (table["group"][table["quantity"] == quantity].nunique() > 1)
            name = ", ".join(
                parts + [f"{names[k]} = {v}" for k, v in zip(others, values, strict=True)]
            ) or str(group)
            if name not in handles and len(handles) == MOST_LINES:
                hidden = True
                continue
            number = list(handles).index(name) if name in handles else len(handles)
            handles[name] = _curve(panel, curve.sort_values("x"), numbers is None, number)
        if numbers is None:
            panel.set_xticks(
                range(len(vary[along])),
                [label(v, 28) for v in vary[along]],
                rotation=20,
                ha="right",
            )
        elif max(numbers) > 50 * min(numbers) > 0:
            panel.set_xscale("log")
        panel.set(
            xlabel=label(names[along] + (f" ({unit})" if unit else _unit(along, summary))),
            ylabel=quantities.label(quantity).capitalize() + f" ({own})" * bool(own),
        )
    if len(handles) > 1:
        figure.legend(
            handles.values(),
            [label(n, 60) for n in handles],
            loc="outside lower center",
            ncols=min(len(shown) + 1, 3),
        )
    caption = (
        "Points are simulated, with 95 % intervals. Lines and crosses are exact; "
        "dotted lines only join points."
    )
    if "caveat" in table and table["caveat"][table["quantity"].isin(shown)].astype(bool).any():
        caption += " A hollow point could be further off, by a rare event that no run has shown."
    yield Plot("sweep", caption + f" Only {MOST_LINES} curves are drawn." * hidden, figure)


def _amounts(values: list[Any]) -> tuple[list[float], str] | None:
    """A key's values as numbers in the unit of the first, if they are all amounts of one kind."""
    if not isinstance(values[0], str):
        return values, ""
    unit = re.sub(r"^[-+\d._]+([eE][-+]?\d+)?\s*", "", values[0])
    if all(value.endswith(unit) for value in values):
        with contextlib.suppress(ValueError):
            return [float(value.removesuffix(unit)) for value in values], unit
    with contextlib.suppress(ValueError):
        one, *parsed = map(units.parse, [f"1 {unit}", *values])
        if all(each.kind == one.kind for each in parsed) and not unit.lower().startswith("db"):
            return [float(each.value / one.value) for each in parsed], unit
    return None


def _unit(key: str, summary: Head) -> str:
    name = key.rpartition(".")[2]
    if name in ("capacity", "initial", "reserve", "leak", "gain", "cost"):
        return f" ({summary['energy_unit']})"
    return {"period": " (slots)", "range": " (m)", "spacing": " (m)"}.get(name, "")


def _curve(axes: Any, rows: pd.DataFrame, named: bool, number: int) -> Any:
    style = line_style(number)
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
    marks = {"marker": "osD^v<>P"[number % 7], "ms": 4, "color": style["color"], "linestyle": ""}
    points = axes.errorbar(rows["x"], rows["mean"], bars, **marks)
    if "caveat" in rows:
        unsure = rows[rows["caveat"].astype(bool)]
        axes.plot(unsure["x"], unsure["mean"], markerfacecolor="white", zorder=3, **marks)
    return points
