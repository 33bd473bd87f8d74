"""Which nodes of a scenario have an exact chain, and the numbers of each."""

import itertools
import math
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from analysis.chains.device import Bands, Device, Load, Matrix
from analysis.numerics.arrays import Floats, Ints
from netsim import limits
from netsim.engines.outlook import MAX_PRODUCT, distinct_rows, joint_chain, offers
from netsim.engines.plan import Plan, make_plan
from netsim.errors import InputError
from netsim.model.network.routes import NO_ROUTE
from netsim.model.network.traffic import Mesh
from netsim.model.node.spec import NO_LOAD, NO_RESERVE, RANDOM_OFFSET
from netsim.model.randomness import NEVER
from netsim.model.sources import Source
from netsim.results.exact import Skipped
from netsim.scenario.resolve.context import need
from netsim.scenario.resolve.groups import Group
from netsim.scenario.scenario import Scenario
from netsim.studies.exact import relays
from netsim.studies.measures.nodes import members

_SLEEPS = ("first_sleep", "sleep_after_good", "sleep_after_bad")
# How a node of a network stands to the others.
APART, SILENT, WHILE_ROUTES_STAND, RELAYS, CONTENDS, RETRIES = range(6)
_REASONS = {
    RELAYS: "they relay packets under ALOHA, on changing routes, or as others are charged",
    CONTENDS: "when they send depends on collisions with others",
    RETRIES: "they retry, or wake a listener, under ALOHA or on routes that change with energy",
}
_BUSY = "they relay so many packets that their queues decide what they send"


@dataclass(frozen=True, eq=False)
class Kin:
    """Nodes of one group with the same chain. `node` names the first, unless they are all.

    A `conditional` chain holds only until a death elsewhere changes these nodes' routes. For
    nodes that relay or retry, the truth lies among the `bracket`, whose last is `device`.
    """

    group: str
    node: str
    nodes: Ints
    device: Device
    conditional: bool = False
    bracket: tuple[Device, ...] = ()


def find_chains(scenario: Scenario) -> tuple[list[Kin], list[Skipped]]:
    kins: list[Kin] = []
    skipped = []
    plan, everyone = make_plan(scenario), members(scenario)
    mesh, flows = plan.mesh, None
    paced = any(group.spec.load.level for group in scenario.groups.values())
    if mesh and not (mesh.aloha or mesh.reroute_slots or paced) and plan.nodes <= limits.POWERS:
        flows = relays.inflows(mesh, list(scenario.groups.values()))
    for number, (name, group) in enumerate(scenario.groups.items()):
        if (nodes := everyone.get(name)) is None:
            continue
        if reason := _obstacle(scenario, name):
            skipped.append(Skipped(group=name, nodes=[], reason=reason))
            continue
        first = int(plan.world.specs[number]["first_node"])
        standing = _standing(mesh, nodes, group) if mesh else np.full(len(nodes), APART)
        held = standing <= WHILE_ROUTES_STAND if flows is None else np.full(len(nodes), True)
        left = {reason: nodes[~held & (standing == kind)] for kind, reason in _REASONS.items()}
        alike: dict[tuple[Device, bool, tuple[Device, ...]] | str, list[Ints]] = defaultdict(list)
        most = limits.POWERS if group.spec.sources == 1 and not mesh else limits.CHAINS
        for device, stands, same in _devices(scenario, plan, number, nodes[held], standing[held]):
            if len(alike) >= most or device is None:
                alike[f"only {most:,} different chains are solved for a group"].append(same)
            elif stands <= WHILE_ROUTES_STAND:
                alike[device, stands == WHILE_ROUTES_STAND, ()].append(same)
            elif mesh and flows:
                for node in same.tolist():
                    law = relays.tries(mesh.routes.delivery[node], mesh.retries)
                    ends = relays.bracket(
                        device, group, flows[node], law, mesh.waits[mesh.routes.parent[node]]
                    )
                    alike[(ends[-1], True, ends) if ends else _BUSY].append(np.array([node]))
        ids = group.ids if len(alike) > 1 or not held.all() or _BUSY in alike else None
        for key, parts in alike.items():
            same = np.sort(np.concatenate(parts))
            if isinstance(key, str):
                left[key] = same
            else:
                kins.append(Kin(name, _label(ids, same - first), same, *key))
        skipped += [
            Skipped(group=name, nodes=[(ids or [])[n - first] for n in v], reason=r)
            for r, v in left.items()
            if len(v)
        ]
    return kins, skipped


def _label(ids: list[str] | None, nodes: Ints) -> str:
    more = f" and {len(nodes) - 1} alike" if len(nodes) > 1 else ""
    return f"{ids[nodes[0]]}{more}" if ids else ""


def nothing_exact(scenario: Scenario, skipped: list[Skipped]) -> InputError:
    reasons = "; ".join(f"nodes.{each['group']}: {each['reason']}" for each in skipped[:6])
    return InputError(
        f"{scenario.origin}: no node has an exact chain. {reasons}. Use `netsim run`."
    )


def _obstacle(scenario: Scenario, name: str) -> str | None:
    """The feature that leaves a whole group without a chain."""
    settings = scenario.groups[name].settings
    if scenario.settings.run.stop != "end":
        return 'with run.stop = "first-death", other nodes decide when the run ends'
    if name in scenario.own_policies:
        return "its policy is a Python object"
    if type(settings.policy).learner:
        return f"policy {settings.policy.kind!r} learns, so its sleep depends on all it has seen"
    for source in settings.source:
        if source in scenario.own_sources:
            return f"source {source!r} is a Python object"
        if scenario.sources[source].transitions is None:
            return f"source {source!r} is a trace, not a chain; `netsim fit` makes one of it"
    if _joint([scenario.sources[source] for source in settings.source]) is None:
        return f"its sources have more than {MAX_PRODUCT} joint states, or {limits.PHASES:,} phases"
    return None


def _standing(mesh: Mesh, nodes: Ints, group: Group) -> Ints:
    links, parent = mesh.links, mesh.routes.parent
    size = len(parent)
    ends = np.repeat(np.arange(size), np.diff(links.starts))
    # Where one hop always costs less than two, a node beside a sink never wants another route.
    direct = links.weight.max(initial=0) < 2 * links.weight.min(initial=np.inf)
    steady = (parent != NO_ROUTE) & links.sink[parent] & direct
    may_reroute = ~(links.sink | steady)
    may_relay = np.bincount(ends, may_reroute[links.neighbours], size) > 0
    loaded = group.spec.load.kind != NO_LOAD
    standing = np.where(may_relay | (may_reroute & loaded), WHILE_ROUTES_STAND, APART)
    if loaded and mesh.retries:
        standing[mesh.routes.delivery < 1] = RETRIES
    if loaded and mesh.aloha and (mesh.retries or mesh.send_chance < 1):
        standing[:] = CONTENDS
    standing[(parent != NO_ROUTE) & (mesh.waits[parent] > 0) & (standing != CONTENDS) & loaded] = (
        RETRIES
    )
    standing[parent[parent != NO_ROUTE]] = RELAYS
    standing[parent == NO_ROUTE] = SILENT
    return np.asarray(standing[nodes])


def _joint(sources: list[Source]) -> tuple[Ints, Floats, tuple[tuple[int, Matrix], ...]] | None:
    """The states and start of the sources' product, and its cycle of (slots, transitions)."""
    cycles = [int(source.ends[-1]) for source in sources if source.matrix is None]
    cycle = math.lcm(*cycles)
    timed = [source.ends for source in sources if source.matrix is None] or [np.array([1])]
    if sum(len(ends) * (cycle // int(ends[-1])) for ends in timed) > limits.PHASES:
        return None
    ends = np.unique(
        np.concatenate([np.add.outer(np.arange(0, cycle, e[-1]), e).ravel() for e in timed])
    )
    schedule = []
    for begin, end in itertools.pairwise([0, *ends.tolist()]):
        phases = [np.searchsorted(s.ends, begin % s.ends[-1], "right") for s in sources]
        now = [
            replace(s, transitions=need(s.transitions)[[n]])
            for s, n in zip(sources, phases, strict=True)
        ]
        if (joint := joint_chain(now)) is None:
            return None
        schedule.append((end - begin, tuple(map(tuple, joint[1].tolist()))))
    return need(joint)[0], need(joint)[2], tuple(schedule)


def _devices(
    scenario: Scenario, plan: Plan, number: int, nodes: Ints, standing: Ints
) -> Iterator[tuple[Device | None, int, Ints]]:
    """The chain and the standing of each class of like nodes. Past the limit there is no chain."""
    if not len(nodes):
        return
    group, first = list(scenario.groups.values())[number], plan.world.specs[number]["first_node"]
    spec = group.spec
    sources = [scenario.sources[name] for name in group.settings.source]
    states, start, schedule = need(_joint(sources))
    off_leak = (
        spec.store.off_leak
        if spec.store.restart_level and spec.store.off_leak != spec.store.leak
        else None
    )
    whole = (tuple(column) for column in group.bands[:, :3].astype(np.int64).T.tolist())
    bands = Bands(*whole, tuple(group.bands[:, 3].tolist())) if spec.store.bands else None  # type: ignore[call-arg]
    which = distinct_rows(np.column_stack([group.coupling[nodes - first], standing]))[1]
    order = np.argsort(which, kind="stable")
    classes = sorted(np.split(order, np.flatnonzero(np.diff(which[order])) + 1), key=lambda c: c[0])
    leaders = nodes[[same[0] for same in classes[: limits.POWERS]]]
    offered = offers(group, sources, group.coupling[leaders - first], states)
    for same, node, good, gains, trickle in zip(classes, leaders, *offered, strict=False):
        member: Any = plan.world.members[node]
        before, after_good, after_bad = (
            None if member[s] >= NEVER else int(member[s]) for s in _SLEEPS
        )
        if all(source.seen for source in sources):
            before = after_good if good[np.argmax(start)] else after_bad
        stands = int(standing[same[0]])
        device = Device(
            transitions=schedule[0][1],
            schedule=schedule if len(schedule) > 1 else (),
            start=tuple(start.tolist()),
            good=tuple(good.tolist()),
            gains=tuple((gains * good).tolist()),
            cost=spec.harvester.cost,
            capacity=spec.store.capacity,
            initial=spec.store.initial,
            leak=spec.store.leak,
            stop_when_full=spec.store.stop_when_full,
            first_sleep=before,
            sleep_after_good=after_good,
            sleep_after_bad=after_bad,
            load=None if stands == SILENT else _load(group),
            restart_level=spec.store.restart_level or None,
            trickle=tuple(trickle.tolist()) if spec.store.restart_level else (),
            off_level=spec.store.off_level,
            off_leak=off_leak,
            boot_cost=spec.store.boot_cost,
            bands=bands,
        )
        yield device, stands, nodes[same]
    if over := classes[limits.POWERS :]:
        yield None, APART, nodes[np.concatenate(over)]


def _load(group: Group) -> Load | None:
    spec = group.spec
    if spec.load.kind == NO_LOAD:
        return None
    return Load(
        cost=spec.radio.send_cost,
        period=spec.load.period,
        rate=getattr(group.settings.load, "rate", 1.0),
        offset=None if spec.load.offset == RANDOM_OFFSET else spec.load.offset,
        reserve=None if spec.load.reserve == NO_RESERVE else spec.load.reserve,
        queue=spec.load.queue,
        level=spec.load.level or None,
        charge=spec.radio.send_charge,
    )
