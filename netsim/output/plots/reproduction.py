"""The paper's figures."""

import itertools
import re
from collections.abc import Iterator
from typing import Any

import matplotlib
import numpy as np
import pandas as pd
from matplotlib.colors import BoundaryNorm, ListedColormap
from matplotlib.figure import Figure
from matplotlib.patches import Patch

from netsim.output.plots.style import COLOURS, Plot, panels
from netsim.results.reproduction import ReproductionResult

_ENDLESS = {"harvest until the first failure": "#000000", "never harvest": "#9a9a9a"}
_OUTSIDE = "White is outside the paper's assumption 1 - p > q."


def plots(result: ReproductionResult) -> Iterator[Plot]:
    tables = result.tables
    for name, table in tables.items():
        if rewards := re.fullmatch(r"sleep-gain(\d+)-cost(\d+)", name):
            yield Plot(name, _OUTSIDE, _sleep_map(table, *rewards.groups()))
    yield Plot("maximum-energy", _OUTSIDE, _energy_map(tables["maximum-energy"]))
    caption = "Lines are exact. Points are simulated, with 95 % intervals."
    yield Plot("full-charge-chance", caption, _full_charge(tables["full-charge-chance"]))
    figure, (axes,) = panels(1, size=(7.2, 4))
    _battery(axes, tables["time-to-full"])
    axes.set(ylabel="Mean time to full, if it is reached (slots)", title="Time to a full charge")
    axes.legend(title="Mean bad spell")
    yield Plot("time-to-full", caption, figure)
    yield Plot("learners", "Bands are 95 % intervals across paths.", _learners(tables["learners"]))


def _map(table: pd.DataFrame, axes: Any, values: Any, **style: Any) -> Any:
    held = table.assign(value=values).query("bursty")
    grid = held.pivot(index="good_fraction", columns="mean_bad_slots", values="value")
    axes.set(xlabel="Mean bad spell (slots)", ylabel="Good fraction")
    axes.grid(False)
    return axes.pcolormesh(grid.columns, grid.index, grid, rasterized=True, **style)


def _sleep_map(table: pd.DataFrame, gain: str, cost: str) -> Figure:
    figure, (axes,) = panels(1, size=(7.2, 4.4))
    sleeps = table["sleep_slots"].replace(np.inf, np.nan)
    edges = np.array([0, 1, 2, 3, 4, 6, 8, 12, 16, 24, 32, 48, 64, 10**9])
    edges = edges[: np.searchsorted(edges, sleeps[table["bursty"]].max(), side="right") + 1]
    colours = matplotlib.colormaps["viridis"].resampled(len(edges) - 1)
    mesh = _map(table, axes, sleeps, cmap=colours, norm=BoundaryNorm(edges, colours.N))
    bar = figure.colorbar(mesh, label="Sleep after a bad slot (slots)")
    names = [
        f"{a}" if b == a + 1 else f"{a}+" if b > 64 else f"{a}–{b - 1}"
        for a, b in itertools.pairwise(edges)
    ]
    bar.set_ticks((edges[:-1] + edges[1:]) / 2, labels=names)
    bar.minorticks_off()
    for regime, colour in _ENDLESS.items():
        _map(
            table,
            axes,
            np.where(table["regime"] == regime, 1, np.nan),
            cmap=ListedColormap([colour]),
        )
    patches = [Patch(color=colour, label=regime) for regime, colour in _ENDLESS.items()]
    patches.append(Patch(facecolor="white", edgecolor="grey", label="1 - p ≤ q"))
    figure.legend(handles=patches, loc="outside lower center", ncols=3)
    axes.set_title(f"Optimal sleep with gain {gain}, cost {cost} and discount 0.99")
    return figure


def _energy_map(table: pd.DataFrame) -> Figure:
    figure, (axes,) = panels(1, size=(7.2, 4.2))
    mesh = _map(table, axes, table["value_after_good"], cmap="viridis")
    figure.colorbar(mesh, label="Discounted energy after a good slot (units)")
    axes.set_title("Maximum harvested energy with gain 1, cost 10 and discount 0.99")
    return figure


def _battery(axes: Any, table: pd.DataFrame) -> None:
    for colour, (burst, rows) in zip(COLOURS, table.groupby("mean_bad_slots"), strict=False):
        axes.plot(rows["initial"], rows["exact"], color=colour, label=f"{burst:g} slots")
        seen = rows.dropna()
        spread = [seen["simulated"] - seen["low"], seen["high"] - seen["simulated"]]
        axes.errorbar(
            seen["initial"], seen["simulated"], np.abs(spread), fmt="o", ms=3, color=colour
        )
    axes.set_xlabel("Initial level (units; full is 100)")


def _full_charge(table: pd.DataFrame) -> Figure:
    figure, (chance, risk) = panels(2, size=(4.8, 3.9))
    table = table.query("0 < initial <= 30")
    _battery(chance, table)
    chance.set(
        ylabel="Chance of full before empty", title="Full charge (lines exact, points simulated)"
    )
    chance.legend(title="Mean bad spell")
    values = ["exact", "simulated", "low", "high"]
    opposite = table.assign(**{name: 1 - table[name] for name in values})
    _battery(
        risk, opposite.assign(simulated=opposite["simulated"].where(opposite["simulated"] > 0))
    )
    risk.axhline(5e-4, color="black", linestyle=":", label="the paper's target, 5e-4")
    risk.set(yscale="log", ylim=(1e-6, 1), ylabel="Chance of empty before full", title="Depletion")
    risk.legend(*[each[-1:] for each in risk.get_legend_handles_labels()])
    return figure


def _learners(table: pd.DataFrame) -> Figure:
    figure, (axes,) = panels(1, size=(8.4, 4))
    for colour, marker, (name, rows) in zip(
        COLOURS, "osD^v<>", table.groupby("policy", sort=False), strict=False
    ):
        axes.plot(
            [0, *rows["slots"]], [0, *rows["mean"]], marker=marker, ms=4, color=colour, label=name
        )
        ends = (rows.get(f"usual_{end}", rows[end]) for end in ("low", "high"))
        axes.fill_between(rows["slots"], *ends, color=colour, alpha=0.15, linewidth=0)
    title = "Good fraction 0.6, mean bad spell 2.5, gain = cost = 10, discount 0.99"
    axes.set(xlabel="Time (slots)", ylabel="Total discounted reward (units)", title=title)
    figure.legend(loc="outside right upper")
    return figure
