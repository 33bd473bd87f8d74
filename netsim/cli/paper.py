"""The commands about the paper's own results."""

from typing import Annotated

from typer import Option

import netsim
from netsim.cli import options as o
from netsim.cli.command import Command


def policy(
    p: Annotated[float, Option("--p", help="The chance of a bad slot after a good one.")],
    q: Annotated[float, Option("--q", help="The chance of a good slot after a bad one.")],
    gain: Annotated[float, Option(help="What a good slot adds (r1).")],
    cost: Annotated[float, Option(help="What a bad slot takes (r0).")],
    discount: Annotated[float, Option(help="The worth of the next slot's energy.")] = 0.99,
    long_run: Annotated[
        bool, Option("--long-run", help="Maximise the long-run mean energy, with no discount.")
    ] = False,
    as_json: o.Json = False,
) -> None:
    """Find the best sleep for a known source."""
    with Command(as_json) as command:
        command.finish(netsim.policy(p, q, gain, cost, discount, long_run=long_run))


def reproduce(
    out: o.NeededOut,
    paths: Annotated[int, Option(help="Source paths in the learners' comparison.")] = 300,
    runs: Annotated[int, Option(help="Runs on each path.")] = 100,
    workers: o.Workers = None,
    plots: o.Plots = "png",
    as_json: o.Json = False,
) -> None:
    """Draw every numerical figure of the paper, with its data."""
    with Command(as_json, out, plots=plots) as command:
        command.finish(
            netsim.reproduce(paths=paths, runs=runs, workers=workers, progress=command.progress)
        )
