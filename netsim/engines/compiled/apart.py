"""The compiled engine for nodes that do not affect each other: one whole run after another."""

from typing import Any

import numpy as np

from analysis.numerics.arrays import Ints
from analysis.numerics.jit import kernel
from netsim.engines.batch import DONE, STOP, Batch, blank_batch
from netsim.engines.compiled import together
from netsim.engines.compiled.hearing import listen, start
from netsim.engines.compiled.sprint import MAX_STRETCH, can_sprint, sprint
from netsim.engines.plan import Plan
from netsim.model import slot as steps
from netsim.model.node.spec import FIXED_SLEEP
from netsim.model.node.state import STOPPED
from netsim.model.records import dtype_of
from netsim.model.sources import Path
from netsim.model.world import World, decide, end_warm_up, finish

_AHEAD = 64  # draws
_LEARNING_STRETCH = 1 << 14  # slots between looks at `control`, where each may be an event


def play(plan: Plan, first: int, rows: int, control: Ints) -> Batch:
    if plan.wiring is not None:
        return together.play(plan, first, rows, control)
    batch = blank_batch(plan, first, rows)
    paths = np.zeros(plan.world.coupling.shape[1], dtype=dtype_of(Path))
    memory = np.zeros(plan.lessons.memory_size if plan.lessons else 0)
    births = np.zeros(plan.world.specs["load"]["queue"].max(), dtype=np.int64)
    room = (paths, np.arange(len(paths)), memory, np.zeros(_AHEAD + 1), births)
    _play_apart(plan.world, plan.lessons, first, batch.nodes, room, batch.levels, control)
    return batch


@kernel
def _play_apart(
    world: World, lessons: Any, first: int, nodes: Any, room: Any, levels: Ints, control: Ints
) -> None:
    paths, taps, memory, ahead, births = room
    kit = (world.curves, births)
    for row in range(len(nodes)):
        replication, index = divmod(first + row, len(world.members))
        node, member = nodes[row], world.members[index]
        spec, clock, mind = world.specs[member.group], node.clock, (lessons, member, memory)
        start(node, world, mind, paths, taps, index, replication)
        watched = replication == 0 and member.watch >= 0
        source = world.sources.specs[world.heard[spec.first_heard]]
        fast = can_sprint(node, spec, source, world.sources)
        stretch = MAX_STRETCH if spec.learner == FIXED_SLEEP else _LEARNING_STRETCH
        ahead[_AHEAD] = -_AHEAD
        sample = 0
        while clock.at < world.slots and node.store.status != STOPPED:
            if watched and clock.at == sample * world.stride:
                levels[member.watch, sample] = node.store.level
                sample += 1
            pause = min(world.slots, clock.at + stretch)
            pause = min(pause, sample * world.stride) if watched else pause
            pause = min(pause, world.warm_up) if clock.at < world.warm_up else pause
            while clock.at < pause and node.store.status != STOPPED:
                if fast:
                    sprint(node, spec, paths[0], source, world.sources, ahead, births, pause, True)
                    if clock.at == pause:
                        break
                listen(node, spec, world, paths, taps, index, clock.at)
                steps.play(node, spec, decide, mind, kit, min(clock.switch, pause), True)
            if clock.at == world.warm_up:
                end_warm_up(node, spec, clock.at)
            control[DONE] = row * world.slots + clock.at
            if control[STOP]:
                return
        if clock.at < world.warm_up:
            end_warm_up(node, spec, world.warm_up)
        finish(node, spec, world, world.slots)
        if watched:
            levels[member.watch, sample:] = node.store.level
