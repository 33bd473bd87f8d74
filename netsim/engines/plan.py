"""Lay a scenario out as the flat arrays that engines run and workers are sent."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from analysis.arrays import Floats
from netsim.engines.outlook import outlooks
from netsim.errors import InputError
from netsim.scenario.messages import dotted
from netsim.model import protocols
from netsim.model.node import FIXED_SLEEP, USER_POLICY, Spec
from netsim.model.policies import LEARNERS
from netsim.model.policies.base import Outlook
from netsim.model.randomness import NEVER, named_key
from netsim.model.records import dtype_of, pack
from netsim.model.sources import flatten
from netsim.model.world import Lessons, Member, World
from netsim.scenario.scenario import Scenario

MAX_SAMPLES = 2000  # of a watched level, so that memory does not grow with the run


@dataclass(frozen=True)
class Plan:
    """All that a run needs. Row r of its results is node r % nodes of replication r // nodes."""

    world: World
    lessons: Lessons | None
    quantum: float
    watched: int
    own_policies: Mapping[int, protocols.Policy]
    own_sources: Mapping[int, protocols.Source]

    @property
    def nodes(self) -> int:
        return len(self.world.members)

    @property
    def samples(self) -> int:
        return -(-self.world.slots // self.world.stride) + 1


def make_plan(scenario: Scenario, watch: Sequence[int] = ()) -> Plan:
    """`watch` lists the nodes whose levels are recorded in replication 0."""
    names, groups = list(scenario.sources), scenario.groups
    members = np.zeros(scenario.node_count, dtype=dtype_of(Member))
    members["watch"] = -1
    members["watch"][list(watch)] = np.arange(len(watch))
    coupling = np.zeros((len(members), max(group.spec.sources for group in groups.values())))
    specs: list[Spec] = []
    heard: list[int] = []
    curves = [0.0]
    lessons: list[Floats] = []
    first = 0
    for number, (name, group) in enumerate(groups.items()):
        kind = type(group.settings.policy)
        learner = LEARNERS.index(kind) if kind in LEARNERS else FIXED_SLEEP
        specs.append(
            replace(
                group.spec,
                key=named_key(scenario.seed, "nodes", name),
                first_node=first,
                first_heard=len(heard),
                first_point=len(curves),
                last_point=len(curves) + len(group.curve),
                learner=USER_POLICY if name in scenario.own_policies else learner,
            )
        )
        rows = members[first : first + group.count]
        rows["group"] = number
        if name not in scenario.own_policies:
            _program(scenario, name, rows, lessons)
        coupling[first : first + group.count, : group.spec.sources] = group.coupling
        heard += [names.index(source) for source in group.settings.source]
        curves += list(group.curve)
        first += group.count
    sources = [
        replace(source, seen=False) if name in scenario.own_sources else source
        for name, source in scenario.sources.items()
    ]
    world = World(
        slots=scenario.slots,
        stride=-(-scenario.slots // MAX_SAMPLES),
        specs=pack(Spec, specs),
        members=members,
        heard=np.array(heard),
        coupling=coupling,
        curves=np.array(curves),
        sources=flatten(sources, [named_key(scenario.seed, "sources", name) for name in names]),
    )
    return Plan(
        world=world,
        lessons=_gather(lessons),
        quantum=float(scenario.scale.quantum),
        watched=len(watch),
        own_policies={list(groups).index(n): own for n, own in scenario.own_policies.items()},
        own_sources={names.index(n): own for n, own in scenario.own_sources.items()},
    )


def _program(scenario: Scenario, name: str, rows: Any, lessons: list[Floats]) -> None:
    """Give each node of a group its sleeps, or its learner's table."""
    policy = scenario.groups[name].settings.policy
    distinct, which = outlooks(scenario, name)
    try:
        programs = [policy.program(Outlook(*map(float, row))) for row in distinct]
    except ValueError as error:
        key = dotted(("nodes", name, "policy"))
        raise InputError(f"{scenario.origin}: {key}: {error}. Use the default method.") from None
    for field in ("first_sleep", "sleep_after_good", "sleep_after_bad"):
        sleeps = [getattr(program, field) for program in programs]
        rows[field] = np.array([NEVER if s is None else min(s, NEVER) for s in sleeps])[which]
    if type(policy).learner:
        rows["table"] = len(lessons) // 2 + which
        lessons += [part for program in programs for part in (program.table, program.memory)]


def _gather(lessons: list[Floats]) -> Lessons | None:
    if not lessons:
        return None
    bounds = np.cumsum([0, *map(len, lessons)])
    return Lessons(np.concatenate(lessons), bounds, max(map(len, lessons[1::2])))
