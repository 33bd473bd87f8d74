"""The chance of each event by each slot: simulated, with its interval, and beside the chain's."""

import functools

import numpy as np
import pandas as pd
from scipy import special

from analysis.numerics.arrays import Floats, Ints
from analysis.numerics.effort import Effort
from analysis.statistics import estimators, usual
from netsim.engines.simulation import Sample
from netsim.scenario.resolve.context import need
from netsim.scenario.scenario import Scenario
from netsim.studies.measures.curves import CURVE_POINTS, share_by
from netsim.studies.measures.nodes import certain, independent, members
from netsim.studies.measures.quantities import EVENTS
from netsim.studies.measures.unseen import ceiling
from netsim.studies.risk.assess import assess
from netsim.studies.risk.target import Target

_KNOTS = 9  # shares at which the interval of dependent nodes is worked out


def distribution(sample: Sample, with_exact: bool) -> pd.DataFrame:
    scenario, parts = sample.scenario, []
    slots = np.unique(np.linspace(0, scenario.slots, CURVE_POINTS + 1).astype(np.int64))
    curves = _exact_curves(scenario) if with_exact else {}
    for name, nodes in members(scenario).items():
        times = {event: sample.grid(f"slots_to_{event}", nodes) for event in EVENTS}
        table = {f"p_{event}": share_by(times[event], slots) for event in EVENTS}
        for event in EVENTS:
            shares = table[f"p_{event}"]
            apart = independent(scenario, name) or len(nodes) == 1
            store = scenario.groups[name].spec.store
            known = certain(scenario, name) or (event == "full" and store.initial == store.capacity)
            ends = (shares,) * 4 if known else _band(times[event], slots, shares, apart)
            if event == "empty" and (rare := ceiling(sample, nodes)) is not None:
                ends = shares, np.minimum(ends[1], rare), shares, np.minimum(ends[3], rare)
            for end, values in zip(("low", "high", "usual_low", "usual_high"), ends, strict=True):
                table[f"p_{event}_{end}"] = values
            if (curve := curves.get(name)) is not None:
                for end in ("", "_low", "_high") if "p_empty_low" in curve else ("",):
                    computed = np.interp(slots, curve["slot"], curve[f"p_{event}{end}"])
                    table[f"p_{event}_exact{end}"] = computed
        parts.append(pd.DataFrame({"group": name, "slot": slots} | table))
    return pd.concat(parts, ignore_index=True)


def _band(times: Ints, slots: Ints, shares: Floats, apart: bool) -> tuple[Floats, ...]:
    """The guarded and the usual interval at each slot, as the summary's are at the last."""
    if apart:
        levels, which = np.unique(np.rint(shares * times.size), return_inverse=True)
        rest = times.size - levels
        low = np.where(levels > 0, special.betaincinv(levels.clip(1), rest + 1, 0.025), 0)
        high = np.where(rest > 0, special.betaincinv(levels + 1, rest.clip(1), 0.975), 1)
        return (low[which], high[which]) * 2

    @functools.cache
    def at(place: int) -> usual.Report:
        happened = ((times >= 0) & (times <= slots[place])).sum(axis=1).astype(float)
        nodes = np.full(len(times), float(times.shape[1]))
        series = estimators.Series(happened, nodes, (0.0, 1.0), times.shape[1])
        return usual.of_series(series, estimators.share(happened, nodes), events=True)

    places = np.searchsorted(shares, np.linspace(shares[0], shares[-1], _KNOTS)).clip(
        max=len(slots) - 1
    )
    mean, low, high, _, *ends, _ = np.array([at(place) for place in places.tolist()]).T
    return tuple(np.interp(shares, mean, each) for each in (low, high, *ends))


def _exact_curves(scenario: Scenario) -> dict[str, pd.DataFrame | None]:
    """Of the first few groups whose nodes are all alike, and on their own."""
    if scenario.links or any(
        len(group.coupling) > 1 and group.places for group in scenario.groups.values()
    ):
        return {}
    random = [nodes for name, nodes in members(scenario).items() if not certain(scenario, name)]
    if not (nodes := tuple(int(own[0]) for own in random[:4])):
        return {}
    target = Target(nodes=nodes, wanted=("p_empty", "p_full"), curves=True)
    effort = Effort(among=20, checking=0, simulation=0, insists=False)
    chains = need(assess(scenario, target, effort).chains)
    return {k.group: a.distribution for k, a in zip(chains.classes, chains.own, strict=True)}
