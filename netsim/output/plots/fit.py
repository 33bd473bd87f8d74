"""A log beside the sources fitted to it."""

from collections.abc import Iterator
from typing import Any

import pandas as pd

from netsim.output.plots.style import COLOURS, Plot, label, panels
from netsim.results.fit import FitResult


def plots(result: FitResult) -> Iterator[Plot]:
    tables, summary = result.tables, result.summary
    models = {"two_states": "two states", "hidden_states": f"{summary.get('states')} states"}

    def draw(axes: Any, x: pd.Series, table: pd.DataFrame) -> None:
        axes.plot(x, table["measured"], "o", ms=3, color="black", label="measured")
        for (column, name), colour, dash in zip(
            models.items(), COLOURS[1::-1], ("--", "-"), strict=True
        ):
            if column in table:
                axes.plot(x, table[column], dash, color=colour, label=name)
        axes.set_xscale("log")

    figure, (bad, good, memory, choice) = panels(4)
    for axes, state, name in ((bad, False, "Bad"), (good, True, "Good")):
        spells = tables["spells"].query(f"good == {state}")
        draw(axes, spells["slots"], spells)
        axes.set(yscale="log", ylim=(spells["measured"][spells["measured"] > 0].min() / 10, 1.5))
        axes.set(xlabel="Length (slots)", ylabel="Share at least this long", title=f"{name} spells")
    bad.legend()
    draw(memory, tables["autocorrelation"]["lag"], tables["autocorrelation"])
    memory.set(xlabel="Lag (slots)", ylabel="Autocorrelation", title="Memory")
    levels = tables["thresholds"]
    for column, colour, marker in zip(
        ("good_fraction", "p", "q"), COLOURS[2:], "os^", strict=False
    ):
        choice.plot(
            levels["threshold"], levels[column], marker=marker, ms=4, color=colour, label=column
        )
    choice.axvline(
        levels["threshold"][levels["chosen"]].iloc[0], color="black", linestyle=":", label="used"
    )
    unit = f" ({label(summary['unit'])})" if summary["unit"] else ""
    choice.set(xlabel=f"Threshold{unit}", ylabel="Chance", title="How much the threshold matters")
    choice.legend()
    caption = (
        "Measured points above a line mean longer spells, or a longer memory, than that model has."
    )
    yield Plot("fit", caption, figure)
