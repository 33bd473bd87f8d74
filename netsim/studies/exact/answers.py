"""The answers for all of a scenario's chains, and what they say of a network's first death."""

import math
from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from analysis.chains.device import Device
from netsim.engines.simulation import Execution, Sample, simulate
from netsim.scenario.scenario import Scenario
from netsim.studies.exact import solver
from netsim.studies.exact.devices import Kin
from netsim.studies.exact.families import FEW, solve_all
from netsim.studies.exact.solver import Answer
from netsim.studies.measures.curves import share_by
from netsim.studies.measures.nodes import certain, members
from netsim.studies.measures.quantities import EVENTS, tallies

INTACT = "p_empty_routes_intact"
NARROW = 0.1  # if others move a node's risk by less than this share, it still has a value


def at_horizon(
    scenario: Scenario, kins: Sequence[Kin], done: Callable[[float], object] = lambda share: None
) -> list[Answer]:
    """Each kin's own chain. `done` hears of the share that has been solved."""
    slots, count = scenario.slots, len(kins)
    answers: dict[int, Answer] = {}
    rest: list[int] = []
    sample = None
    for number, kin in enumerate(kins):
        if kin.bracket:
            ends = [solver.with_ranges(each, slots, ["empty"], count) for each in kin.bracket]
            answers[number] = bracketed(ends)
        elif solver.may_be_exact(kin.device, slots, count):
            answers[number] = solver.at_horizon(kin.device, slots, count, scenario.warm_up)
        elif not kin.conditional and certain(scenario, kin.group):
            sample = sample or simulate(scenario, Execution(), range(1))
            answers[number] = _of_one_run(sample, kin)
        else:
            rest.append(number)
        done(len(answers) / count)
    solved = 0

    def solve(device: Device) -> Answer:
        nonlocal solved
        solved += 1
        done((len(answers) + len(rest) * solved / max(min(len(rest), 60), solved + 1)) / count)
        wanted = solver.ranges.GROUPS
        return solver.with_ranges(device, slots, wanted, count, scenario.warm_up, count <= FEW)

    answers |= zip(rest, solve_all([kins[n].device for n in rest], solve), strict=True)
    return [answers[number] for number in range(count)]


def bracketed(ends: Sequence[Answer]) -> Answer:
    """The risk of a node that lies among several chains."""
    if missing := [answer for answer in ends if "p_empty" not in answer.bounds]:
        return missing[0]
    lows, highs = zip(*(answer.bounds["p_empty"] for answer in ends), strict=True)
    values = [answer.values["p_empty"] for answer in ends]
    value = math.sqrt(min(values) * max(values))
    return Answer(
        "approximate",
        {"p_empty": value},
        {"p_empty": (min(lows), max(highs))},
        method=solver.PROJECTION,
        error=(max(highs) - min(lows)) / (max(highs) + min(lows) or 1),
        work=sum(answer.work for answer in ends),
    )


def _of_one_run(sample: Sample, kin: Kin) -> Answer:
    """Where nothing is random, a run is the whole distribution."""
    node, slots = kin.nodes[:1], sample.scenario.slots
    values = {
        name: tally.estimate().mean for name, tally in tallies(sample, kin.group, node).items()
    }
    values = {
        q: v for q, v in values.items() if q.startswith(("p_", "mean_slots", "packets", "avail"))
    }
    times = {event: sample.grid(f"slots_to_{event}", node).ravel() for event in EVENTS}
    values |= {f"sd_slots_to_{e}": 0 * values[f"mean_slots_to_{e}"] for e in EVENTS}
    marks = np.unique(
        np.clip([0, slots, *(t[0] - n for t in times.values() for n in (0, 1))], 0, slots)
    )
    curve = pd.DataFrame({"slot": marks} | {f"p_{e}": share_by(times[e], marks) for e in EVENTS})
    return Answer("exact", values, {}, curve, solver.ONE_RUN)


def any_change(scenario: Scenario, kins: Sequence[Kin], answers: Sequence[Answer]) -> float | None:
    """The sum of all nodes' highest risks, if only a death can change the routes."""
    highs = [answer.range("p_empty") for answer in answers]
    known = sum(len(kin.nodes) for kin, high in zip(kins, highs, strict=True) if high)
    stops = any(kin.device.stop_when_full for kin in kins)
    if known < sum(map(len, members(scenario).values())) or scenario.reroute_slots or stops:
        return None
    return math.fsum(len(k.nodes) * high[1] for k, high in zip(kins, highs, strict=True) if high)


def first_death(answers: Sequence[Answer], total: float) -> tuple[float, float]:
    """Until the first death all routes stand: it is as likely as any node's, and at most as all."""
    return max((answer.range("p_empty") or (0, 0))[0] for answer in answers), min(total, 1.0)


def among_others(kin: Kin, answer: Answer, total: float | None) -> Answer:
    """A death elsewhere can change all that a node spends. `total` is from `any_change`."""
    if not kin.conditional:
        return answer
    if not (own := answer.range("p_empty")):
        return Answer("unavailable", note=answer.note)
    others = 1.0 if total is None else max(total - own[1], 0.0)
    values = {INTACT: answer.values["p_empty"]}
    bounds = {INTACT: own, "p_empty": (max(own[0] - others, 0.0), min(own[1] + others, 1.0))}
    if others <= max(NARROW * own[1], 1e-9):
        values["p_empty"] = values[INTACT]
    note = f"{INTACT} is the risk while no death elsewhere changes the routes"
    precision = "approximate" if "p_empty" in values else "bounds"
    return replace(
        answer, precision=precision, values=values, bounds=bounds, distribution=None, note=note
    )


def final_levels(
    scenario: Scenario, kins: Sequence[Kin], answers: Sequence[Answer]
) -> dict[int, pd.DataFrame]:
    """The level at the end, in the scenario's unit, for the few chains most at risk."""
    alone = [
        n for n, kin in enumerate(kins) if not kin.conditional and "p_empty" in answers[n].values
    ]
    found = {}
    for number in sorted(alone, key=lambda n: -answers[n].values["p_empty"])[:4]:
        table = solver.final_levels(kins[number].device, scenario.slots, answers[number])
        if table is not None:
            found[number] = table = table.assign(level=scenario.scale.energy(table["level"]))
            if (farads := scenario.groups[kins[number].group].capacitance) > 0:
                table["voltage"] = np.sqrt(2 * table["level"] / farads)
    return found
