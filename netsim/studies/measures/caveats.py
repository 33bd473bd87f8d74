"""The estimates of a summary, and the notes on those whose usual interval needs a warning."""

import math
from collections.abc import Mapping

from analysis.statistics.usual import Report
from netsim.results.notes import FewEvents, Note, OneReplication, Unseen
from netsim.results.result import Sampled, sampled
from netsim.studies.measures.tally import FEWEST, Tally


def estimate(tally: Tally) -> Sampled:
    return sampled(found := tally.report(), tally.cause(found))


def estimates(
    whose: str, tallies: Mapping[str, Tally], slot: float | None
) -> tuple[dict[str, Sampled], list[Note]]:
    """`slot` is the seconds of one, for the notes."""
    reports = {name: tally.report() for name, tally in tallies.items()}
    causes = {name: tallies[name].cause(each) for name, each in reports.items()}
    notes = _too_few(whose, tallies)
    guarded = [
        name for name, cause in causes.items() if cause and not math.isnan(reports[name].low)
    ]
    for cause in dict.fromkeys(causes[name] or "" for name in guarded):
        ends = {name: (reports[name].mean, far_end(reports[name])) for name in guarded}
        own = {name: end for name, end in ends.items() if causes[name] == cause}
        notes.append(Unseen(whose, cause, len(tallies[guarded[0]].sums), own, slot))
    return {name: sampled(each, causes[name]) for name, each in reports.items()}, notes


def far_end(found: Report) -> float:
    """The end of the guarded interval that lies further beyond the usual one."""
    return found.high if found.high - found.usual_high >= found.usual_low - found.low else found.low


def _too_few(whose: str, tallies: Mapping[str, Tally]) -> list[Note]:
    """The means that have no guarded interval, with the replications that would give one."""
    needed = {name: n for name, tally in tallies.items() if (n := tally.replications_needed())}
    if any(tallies[name].kind != "time" for name in needed):
        return [OneReplication(whose, max(FEWEST, *needed.values()))]
    notes: list[Note] = []
    for name, count in needed.items():
        rounded = -(-count // (step := 10 ** max(len(str(count)) - 2, 0))) * step
        notes.append(FewEvents(whose, name, bool(tallies[name].counts.sum() >= FEWEST), rounded))
    return notes
