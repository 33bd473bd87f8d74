"""Which nodes of a scenario have an exact chain, and the numbers of each."""

from collections import defaultdict
from dataclasses import dataclass
from typing import Any

import numpy as np

from analysis.chains.device import Device, Load
from analysis.numerics.arrays import Ints
from netsim import limits
from netsim.engines.outlook import MAX_PRODUCT, distinct_rows, joint_chain, offers
from netsim.engines.plan import Plan, make_plan
from netsim.errors import InputError
from netsim.model.network.routes import NO_ROUTE
from netsim.model.network.traffic import Mesh
from netsim.model.node.spec import NO_LOAD, NO_RESERVE, RANDOM_OFFSET
from netsim.model.randomness import NEVER
from netsim.results.exact import Skipped
from netsim.scenario.resolve.groups import Group
from netsim.scenario.scenario import Scenario
from netsim.studies.measures.nodes import members

_SLEEPS = ("first_sleep", "sleep_after_good", "sleep_after_bad")
# How a node of a network stands to the others.
APART, SILENT, WHILE_ROUTES_STAND, RELAYS, CONTENDS, RETRIES = range(6)
_REASONS = {
    RELAYS: "they relay packets for others",
    CONTENDS: "when they send depends on collisions with others",
    RETRIES: "they retry on a lossy link, which the chain does not hold",
}


@dataclass(frozen=True, eq=False)
class Kin:
    """Nodes of one group with the same chain. `node` names the first, unless they are all.

    A `conditional` chain holds only until a death elsewhere changes these nodes' routes.
    """

    group: str
    node: str
    nodes: Ints
    device: Device
    conditional: bool = False


def find_chains(scenario: Scenario) -> tuple[list[Kin], list[Skipped]]:
    kins: list[Kin] = []
    skipped = []
    plan = make_plan(scenario)
    for number, (name, group) in enumerate(scenario.groups.items()):
        if (nodes := members(scenario).get(name)) is None:
            continue
        if reason := _obstacle(scenario, name):
            skipped.append(Skipped(group=name, nodes=[], reason=reason))
            continue
        first = int(plan.world.specs[number]["first_node"])
        standing = _standing(plan.mesh, nodes, group) if plan.mesh else np.full(len(nodes), APART)
        left = {reason: nodes[standing == kind] for kind, reason in _REASONS.items()}
        held = standing <= WHILE_ROUTES_STAND
        alike = _by_device(scenario, plan, group, first, nodes[held], standing[held])
        ids = group.ids if len(alike) > 1 or not held.all() else None
        over = []
        for (device, conditional), same in alike.items():
            if device is None:
                over += list(same)
            else:
                kins.append(Kin(name, _label(ids, same - first), same, device, conditional))
        left[f"only {limits.CHAINS} different chains are solved for a group"] = np.array(
            over, dtype=int
        )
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
        if scenario.sources[source].matrix is None:
            return (
                f"source {source!r} is a {scenario.settings.sources[source].kind}, "
                "not a steady chain"
            )
    if joint_chain([scenario.sources[source] for source in settings.source]) is None:
        return f"its sources have more than {MAX_PRODUCT} joint states"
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
    standing[parent[parent != NO_ROUTE]] = RELAYS
    standing[parent == NO_ROUTE] = SILENT
    return np.asarray(standing[nodes])


def _by_device(
    scenario: Scenario, plan: Plan, group: Group, first: int, nodes: Ints, standing: Ints
) -> dict[tuple[Device | None, bool], Ints]:
    """The nodes that share each chain. Those past the limit of chains come under None."""
    if not len(nodes):
        return {}
    spec = group.spec
    sources = [scenario.sources[name] for name in group.settings.source]
    joint = joint_chain(sources)
    assert joint is not None
    states, matrix, start = joint
    traits = np.column_stack([group.coupling[nodes - first], standing])
    which = distinct_rows(traits)[1]
    order = np.argsort(which, kind="stable")
    classes = sorted(np.split(order, np.flatnonzero(np.diff(which[order])) + 1), key=lambda c: c[0])
    found: dict[tuple[Device | None, bool], list[Ints]] = defaultdict(list)
    for same in classes:
        if len(found) >= limits.CHAINS:
            found[None, False].append(nodes[same])
            continue
        node, stands = nodes[same[0]], standing[same[0]]
        good, gains, trickle = (
            a[0] for a in offers(group, sources, group.coupling[[node - first]], states)
        )
        member: Any = plan.world.members[node]
        before, after_good, after_bad = (
            None if member[s] >= NEVER else int(member[s]) for s in _SLEEPS
        )
        if all(source.seen for source in sources):
            before = after_good if good[np.argmax(start)] else after_bad
        device = Device(
            transitions=tuple(map(tuple, matrix.tolist())),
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
        )
        found[device, bool(stands == WHILE_ROUTES_STAND)].append(nodes[same])
    return {key: np.sort(np.concatenate(parts)) for key, parts in found.items()}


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
    )
