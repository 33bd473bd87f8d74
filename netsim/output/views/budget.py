"""A budget, in words."""

from collections.abc import Mapping
from typing import Any

from netsim.output import words
from netsim.output.views.view import Sheet, View
from netsim.results import BudgetResult

_BEST = {"period": "shortest", "rate": "highest"}
_BEYOND = {"period": "shorter", "rate": "higher"}


def _setting(group: Mapping[str, Any], trial: Mapping[str, Any], summary: Mapping[str, Any]) -> str:
    return (
        words.slots(trial["value"], summary)
        if group["solve"] == "period"
        else words.number(trial["written"], 8)
    )


def _sentence(name: str, group: Mapping[str, Any], summary: Mapping[str, Any]) -> str:
    solve, answer = group["solve"].replace("initial", "initial charge"), group["answer"]
    aims = [f"the risk at or under {words.percent(summary['risk'])}"] if summary["risk"] else []
    aims += (
        [f"delivery at or over {words.percent(summary['delivery'])}"] if summary["delivery"] else []
    )
    aim = " and ".join(aims)
    who = group["limiting"]
    limited = f" Node {who['node']} of {who['group']!r} limits it." if who["node"] else ""
    if answer is None:
        closest = group["closest"]
        tried = " that was tried" * bool(group["untried"])
        verb = "is shown to keep" if closest["verdict"] == "undecided" else "keeps"
        return (
            f"No {solve} of {name!r}{tried} {verb} {aim}. At best, with {solve} "
            f"{_setting(group, closest, summary)}, the risk is "
            f"{words.percent(closest['p_empty'])}.{limited}"
        )
    sure = f" (at {words.percent(summary['confidence'])} confidence)" * (group["method"] != "exact")
    if group["outcome"] == "everything meets":
        tried = " that was tried" * (not group["monotone_because"])
        return (
            f"Every {solve} of {name!r}{tried} keeps {aim}{sure}: even at "
            f"{_setting(group, answer, summary)} the risk is {words.percent(answer['p_empty'])}."
        )
    found = "that keeps" if not group["untried"] else "found to keep"
    return (
        f"The {_BEST.get(solve, 'smallest')} {solve} of {name!r} {found} {aim}{sure} is "
        f"{_setting(group, answer, summary)}, with a risk of "
        f"{words.percent(answer['p_empty'])}.{limited}"
    )


def _sheets(name: str, group: Mapping[str, Any], summary: Mapping[str, Any]) -> list[Sheet]:
    rows, solve = [], group["solve"]
    for title in ("next_worse", "answer", "closest"):
        if trial := group[title]:
            risk = words.number(trial["p_empty"], 8)
            if trial["replications"]:
                risk = (
                    f"{words.number(trial['p_empty'], 3)} in {trial['replications']:,} replications"
                )
            delivered = [words.percent(trial["delivery_ratio"])] * bool(summary["delivery"])
            rows.append(
                [
                    title.replace("_", " "),
                    _setting(group, trial, summary),
                    risk,
                    *delivered,
                    trial["verdict"],
                ]
            )
    columns = ["", solve, "p_empty", *["delivered"] * bool(summary["delivery"]), "target"]
    facts = []
    if mean := group["mean_energy"]:
        flows = (
            f"income {words.number(mean['income'], 4)}, spending "
            f"{words.number(mean['spending'], 4)}"
        )
        facts.append(["mean energy", f"{flows} {summary['energy_unit']} a slot"])
        if mean["limit"]:
            facts.append(
                [
                    "mean-energy limit",
                    f"{solve} {words.number(mean['limit'], 4)}, which takes no account of risk",
                ]
            )
    if check := group["confirmation"]:
        facts.append(
            [
                "simulated",
                f"{words.interval(check)} in {check['replications']:,} runs: {check['verdict']}",
            ]
        )
    beyond = f"{_BEYOND.get(solve, 'smaller')} values"
    if group["monotone_because"]:
        facts.append([beyond, "cannot meet it: the risk is provably monotone here"])
    elif group["method"] != "exact":
        facts.append([beyond, "only some were tried: see the plot"])
    elif group["answer"] and group["next_worse"]:
        facts.append(
            [
                beyond,
                f"{group['untried']:,} were not tried"
                if group["untried"]
                else "all were tried, and fail",
            ]
        )
    return [Sheet(f"Group {name} ({group['method']})", columns, rows)] + [
        Sheet("For comparison", ["", ""], facts, 2)
    ] * bool(facts)


def view(result: BudgetResult) -> View:
    summary = result.summary
    solved = {name: summary["groups"][name] for name in result.trials["group"].unique()}
    together = " and ".join(summary["groups"]) if len(solved) < len(summary["groups"]) else ""
    answer = " ".join(_sentence(together or name, group, summary) for name, group in solved.items())
    sheets = [
        sheet
        for name, group in solved.items()
        for sheet in _sheets(together or name, group, summary)
    ]
    tone = "unsure" if any(group["answer"] is None for group in solved.values()) else "plain"
    return View(answer, f"Over {words.slots(summary['slots'], summary)}", sheets, tone)
