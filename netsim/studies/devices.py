"""Which nodes of a scenario have an exact chain, and the numbers of each."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from analysis.arrays import Ints
from analysis.device import Device, Load
from netsim.engines.plan import make_plan
from netsim.errors import InputError
from netsim.model.node import NO_LOAD, NO_RESERVE, RANDOM_OFFSET
from netsim.model.randomness import NEVER
from netsim.scenario.groups import Group
from netsim.scenario.scenario import Scenario
from netsim.studies.quantities import members


@dataclass(frozen=True, eq=False)
class Kin:
    """Nodes of one group with the same chain. `node` is blank if they are the whole group."""

    group: str
    node: str
    nodes: Ints
    device: Device


class Skipped(NamedTuple):
    group: str
    nodes: list[str]  # empty: the whole group
    reason: str


def find_chains(scenario: Scenario) -> tuple[list[Kin], list[Skipped]]:
    kins, skipped = [], []
    plan = make_plan(scenario)
    for name, nodes in members(scenario).items():
        if reason := _obstacle(scenario, name):
            skipped.append(Skipped(name, [], reason))
            continue
        device = _device(scenario, scenario.groups[name], plan.world.members[nodes[0]])
        kins.append(Kin(name, "", nodes, device))
    return kins, skipped


def nothing_exact(scenario: Scenario, skipped: list[Skipped]) -> InputError:
    reasons = "; ".join(f"nodes.{each.group}: {each.reason}" for each in skipped[:6])
    return InputError(
        f"{scenario.origin}: no node has an exact chain. {reasons}. Use `netsim run`."
    )


def _obstacle(scenario: Scenario, name: str) -> str | None:
    """The feature that leaves a whole group without a chain."""
    settings = scenario.groups[name].settings
    if name in scenario.own_policies:
        return "its policy is a Python object"
    if type(settings.policy).learner:
        return (
            f"policy {settings.policy.kind!r} learns, so its sleep depends on all that it has seen"
        )
    for source in settings.source:
        if source in scenario.own_sources:
            return f"source {source!r} is a Python object"
    return None


def _device(scenario: Scenario, group: Group, member: Any) -> Device:
    spec, source = group.spec, scenario.sources[group.settings.source[0]]
    assert source.matrix is not None and source.start is not None
    sleeps = {
        name: None if member[name] >= NEVER else int(member[name])
        for name in ("first_sleep", "sleep_after_good", "sleep_after_bad")
    }
    if source.seen:
        good = source.good[np.argmax(source.start)]
        sleeps["first_sleep"] = sleeps["sleep_after_good" if good else "sleep_after_bad"]
    return Device(
        transitions=tuple(map(tuple, source.matrix.tolist())),
        start=tuple(source.start.tolist()),
        good=tuple(source.good.tolist()),
        gains=(spec.gain,) * len(source.good),
        cost=spec.cost,
        capacity=spec.capacity,
        initial=spec.initial,
        leak=spec.leak,
        stop_when_full=spec.stop_when_full,
        first_sleep=sleeps["first_sleep"],
        sleep_after_good=sleeps["sleep_after_good"],
        sleep_after_bad=sleeps["sleep_after_bad"],
        load=_load(group),
    )


def _load(group: Group) -> Load | None:
    spec = group.spec
    if spec.load == NO_LOAD:
        return None
    return Load(
        cost=spec.send_cost,
        period=spec.period,
        rate=getattr(group.settings.load, "rate", 1.0),
        offset=None if spec.offset == RANDOM_OFFSET else spec.offset,
        reserve=None if spec.reserve == NO_RESERVE else spec.reserve,
        queue=spec.queue,
    )
