"""A designed policy, and what it gains."""

from collections.abc import Iterator

import numpy as np
from matplotlib.ticker import MaxNLocator, PercentFormatter

from netsim.output.plots.style import COLOURS, Plot, energy_axis, label, panels
from netsim.results.design import DesignResult


def plots(result: DesignResult) -> Iterator[Plot]:
    summary = result.summary
    if table := summary["table"]:
        figure, axes = panels(2)
        scale, unit = energy_axis(summary, table["levels"][-1] * summary["quantum"])
        levels, waits = (
            np.append(e, 2 * e[-1] - e[-2] if len(e) > 1 else 1)
            for e in (table["levels"], table["waits"])
        )
        if result.scenario:
            levels[-1] = result.scenario.groups[summary["group"]].spec.store.capacity + 1
        levels = levels * summary["quantum"] * scale
        for panel, seen, sleeps in zip(
            axes, ("good", "bad"), (table["after_good"], table["after_bad"]), strict=True
        ):
            if len(sleeps) > 1:
                mesh = panel.pcolormesh(levels, waits, sleeps, cmap="Blues", vmin=0)
                figure.colorbar(mesh, label="Slots asleep")
                panel.set_ylabel("Slots to the next packet")
            else:
                panel.stairs(sleeps[0], levels, baseline=None, linewidth=2)
                panel.set(ylabel="Slots asleep", ylim=(-0.5, 1.1 * max(*sleeps[0], 1)))
            panel.set(xlabel=f"Level ({unit})", title=f"After a {seen} harvest")
        yield Plot("policy", "How long the node sleeps.", figure)
    elif (sleeps_in_a_row := summary["sleep_slots"]) and None not in sleeps_in_a_row:
        figure, (panel,) = panels(1)
        heights = [*sleeps_in_a_row, sleeps_in_a_row[-1]]
        panel.bar_label(panel.bar(range(1, len(heights) + 1), heights))
        panel.xaxis.set_major_locator(MaxNLocator(integer=True))
        panel.set(xlabel="Bad harvests in a row", ylabel="Slots asleep", title="The sleep")
        yield Plot("policy", "How long the node sleeps. The last sleep repeats.", figure)
    figure, (panel,) = panels(1, size=(7.2, 1.2 + 0.4 * len(rivals := summary["compared"][:12])))
    colours = [COLOURS[0], *[COLOURS[7]] * (len(rivals) - 1)]
    names = [label(each["policy"], 30) for each in rivals]
    panel.barh(names, [each["p_empty"] or 0 for each in rivals], color=colours)
    for name, each in zip(names, rivals, strict=True):
        if (high := each.get("p_empty_high")) is not None:
            panel.plot([each.get("p_empty_low"), high], [name, name], "|-", color="black")
    panel.invert_yaxis()
    panel.xaxis.set_major_formatter(PercentFormatter(1))
    panel.set(xlabel="Chance of running empty", xlim=(0, None))
    yield Plot(
        "compared", "The same node under each policy. A line is the range of a risk.", figure
    )
