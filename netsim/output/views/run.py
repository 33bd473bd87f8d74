"""A simulation, in words."""

from collections.abc import Mapping
from typing import Any

from netsim.output import words
from netsim.output.views.view import Sheet, View
from netsim.results import RunResult


def about(summary: Mapping[str, Any]) -> str:
    count = summary["replications"]
    return (
        f"{words.slots(summary['slots'], summary)}, {count:,} replication{'s' * (count > 1)}, "
        f"seed {summary['seed']}, {summary['engine']} engine"
    )


def _rows(estimates: Mapping[str, Any]) -> list[list[str]]:
    return [[name, words.number(e["mean"]), words.interval(e)] for name, e in estimates.items()]


def _chance(estimate: Mapping[str, Any]) -> str:
    if estimate["low"] is None:
        return "no interval"
    if estimate["mean"] == 0:
        return f"the chance is below {words.percent(estimate['high'])}"
    return f"95 % interval {words.percent(estimate['low'])} to {words.percent(estimate['high'])}"


def view(result: RunResult) -> View:
    summary = result.summary
    groups = summary["groups"]
    worst = max(groups, key=lambda name: groups[name]["p_empty"]["mean"])
    risk = groups[worst]["p_empty"]
    share = f"{words.percent(risk['mean'])} of the nodes" if risk["mean"] else "None of the nodes"
    answer = (
        f"{share} in {worst!r}{', the group most at risk,' * (len(groups) > 1 and risk['mean'] > 0)} "
        f"ran empty within {words.slots(summary['slots'], summary)}: {_chance(risk)}."
    )
    columns = ["quantity", "mean", "95 % interval"]
    sheets = [Sheet(f"Group {name}", columns, _rows(group)) for name, group in groups.items()]
    return View(answer, about(summary), sheets)
