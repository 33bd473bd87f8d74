"""The paper's figures, in words."""

from netsim.output import guards, words
from netsim.output.views.view import Sheet, View
from netsim.results.reproduction import ReproductionResult


def view(result: ReproductionResult) -> View:
    summary = result.summary
    learners = summary["learners"]
    rows = [
        [name, words.number(e["mean"]), words.between(*guards.ends(e)[1:])]
        for name, e in learners.items()
    ]
    sheet = Sheet("Discounted reward in 500 slots", ["policy", "mean", "95 % interval"], rows)
    means = {name: each["mean"] or 0.0 for name, each in learners.items()}
    known = means["known p and q"]
    answer = (
        f"All {len(summary['figures'])} figures are recomputed. Of the reward with p and q known, "
        f"Algorithm 2 earns {means['Algorithm 2'] / known:.0%} and bayes "
        f"{means['bayes'] / known:.0%}."
    )
    return View(answer, f"{summary['paths']:,} paths x {summary['runs']:,} runs", [sheet])
