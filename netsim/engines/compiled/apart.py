"""The compiled engine: the model's rules in plain loops, one node after another."""

from typing import Any

import numpy as np

from analysis.numerics.arrays import Floats, Ints
from analysis.numerics.jit import kernel, rule
from netsim.engines.batch import DONE, STOP, Batch, blank_batch
from netsim.engines.compiled import lockstep
from netsim.engines.compiled.sprint import AHEAD, MAX_STRETCH, can_sprint, sprint
from netsim.engines.plan import Plan
from netsim.model.node.battery import harvest
from netsim.model.node.harvester import offer
from netsim.model.node.load import miss, serve
from netsim.model.node.spec import Spec
from netsim.model.node.state import STOPPED, Node
from netsim.model.node.stretch import coast
from netsim.model.randomness import NEVER
from netsim.model.records import dtype_of
from netsim.model.sources import Path, advance, open_path
from netsim.model.world import World, begin, decide, forget, node_key, path_key


def play(plan: Plan, first: int, rows: int, control: Ints) -> Batch:
    if plan.wiring is not None:
        return lockstep.play(plan, first, rows, control)
    batch = blank_batch(plan, first, rows)
    paths = np.zeros(plan.world.coupling.shape[1], dtype=dtype_of(Path))
    memory = np.zeros(plan.lessons.memory_size if plan.lessons else 0)
    room = (paths, memory, np.zeros(AHEAD + 1))
    _play_apart(plan.world, plan.lessons, first, batch.nodes, room, batch.levels, control)
    return batch


@rule
def listen(node: Node, spec: Spec, world: World, paths: Any, index: int, slot: int) -> int:
    """Bring a node's own copies of its sources to `slot`. Returns when they next change."""
    power, until = 0.0, NEVER
    for j in range(spec.sources):
        path = paths[j]
        if path.until <= slot:
            advance(
                path, world.sources.specs[world.heard[spec.first_heard + j]], world.sources, slot
            )
        power += world.coupling[index, j] * path.power
        until = min(until, path.until)
    offer(node.offer, spec.harvester, world.curves, paths[0].good, power)
    return until


@rule
def start(
    node: Node, world: World, lessons: Any, paths: Any, memory: Floats, index: int, replication: int
) -> None:
    """Set up a node that runs apart from the others, with its own copies of its sources."""
    member = world.members[index]
    spec = world.specs[member.group]
    begin(node, spec, member, node_key(spec, index, replication))
    forget(member, lessons, memory)
    seen = True
    for j in range(spec.sources):
        source = world.sources.specs[world.heard[spec.first_heard + j]]
        open_path(paths[j], source, world.sources, path_key(source, node.key, replication))
        seen = seen and source.seen
    if seen:
        listen(node, spec, world, paths, index, -1)
        decide(node, spec, member, lessons, memory, -1)


@kernel
def _play_apart(
    world: World,
    lessons: Any,
    first: int,
    nodes: Any,
    room: Any,
    levels: Ints,
    control: Ints,
) -> None:
    paths, memory, ahead = room
    for row in range(len(nodes)):
        replication, index = divmod(first + row, len(world.members))
        node, member = nodes[row], world.members[index]
        spec = world.specs[member.group]
        start(node, world, lessons, paths, memory, index, replication)
        watched = replication == 0 and member.watch >= 0
        stride = world.stride if watched else MAX_STRETCH
        source = world.sources.specs[world.heard[spec.first_heard]]
        fast = can_sprint(node, spec, source, world.sources)
        ahead[AHEAD] = -AHEAD
        slot = sample = 0
        while slot < world.slots and node.store.status != STOPPED:
            if watched and slot == sample * stride:
                levels[member.watch, sample] = node.store.level
                sample += 1
            pause = min(world.slots, slot + MAX_STRETCH, slot - slot % stride + stride)
            while slot < pause and node.store.status != STOPPED:
                if fast:
                    slot = sprint(node, spec, paths[0], source, world.sources, ahead, slot, pause)
                    if slot == pause:
                        break
                until = min(listen(node, spec, world, paths, index, slot), pause)
                slot = coast(node, spec, slot, until)
                while slot < until and node.store.status != STOPPED:
                    if harvest(node, spec, slot):
                        decide(node, spec, member, lessons, memory, slot)
                    serve(node, spec, slot)
                    slot = coast(node, spec, slot + 1, until)
            control[DONE] = row * world.slots + slot
            if control[STOP]:
                return
        miss(node, spec, world.slots)
        if watched:
            levels[member.watch, sample:] = node.store.level
