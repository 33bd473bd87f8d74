"""A validation, in words."""

from netsim.output import words
from netsim.output.views.run import about
from netsim.output.views.view import Sheet, View
from netsim.results.validation import CheckRow, ValidationResult, ValidationSummary

MOST_ROWS = 24
_ORDER = ("disagree", "agree", "inconclusive")


def _name(check: CheckRow) -> str:
    node = f"{check['node']}: " if check["node"] else ""
    return f"{node}{check['quantity']}" + " (by splitting)" * (check["against"] == "splitting")


def _exact(check: CheckRow) -> str:
    bounds = words.between(check["exact_low"], check["exact_high"])
    return bounds if check["exact"] is None else words.number(check["exact"])


def _row(check: CheckRow) -> list[str]:
    if check["quantity"].startswith("distribution"):
        values = ["-", "-" if check["simulated"] is None else f"gap {check['simulated']:.2g}", "-"]
    else:
        values = [
            _exact(check),
            words.number(check["simulated"]),
            words.between(check["low"], check["high"]),
        ]
    return [_name(check), *values, check["verdict"]]


def _answer(summary: ValidationSummary) -> str:
    checks = summary["checks"]
    rate = words.percent(summary["false_alarm"])
    if summary["verdict"] == "agree":
        held = sum(check["verdict"] == "agree" for check in checks)
        return f"Agree: {held} checks pass and none fails, at a false-alarm rate of {rate} in all."
    named = [
        f"{check['quantity']} of {check['group']!r}"
        + " (your value)" * check["against"].startswith("your")
        for check in checks
        if check["verdict"] == summary["verdict"]
    ]
    named = list(dict.fromkeys(named))
    listed = ", ".join(named[:3]) + (f" and {len(named) - 3} more" if len(named) > 3 else "")
    if summary["verdict"] == "disagree":
        if any(c["verdict"] == "disagree" and c["p_value"] is None for c in checks):
            return f"Disagree on {listed}."  # two exact values differ, so chance has no part
        return f"Disagree on {listed}. A right model fails like this in at most {rate} of seeds."
    if (needed := summary["replications_needed"]) is None:
        return f"Inconclusive: nothing disagrees, but {listed or 'the chain'} could not be tested."
    way = ", or try --rare" if needed > 1e6 else ""
    return (
        f"Inconclusive: nothing disagrees, but there are too few events for {listed}. "
        f"{words.number(needed, 3)} replications would settle it{way}."
    )


def view(result: ValidationResult) -> View:
    summary, sheets = result.summary, []
    own = [check for check in summary["checks"] if check["against"].startswith("your")]
    others = [check for check in summary["checks"] if check not in own]
    for group in dict.fromkeys(check["group"] for check in others):
        checks = [check for check in others if check["group"] == group]
        title = f"Group {group}"
        if len(checks) > MOST_ROWS:
            title += f": the {MOST_ROWS} closest calls of {len(checks)} checks"
            checks.sort(key=lambda c: (_ORDER.index(c["verdict"]), c["p_value"] or 0))
        columns = ["quantity", "exact", "simulated", "95 % interval", "verdict"]
        sheets.append(Sheet(title, columns, [_row(check) for check in checks[:MOST_ROWS]]))
    if own:
        rows = [
            [
                check["group"],
                check["quantity"],
                words.number(check["expected"]),
                f"simulated {words.between(check['low'], check['high'])}"
                if check["samples"]
                else f"exact {_exact(check)}",
                check["verdict"],
            ]
            for check in own
        ]
        sheets.append(
            Sheet("Your values", ["group", "quantity", "yours", "against", "verdict"], rows, 2)
        )
    tone = {"agree": "good", "disagree": "bad"}.get(summary["verdict"], "unsure")
    return View(_answer(summary), about(summary), sheets, tone)
