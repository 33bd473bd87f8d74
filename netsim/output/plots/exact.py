"""The plots of the exact answers."""

from collections.abc import Iterator

from netsim.output.plots.run import survival
from netsim.output.plots.style import Plot
from netsim.results.exact import ExactResult


def plots(result: ExactResult) -> Iterator[Plot]:
    if len(result.distribution):
        rough = (result.values.query("part == 'horizon'")["precision"] != "exact").any()
        yield survival(result.summary, result.distribution, "approximate" if rough else "exact")
