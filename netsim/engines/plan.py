"""Lay a scenario out as the flat arrays that engines run and workers are sent."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from analysis.numerics.arrays import Bools, Floats, Ints
from netsim.engines.programs import programs
from netsim.engines.workload import events_per_node
from netsim.model import protocols
from netsim.model.network.routes import first_routes, toll
from netsim.model.network.traffic import Mesh
from netsim.model.node.spec import FIRST_STEERED, FIXED_SLEEP, USER_POLICY, Spec
from netsim.model.policies import LEARNERS, STEERED
from netsim.model.policies.base import Program
from netsim.model.randomness import NEVER, named_key
from netsim.model.records import dtype_of, pack
from netsim.model.sources import flatten
from netsim.model.world import Lessons, Member, World
from netsim.scenario.scenario import Scenario

MAX_SAMPLES = 2000  # of a watched level, so that memory does not grow with the run


class Wiring(NamedTuple):
    """Node i's j-th source is path `taps[i, j]`.

    Source s has path s if it is `shared` and heard, and `hears[s, g]` says if by group g.
    """

    taps: Ints
    shared: Bools
    hears: Bools


@dataclass(frozen=True)
class Plan:
    """All that a run needs. Row r of its results is node r % nodes of replication r // nodes."""

    world: World
    lessons: Lessons | None
    mesh: Mesh | None
    wiring: Wiring | None  # only for nodes that must be played together
    events: float  # about, for each row
    quantum: float
    watched: int
    programs: Mapping[int, tuple[list[Program], Ints]]  # of each group, and which each node has
    own_policies: Mapping[int, protocols.Policy]
    own_sources: Mapping[int, protocols.Source]

    @property
    def nodes(self) -> int:
        return len(self.world.members)

    @property
    def samples(self) -> int:
        return -(-self.world.slots // self.world.stride) + 1


def make_plan(scenario: Scenario, watch: Sequence[int] = (), count_missed: bool = False) -> Plan:
    """`watch` lists the nodes whose levels are recorded in replication 0.

    A network always counts the packets that nodes miss; lone nodes do with `count_missed`.
    """
    names, groups = list(scenario.sources), scenario.groups
    members = np.zeros(scenario.node_count, dtype=dtype_of(Member))
    members["watch"] = -1
    members["sink"] = scenario.links is not None and scenario.links.sink
    members["watch"][list(watch)] = np.arange(len(watch))
    coupling = np.zeros((len(members), max(group.spec.sources for group in groups.values())))
    specs: list[Spec] = []
    heard: list[int] = []
    curves = [0.0]
    lessons: list[Floats] = []
    first, found = 0, {}
    for number, (name, group) in enumerate(groups.items()):
        kind = type(group.settings.policy)
        learner = LEARNERS.index(kind) if kind in LEARNERS else FIXED_SLEEP
        rows = members[first : first + group.count]
        if name not in scenario.own_policies:
            found[number] = programs(scenario, name)
            if kind in STEERED and any(len(program.table) for program in found[number][0]):
                learner = FIRST_STEERED - STEERED.index(kind)
            _program(*found[number], rows, lessons if learner != FIXED_SLEEP else None)
        specs.append(
            replace(
                group.spec,
                key=named_key(scenario.seed, "nodes", name),
                first_node=first,
                first_heard=len(heard),
                store=replace(group.spec.store, first_band=len(curves) + len(group.curve)),
                harvester=replace(
                    group.spec.harvester,
                    first_point=len(curves),
                    last_point=len(curves) + len(group.curve),
                ),
                learner=USER_POLICY if name in scenario.own_policies else learner,
            )
        )
        rows["group"] = number
        rows["most_gain"] = group.most_gain(scenario.sources)
        coupling[first : first + group.count, : group.spec.sources] = group.coupling
        heard += [names.index(source) for source in group.settings.source]
        curves += [*group.curve, *group.bands.ravel()]
        first += group.count
    sources = [
        replace(source, seen=False) if name in scenario.own_sources else source
        for name, source in scenario.sources.items()
    ]
    world = World(
        slots=scenario.slots,
        warm_up=scenario.warm_up,
        count_missed=count_missed or scenario.links is not None,
        stop_at_first_death=scenario.settings.run.stop == "first-death",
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
        mesh=_mesh(scenario, world),
        wiring=_wire(world) if scenario.links or world.stop_at_first_death else None,
        events=events_per_node(scenario),
        quantum=float(scenario.scale.quantum),
        watched=len(watch),
        programs=found,
        own_policies={list(groups).index(n): own for n, own in scenario.own_policies.items()},
        own_sources={names.index(n): own for n, own in scenario.own_sources.items()},
    )


def _program(distinct: list[Program], which: Ints, rows: Any, lessons: list[Floats] | None) -> None:
    """Give each node of a group its sleeps and, if it has a rule, that rule's table."""
    for field in ("first_sleep", "sleep_after_good", "sleep_after_bad", "first_band"):
        values = [getattr(program, field) for program in distinct]
        rows[field] = np.array([NEVER if v is None else min(v, NEVER) for v in values])[which]
    if lessons is not None:
        rows["table"] = len(lessons) // 2 + which
        lessons += [part for program in distinct for part in (program.table, program.memory)]


def _gather(lessons: list[Floats]) -> Lessons | None:
    if not lessons:
        return None
    bounds = np.cumsum([0, *map(len, lessons)])
    return Lessons(np.concatenate(lessons), bounds, max(map(len, lessons[1::2])))


def _mesh(scenario: Scenario, world: World) -> Mesh | None:
    network, links = scenario.settings.network, scenario.links
    if network is None or links is None:
        return None
    group = np.ascontiguousarray(world.members["group"])
    tolls = np.array(
        [toll(spec["store"]["initial"], spec["store"]["capacity"]) for spec in world.specs]
    )[group]
    waits = world.specs["radio"]["wait"][group] * ~links.sink
    return Mesh(
        links=links,
        routes=first_routes(links, np.where(links.sink | (not scenario.reroute_slots), 1.0, tolls)),
        group=group,
        queue=int(world.specs["load"]["queue"].max()),
        retries=network.retries,
        aloha=network.access.kind == "aloha",
        send_chance=float(getattr(network.access, "send_chance", 1.0)),
        max_backoff=getattr(network.access, "max_backoff", 0),
        reroute_slots=scenario.reroute_slots,
        warm_up=scenario.warm_up,
        waits=waits,
        least_waits=np.minimum.reduceat(np.append(waits[links.neighbours], 1e9), links.starts[:-1]),
    )


def _wire(world: World) -> Wiring:
    """A path for each source, and one more for each node that has its own."""
    taps = np.zeros(world.coupling.shape, dtype=np.int64)
    count = len(world.sources.specs)
    hears = np.zeros((count, len(world.specs)), dtype=bool)
    for number, spec in enumerate(world.specs):
        nodes = np.flatnonzero(world.members["group"] == number)
        for j in range(spec["sources"]):
            source = taps[nodes, j] = world.heard[spec["first_heard"] + j]
            hears[source, number] = world.sources.specs[source]["shared"]
            if not hears[source, number]:
                taps[nodes, j] = count + np.arange(len(nodes))
                count += len(nodes)
    return Wiring(taps, np.asarray(hears.any(axis=1)), hears)
