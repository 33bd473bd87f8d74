"""The exact answers, in words."""

from netsim.output import words
from netsim.output.views.view import Sheet, View
from netsim.results.exact import ExactGroup, ExactResult, Part

MOST_NODES = 30


def _cell(group: ExactGroup, part: Part, quantity: str) -> str:
    values = group[part]
    value, power = values.get(quantity), values.get(f"log10_{quantity}")
    text = words.from_log10(power) if not value and power is not None else words.number(value, 8)
    if value is None and quantity == "packets_sent" and values.get("p_empty") is not None:
        text = "no end"
    if group["precision"][part] == "approximate" and value is not None:
        text = f"about {words.number(value, 3)}"
    if bounds := group["bounds"][part].get(quantity):
        if bounds[0] == bounds[1]:
            return words.number(bounds[0], 8)
        between = f"between {words.number(bounds[0], 3)} and {words.number(bounds[1], 3)}"
        text = between if value is None else f"{text}, {between}"
    return text


def view(result: ExactResult) -> View:
    summary, sheets = result.summary, []
    length = words.slots(summary["slots"], summary)
    for name, group in summary["groups"].items():
        rows = [
            [quantity, _cell(group, "horizon", quantity), _cell(group, "eventual", quantity)]
            for quantity in group["horizon"] | group["eventual"]
            if not quantity.startswith("log10")
        ]
        sheets.append(
            Sheet(f"Group {name}", ["quantity", "at the end of the run", "with no end"], rows)
        )
    risks = result.values.query("part == 'horizon' and quantity == 'p_empty'")
    risks = risks.assign(worst=risks["value"].fillna(risks["high"])).sort_values(
        "worst", ascending=False
    )
    if (risks["node"] != "").any():
        rows = [
            [
                r.group,
                r.node or "all",
                r.precision,
                words.number(r.value),
                words.between(r.low, r.high),
            ]
            for r in risks.head(MOST_NODES).itertuples()
        ]
        title = f"Nodes most at risk, of {len(risks)} with a chain"
        sheets.append(Sheet(title, ["group", "node", "precision", "p_empty", "bounds"], rows, 3))
    if risks.empty:
        return View(f"The risk within {length} could not be computed.", length, sheets, "unsure")
    top = risks.iloc[0]
    chance = {"exact": "", "approximate": "about ", "bounds": "at most "}[top.precision]
    who = f"Node {top.node} of {top.group!r}" if top.node else f"A node of {top.group!r}"
    answer = f"{who} runs empty within {length} with chance {chance}{words.number(top.worst)}"
    if summary["skipped"] or summary["unsolved"]:
        answer += ". Other nodes have no value here, and may be at higher risk: use `netsim run`."
        return View(answer, length, sheets, "unsure")
    return View(answer + ", the highest risk here" * (len(risks) > 1) + ".", length, sheets)
