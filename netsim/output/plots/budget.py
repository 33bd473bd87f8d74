"""Risk against the setting."""

from collections.abc import Iterator
from typing import Any

import pandas as pd

from netsim.output.plots.style import COLOURS, Plot, clock, energy_axis, label, panels
from netsim.results.budget import BudgetResult, BudgetSummary

MOST_PANELS = 6
_MEASURES = {
    "risk": ("p_empty", "low", "high", "Worst node's chance of running empty"),
    "delivery": (
        "data_yield",
        "data_yield_low",
        "data_yield_high",
        "Share of due packets delivered",
    ),
}


def plots(result: BudgetResult) -> Iterator[Plot]:
    summary = result.summary
    groups = list(result.trials.groupby("group", sort=False))
    targets = {"risk": summary["risk"], "delivery": summary["delivery"]}
    aims = {aim: target for aim, target in targets.items() if target}
    wanted = [(name, rows, aim) for name, rows in groups for aim in aims][:MOST_PANELS]
    figure, axes = panels(len(wanted), size=(4.8, 3.8))
    for panel, (name, rows, aim) in zip(axes, wanted, strict=True):
        _draw(panel, summary, str(name), rows.dropna(subset="p_empty"), aim, aims[aim])
    yield Plot("budget", "Each point is a value that was tried. Bars are 95 % intervals.", figure)


def _draw(
    axes: Any, summary: BudgetSummary, name: str, rows: pd.DataFrame, aim: str, target: float
) -> None:
    group, (mean, low, high, measure) = summary["groups"][name], _MEASURES[aim]
    units = {"period": (1.0, "slots"), "rate": (1.0, "packets a slot"), "eirp": (1.0, "W")}
    units |= {group["solve"]: (1.0, group["unit"])} if group.get("unit") in ("V", "F") else {}
    if group["solve"] == "period" and summary["slot_seconds"]:
        factor, time = clock(summary, group["value"] or rows["value"].median())
        units["period"] = (factor, time[6:-1])
    if (
        group["value"]
        and (near := rows["value"].between(group["value"] / 30, group["value"] * 30)).sum() > 4
    ):
        rows = rows[near]
    scale, unit = units.get(group["solve"]) or energy_axis(summary, rows["value"].max())
    if aim == "risk" and group["method"] != "simulation" and rows[mean].any():
        rows = rows[rows[mean] > min(target * 1e-6, rows[mean].max() / 2)]
        axes.set_yscale("log")
    x = rows["value"] * scale
    if group["method"] != "simulation":
        axes.plot(x, rows[mean], ".-", color=COLOURS[0], label=group["method"])
    else:
        bars = [(rows[mean] - rows[low]).abs(), (rows[high] - rows[mean]).abs()]
        axes.errorbar(x, rows[mean], bars, fmt="o-", ms=4, color=COLOURS[0], label="simulated")
    axes.axhline(target, color="black", linestyle=":", label="target")
    if group["value"] is not None:
        axes.axvline(group["value"] * scale, color=COLOURS[2], label="answer")
    if group["mean_energy"] and (limit := group["mean_energy"]["limit"]):
        axes.axvline(limit * scale, color=COLOURS[1], linestyle="--", label="mean-energy limit")
    if (check := group["confirmation"]) and check["mean"] and group["value"] is not None:
        bars = [[abs((end or 0) - check["mean"])] for end in (check["low"], check["high"])]
        axes.errorbar(
            group["value"] * scale,
            check["mean"],
            bars,
            fmt="s",
            ms=4,
            color=COLOURS[3],
            label="simulated",
        )
    if x.max() > 30 * x.min() > 0:
        axes.set_xscale("log")
    axes.set(xlabel=f"{group['solve'].capitalize()} ({unit})", ylabel=measure, title=label(name))
    axes.legend()
