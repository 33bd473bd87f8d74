"""The compiled engine for nodes that affect each other: all of them, slot by slot."""

from typing import Any

import numpy as np

from analysis.numerics.arrays import Floats, Ints
from analysis.numerics.jit import kernel, rule
from netsim.engines.batch import DONE, STOP, Batch, blank_batch
from netsim.engines.plan import Plan
from netsim.model.network.traffic import empty_traffic, exchange, report
from netsim.model.node.battery import harvest
from netsim.model.node.harvester import offer
from netsim.model.node.load import serve
from netsim.model.node.spec import Spec
from netsim.model.node.state import NOT_YET, STOPPED, Node
from netsim.model.randomness import NEVER
from netsim.model.records import dtype_of
from netsim.model.sources import Path, advance, open_path
from netsim.model.world import World, begin, decide, forget, node_key, path_key


def play(plan: Plan, first: int, rows: int, control: Ints) -> Batch:
    batch, n = blank_batch(plan, first, rows), plan.nodes
    assert plan.wiring is not None
    paths = np.zeros(len(plan.wiring.source), dtype=dtype_of(Path))
    memory = np.zeros((n, plan.lessons.memory_size if plan.lessons else 0))
    room = (paths, memory, np.zeros(len(paths)))
    for at in range(0, rows, n) if rows else [0]:  # a batch of no rows only compiles
        network = plan.mesh and (plan.mesh, *empty_traffic(plan.mesh, batch.latency))
        nodes, replication = batch.nodes[at : at + n], (first + at) // n
        _play_together(
            plan.world,
            plan.lessons,
            network,
            plan.wiring,
            replication,
            nodes,
            room,
            batch.levels,
            control,
        )
        if control[STOP]:
            break
    return batch


@rule
def _listen(
    node: Node, spec: Spec, world: World, paths: Any, powers: Floats, heard: Ints, index: int
) -> None:
    power, shares = 0.0, world.coupling[index]
    for j in range(spec.sources):
        power += shares[j] * powers[np.uint64(heard[j])]
    offer(node.offer, spec.harvester, world.curves, paths[heard[0]].good, power)


@kernel
def _play_together(
    world: World,
    lessons: Any,
    network: Any,
    wiring: Any,
    replication: int,
    nodes: Any,
    room: Any,
    levels: Ints,
    control: Ints,
) -> None:
    if len(nodes) == 0:
        return
    paths, memory, powers = room
    sources, members = world.sources, world.members
    for index in range(len(nodes)):
        spec = world.specs[members[index].group]
        begin(nodes[index], spec, members[index], node_key(spec, index, replication))
        forget(members[index], lessons, memory[index])
    for number in range(len(paths)):
        source = sources.specs[wiring.source[number]]
        key = path_key(source, nodes[wiring.owner[number]].key, replication)
        open_path(paths[number], source, sources, key)
        powers[number] = paths[number].power
    for index in range(len(nodes)):
        node, spec, seen = nodes[index], world.specs[members[index].group], True
        for j in range(spec.sources):
            seen = seen and sources.specs[world.heard[spec.first_heard + j]].seen
        _listen(node, spec, world, paths, powers, wiring.paths[index], index)
        if seen:
            decide(node, spec, members[index], lessons, memory[index], -1)

    slot, next_switch = 0, 0
    while True:
        over = slot == world.slots or (world.stop_at_first_death and _any_death(nodes))
        if replication == 0 and (over or slot % world.stride == 0):
            for index in range(len(nodes)):
                if members[index].watch >= 0:
                    levels[members[index].watch, -(-slot // world.stride)] = nodes[
                        index
                    ].store.level
        if over or control[STOP]:
            break
        switched = next_switch <= slot
        if switched:
            next_switch = NEVER
            for number in range(len(paths)):
                path = paths[number]
                if path.until <= slot:
                    advance(path, sources.specs[wiring.source[number]], sources, slot)
                    powers[number] = path.power
                next_switch = min(next_switch, path.until)
        for index in range(len(nodes)):
            node, member = nodes[index], members[index]
            if member.sink:
                continue
            spec = world.specs[member.group]
            if node.store.status != STOPPED:
                if switched:
                    _listen(node, spec, world, paths, powers, wiring.paths[index], index)
                if harvest(node, spec, slot):
                    decide(node, spec, member, lessons, memory[index], slot)
            if network is None:
                serve(node, spec, slot)
            else:
                report(node, spec, network[1], network[2], index, slot)
        if network is not None:
            exchange(nodes, world.specs, network[0], network[1], network[2], slot)
        slot += 1
        control[DONE] += len(nodes)
    for node in nodes:
        node.slots_run = slot


@rule
def _any_death(nodes: Any) -> bool:
    for index in range(len(nodes)):  # noqa: SIM110 (Numba has no any() of a generator)
        if nodes[index].store.slots_to_empty != NOT_YET:
            return True
    return False
