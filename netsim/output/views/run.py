"""A simulation, in words."""

from collections.abc import Mapping
from typing import cast

from netsim.output import words
from netsim.output.views.view import Sheet, View
from netsim.results.result import Interval
from netsim.results.run import Network, RunResult, Simulated, Traffic


def about(summary: Simulated) -> str:
    count = summary["replications"]
    return (
        f"{words.slots(summary['slots'], summary)}, {count:,} replication{'s' * (count > 1)}, "
        f"seed {summary['seed']}, {summary['engine']} engine"
    )


def _rows(estimates: Mapping[str, Interval], energy_unit: str = "") -> list[list[str]]:
    names = {"discounted_reward": f"discounted_reward ({energy_unit})"}
    return [
        [
            names.get(name, name),
            words.number(estimate["mean"]),
            words.between(estimate["low"], estimate["high"]),
        ]
        for name, estimate in estimates.items()
    ]


def _chance(estimate: Interval) -> str:
    if estimate["low"] is None or estimate["high"] is None:
        return "no interval"
    if estimate["low"] == estimate["high"]:
        return "nothing in that is random"
    if estimate["mean"] == 0:
        return f"the chance is below {words.percent(estimate['high'])}"
    low = estimate["low"] if estimate["low"] > 1e-5 * estimate["high"] else 0
    return f"95 % interval {words.percent(low)} to {words.percent(estimate['high'])}"


def view(result: RunResult) -> View:
    summary = result.summary
    groups = summary["groups"]
    worst = max(groups, key=lambda name: groups[name]["p_empty"]["mean"] or 0)
    risk = groups[worst]["p_empty"]
    share = f"{words.percent(risk['mean'])} of the nodes" if risk["mean"] else "None of the nodes"
    which = ", the group most at risk," * (len(groups) > 1 and bool(risk["mean"]))
    answer = (
        f"{share} in {worst!r}{which} "
        f"ran empty within {words.slots(summary['slots'], summary)}: {_chance(risk)}."
    )
    columns = ["quantity", "mean", "95 % interval"]
    sheets = [
        Sheet(f"Group {name}", columns, _rows(group, summary["energy_unit"]))
        for name, group in groups.items()
    ]
    if summary.get("lifetime") and (risk["mean"] or "network" in summary):
        sheets.append(Sheet("The whole deployment", columns, _rows(summary["lifetime"])))
    if network := summary.get("network"):
        sheets += _network(network, columns)
        if (ratio := network["delivery_ratio"]["mean"]) is not None:
            answer += f" {words.percent(ratio)} of the packets reached a sink"
            if (of_due := network["data_yield"]["mean"] or 0) < ratio:
                answer += f", or {words.percent(of_due)} with those that dead nodes never made"
            answer += "."
    if "by_node" in result.tables and risk["mean"]:
        rows = [
            [
                n.group,
                n.node,
                n.main_drain,
                words.percent(n.p_empty),
                words.number(n.mean_slots_to_empty),
            ]
            for n in result.by_node.query("p_empty > 0")
            .sort_values(["p_empty", "mean_slots_to_empty"], ascending=[False, True])
            .head(8)
            .itertuples()
        ]
        sheets.append(
            Sheet(
                "Nodes most at risk",
                ["group", "node", "main drain", "p_empty", "mean slots to it"],
                rows,
                3,
            )
        )
    return View(answer, about(summary), sheets)


def _network(network: Network, columns: list[str]) -> list[Sheet]:
    rows = _rows(
        {name: cast(Interval, e) for name, e in network.items() if name in Traffic.__annotations__}
    )
    rows[3:3] = [
        [f"latency_slots {p}", words.number(v), ""] for p, v in network["latency_slots"].items()
    ]
    sheets = [
        Sheet(
            f"Network: {network['links']:,} links, up to {network['max_hops']} hops", columns, rows
        )
    ]
    relays = [
        [
            n["group"],
            n["node"],
            *(words.number(n[k]) for k in ("packets_relayed", "packets_lost_here")),
            words.percent(n["p_empty"]),
        ]
        for n in network["bottlenecks"]
    ]
    if relays:
        sheets.append(
            Sheet("Bottlenecks", ["group", "node", "relayed", "lost here", "p_empty"], relays, 2)
        )
    if len(sinks := network.get("sinks", [])) > 1:
        busiest = sorted(sinks, key=lambda sink: -(sink["packets_delivered"]["mean"] or 0))[:8]
        rows = _rows({sink["node"]: sink["packets_delivered"] for sink in busiest})
        title = f"Packets at the {'8 busiest ' * (len(sinks) > 8)}sinks"
        sheets.append(Sheet(title, ["sink", *columns[1:]], rows))
    return sheets
