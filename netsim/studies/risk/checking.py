"""A simulation beside the chains: it checks their ranges, and narrows the wide ones."""

import math
from dataclasses import replace

import numpy as np

from analysis.numerics.effort import Effort
from analysis.solvers.quantities import BY_NAME, INTACT, RISK
from analysis.solvers.question import Answer
from analysis.statistics import estimators, usual
from netsim.engines.simulation import Sample
from netsim.results.budget import Confirmation
from netsim.results.result import sampled
from netsim.studies.measures.nodes import certain
from netsim.studies.measures.quantities import tallies
from netsim.studies.risk.chains import Chains
from netsim.studies.risk.reduction.node_classes import NodeClass
from netsim.studies.risk.runs import Runs
from netsim.studies.risk.target import Target

SIMULATED = "simulation"
REFUTED = "a simulation refuted the range from its chain"
FALSE_ALARM = 1e-5  # the chance that one quantity refutes some chain that is right
_MOST_CHECKED = 200  # chains; of more, those most at risk
_WORTHWHILE = 1.5  # the ratio of a range's ends from which a simulation is worth its time
_PILOT, _EVENTS = 300, 1500  # replications; and the events that give a risk to within a tenth
_SEEN = 5  # events that must be expected at the target, for a check to say anything of it


def is_wide(answer: Answer, within: float = 1.0) -> bool:
    low, high = answer.risk
    return high > max(_WORTHWHILE, within) * low


def checked(chains: Chains, runs: Runs, target: Target, effort: Effort) -> Chains:
    """With nothing left of an answer that a short simulation refutes. No other rule refutes one.

    That is so if the simulated interval of any of its quantities misses the range, on either side.
    A verdict is checked even where its chain is exact, since a design is built on it.
    """
    count = min(runs.within(effort.checking), int(max(200 / target.rarest, 2000)))
    ranged = any(answer.precision != "exact" and answer.bounds for answer in chains.answers)
    fixed = all(certain(runs.scenario, alike.group) for alike in chains.classes)
    if count < 2 or not (ranged or (target.limits and not fixed)):
        return chains
    if target.risk and not target.delivery and count * target.risk < _SEEN:
        # It can show only a risk far above the target, and its first third would hint at that.
        runs.grow(third := max(count // 3, 2))
        allowed = runs.count * chains.by_node(runs.scenario)[:, 2]
        count = count if (runs.deaths > allowed).any() else third
    sample, pairs = runs.grow(count), list(zip(chains.classes, chains.answers, strict=True))
    seen = [runs.deaths[alike.nodes].max() / runs.count for alike in chains.classes]
    order = sorted(range(len(pairs)), key=lambda n: -seen[n] - pairs[n][1].risk[1])[:_MOST_CHECKED]

    def is_refuted(alike: NodeClass, answer: Answer, seen: float) -> bool:
        if not seen and answer.bounds.keys() == {RISK.name} and not answer.risk[0]:
            return False
        for name, tally in tallies(sample, alike.group, alike.nodes).items():
            if ends := answer.range(name):
                _, low, high = tally.estimate(1 - FALSE_ALARM / len(order))
                if high < ends[0] * (1 - 1e-9) - 1e-9 or low > ends[1] * (1 + 1e-9) + 1e-9:
                    return True
        return False

    refuted = {n for n in order if is_refuted(*pairs[n], seen[n])}
    unknown = Answer.within({}, {RISK.name: (0.0, 1.0)}, "", note=REFUTED, refuted=True)
    answers = [unknown if n in refuted else answer for n, answer in enumerate(chains.answers)]
    return replace(chains, answers=answers)


def confirmation(runs: Runs, target: Target, highest: float) -> Confirmation:
    """What the check showed, of a verdict that it left standing. `highest` is the computed risk."""
    counted = target.counted(runs.scenario)
    share = runs.delivery().estimate() if target.delivery else estimators.Estimate(math.nan)
    telling = not target.risk or runs.count * target.risk >= _SEEN or highest == 0
    telling &= not target.delivery or share.high - share.low < 1 - target.delivery
    return Confirmation(
        **sampled(usual.of_binomial(runs.deaths[counted].max(), runs.count)),
        replications=runs.count,
        verdict="agree" if telling else "inconclusive",
        nodes=len(counted),
        data_yield=share.mean,
        data_yield_low=share.low,
        data_yield_high=share.high,
    )


def narrowed(chains: Chains, runs: Runs, target: Target, effort: Effort) -> Chains:
    """With each wide range narrowed. A pilot shows how many replications the highest risk needs."""
    if RISK.name not in target.wanted:  # it was not computed, so its range says nothing
        return chains
    classes, most = chains.classes, runs.within(effort.simulation)
    if effort.replications and effort.simulation:  # no finer cells could narrow a bracket
        bracketed = any(alike.bracket for alike in classes)
        most = effort.replications if bracketed else min(most, effort.replications)
    fixed = all(certain(runs.scenario, alike.group) for alike in classes)
    counted = np.zeros(runs.scenario.node_count, dtype=bool)
    counted[target.counted(runs.scenario)] = True
    # With no event, n replications show a risk to be under 7.6 / n.
    worth = [
        is_wide(answer, target.within)
        and counted[alike.nodes].any()
        and (answer.risk[1] * most > 10 or (fixed and most > 0))
        for alike, answer in zip(classes, chains.answers, strict=True)
    ]
    if not any(worth):
        return chains
    most = 1 if fixed else most
    count = min(most, _PILOT)
    while True:
        sample = runs.grow(count, keep=True)
        count, pairs = sample.replications, list(zip(classes, chains.answers, worth, strict=True))
        found = [_joined(sample, k, answer, target) if w else answer for k, answer, w in pairs]
        risks = [sum(a.risk) / 2 for a, w in zip(found, worth, strict=True) if w]
        wanted = min(math.ceil(_EVENTS / max(max(risks), 1e-9)), most)
        if wanted < 1.5 * count:
            return replace(chains, answers=found)
        count = min(wanted, 20 * count)


def _joined(sample: Sample, alike: NodeClass, answer: Answer, target: Target) -> Answer:
    """Each range is what the chain's and the simulation's have in common."""
    values, bounds = dict(answer.values), dict(answer.bounds)
    reason = REFUTED if answer.refuted else "its chain gives only a wide range"
    note = f"{reason}, so {sample.replications:,} runs were simulated"
    for name, tally in tallies(sample, alike.group, alike.nodes).items():
        if name not in BY_NAME or (not target.is_open and name not in {*bounds, RISK.name}):
            continue
        mean, low, high = tally.estimate(target.confidence)
        if math.isnan(low):
            continue
        if name == RISK.name and alike.conditional:  # like nodes of a network can still fare apart
            deaths = np.sort(tally.sums.sum(axis=0))[[0, -1]]
            ends = [estimators.binomial(n, len(tally.sums), target.confidence) for n in deaths]
            low, high = (low, high) if tally.certain else (ends[0].low, ends[-1].high)
        least, most = bounds.get(name, (low, high))
        if max(low, least) > min(high, most):
            note = f"a simulation lies outside its chain's range of {name}, so both are spanned"
            values[name], bounds[name] = mean, (min(low, least), max(high, most))
        else:
            kept = name in values and most - least < high - low
            values[name] = values[name] if kept else mean
            bounds[name] = (max(low, least), min(high, most))
    if INTACT.name in bounds:
        bounds[INTACT.name] = _intact(sample, alike, bounds[INTACT.name], target.confidence)
        values.setdefault(INTACT.name, values[RISK.name])
    found = Answer.within(values, bounds, SIMULATED, note=note)
    curves = answer.distribution if RISK.name in answer.values else None
    return replace(found, distribution=curves, work=answer.work, refuted=answer.refuted)


def _intact(
    sample: Sample, alike: NodeClass, known: tuple[float, float], confidence: float
) -> tuple[float, float]:
    """The risk while the routes stand, if only a death can change them.

    A node that is the first to run empty would do so among immortal others too. In a run in which
    no node runs empty, it would not.
    """
    scenario = sample.scenario
    if scenario.reroute_slots or any(g.spec.store.stop_when_full for g in scenario.groups.values()):
        return known
    times = sample.grid("slots_to_empty").astype(float)
    times[times < 0] = math.inf
    first = times.min(axis=1, keepdims=True)
    led = ((times[:, alike.nodes] == first) & (first < math.inf)).sum(axis=1)
    low = estimators.share(led, np.full(len(led), float(len(alike.nodes))), confidence).low
    high = estimators.binomial(np.isfinite(first).sum(), len(led), confidence).high
    low, high = max(known[0], low), min(known[1], high)
    return (low, high) if low <= high else known
