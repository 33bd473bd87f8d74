"""The usual interval of an estimate, and its guard against a rare event, as people read them."""

import math
from typing import Any

from netsim.output.quantities import QUANTITIES, Shown, at_place, show, unit_of
from netsim.output.words import number
from netsim.results import notes
from netsim.results.result import Head, Sampled

MARK = " *"  # after an interval on which a note has more to say
_MOST_NAMED = 3  # quantities in one note
_SEEN = {  # what the runs have shown, and what could move a mean
    notes.NO_OUTAGE: ("No outage of {whose} was seen in {runs}", "one"),
    notes.FEW_OUTAGES: ("Some node of {whose} ran empty in hardly any of {runs}", "such outages"),
    notes.FEW_WAITS: ("For {whose}, {runs} seldom show a long wait for energy", "one"),
    notes.SELDOM_STATE: (
        "For {whose}, {runs} seldom meet some state of a source, or some offset",
        "it",
    ),
    notes.FEW_COLLISIONS: ("Hardly any collision of {whose} was seen in {runs}", "a lasting one"),
    notes.RARE_RUN: ("For {whose}, {runs} cannot rule out a rare run unlike the rest", "one"),
    notes.UNEVEN: ("For {whose}, a few of the {runs} make most of the spread", "more such runs"),
}
_NAMES = {
    "p_empty": "the risk",
    "availability": "the share of time up",
    "data_yield": "the share delivered",
    "mean_age_slots": "the mean age",
    "mean_latency_slots": "the mean latency",
    "packets_sent": "the packets sent",
    "outages": "the outages",
    "mean_slots_to_empty": "the mean time to empty",
    "mean_slots_to_first_death": "the mean time to the first death",
}


def ends(estimate: Sampled) -> tuple[Any, Any, Any]:
    """The mean and the interval that is shown. A range, or an older result, has only one."""
    low, high = estimate.get("usual") or (estimate["low"], estimate["high"])
    return estimate["mean"], low, high


def shown(name: str, summary: Head, estimate: Sampled, digits: int = 4) -> Shown:
    value, span = show(name, summary, *ends(estimate), digits)
    return Shown(value, (span + MARK * bool(estimate.get("caveat"))).strip())


def unseen(note: notes.Unseen) -> str:
    head, moves = Head(slot_seconds=note.slot), []
    for name in list(note.means_and_ends)[:_MOST_NAMED]:
        mean, end = note.means_and_ends[name]
        what = _NAMES.get(name) or repr(QUANTITIES.get(name, (name,))[0])
        what = f"the difference in {what}" if note.difference else what
        moves.append(f"{'raise' if end > mean else 'lower'} {what} to {far(name, head, mean, end)}")
    seen, subject = _SEEN[notes.CAUSES.index(note.cause)]
    seen = seen.format(whose=note.whose, runs=f"{note.runs:,} runs")
    return f"{seen}; {subject} could {', or '.join(moves)}."


def far(name: str, head: Head, mean: float, end: float) -> str:
    """The end of a guard, to two digits of its distance from the mean, and rounded away from it."""
    factor, unit = unit_of(name, head, max(abs(mean), abs(end)))
    place = math.floor(math.log10(abs(end - mean) * factor)) - 1
    steps = (math.ceil if end > mean else math.floor)(round(end * factor / 10.0**place, 9))
    return f"{at_place(steps * 10.0**place, place)} {unit}".strip()


def difference(name: str, head: Head, low: float, high: float) -> str:
    """An interval that may hold 0, to the digits that its width bears."""
    factor, unit = unit_of(name, head, max(abs(low), abs(high)))
    if high - low <= 1e-9 * abs(high):
        return f"{number(high * factor, 4)} {unit}".strip()
    place = math.floor(math.log10((high - low) * factor / 2) - 0.3)
    step = 10.0**place
    outer = math.floor(low * factor / step + 1e-9), math.ceil(high * factor / step - 1e-9)
    return f"{' to '.join(at_place(end * step, place) for end in outer)} {unit}".strip()
