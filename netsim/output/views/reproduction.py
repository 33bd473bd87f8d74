"""The paper's figures, in words."""

from netsim.output import words
from netsim.output.views.view import Sheet, View
from netsim.results import ReproductionResult


def view(result: ReproductionResult) -> View:
    summary = result.summary
    learners = summary["learners"]
    rows = [[name, words.number(e["mean"]), words.interval(e)] for name, e in learners.items()]
    sheet = Sheet("Discounted reward in 500 slots", ["policy", "mean", "95 % interval"], rows)
    known = learners["known p and q"]["mean"]
    answer = (
        f"All {len(summary['figures'])} figures are recomputed. Of the reward with p and q known, "
        f"Algorithm 2 earns {learners['Algorithm 2']['mean'] / known:.0%} and bayes "
        f"{learners['bayes']['mean'] / known:.0%}."
    )
    return View(answer, f"{summary['paths']:,} paths x {summary['runs']:,} runs", [sheet])
