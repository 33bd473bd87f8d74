"""The commands that answer questions of design."""

from typing import Annotated

from typer import Exit, Option

import netsim
from netsim.cli import options as o
from netsim.cli.command import Command


def budget(
    scenario: o.ScenarioPath,
    risk: Annotated[
        float | None, Option(help="The highest chance that a node may run empty in the run.")
    ] = None,
    delivery: Annotated[float | None, Option(help="The lowest delivery ratio allowed.")] = None,
    solve: Annotated[
        str | None,
        Option(metavar="period|rate|reserve|capacity|initial", help="[default: the load's own]"),
    ] = None,
    group: Annotated[str | None, Option(metavar="NAME", help="Change this group only.")] = None,
    confidence: Annotated[float, Option(help="Of a search by simulation.")] = 0.95,
    max_replications: o.MaxReplications = None,
    changes: o.Set = None,
    engine: o.Engine = "auto",
    workers: o.Workers = None,
    out: o.Out = None,
    plots: o.Plots = "png",
    as_json: o.Json = False,
) -> None:
    """Solve for a setting that meets a risk."""
    with Command(as_json, out, plots=plots) as command:
        result = netsim.budget(
            command.load(scenario, changes),
            risk,
            delivery=delivery,
            solve=solve,
            group=group,
            confidence=confidence,
            max_replications=max_replications,
            engine=engine,
            workers=workers,
            progress=command.progress,
        )
        command.finish(result)
    confirmations = [entry["confirmation"] or {} for entry in result.summary["groups"].values()]
    raise Exit(int(any(each.get("verdict") == "disagree" for each in confirmations)))
