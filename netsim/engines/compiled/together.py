"""The compiled engine for nodes that affect each other: from event to event.

The agenda holds each shared source's next switch, and then each node's next event. A source that
one node has to itself is not in it: the node catches up with it when it is roused.
"""

from typing import Any

import numpy as np

from analysis.numerics.arrays import Ints
from analysis.numerics.jit import kernel, rule
from netsim.engines.batch import DONE, STOP, Batch, blank_batch
from netsim.engines.compiled.agenda import (
    LATEST,
    new_agenda,
    next_actor,
    next_slot,
    schedule,
    slot_of,
)
from netsim.engines.compiled.hearing import listen, start
from netsim.engines.compiled.sprint import MAX_STRETCH, can_sprint, sprint
from netsim.engines.plan import Plan
from netsim.model import slot as steps
from netsim.model.network.traffic import new_network
from netsim.model.node.harvester import offer
from netsim.model.node.state import NOT_YET, STOPPED
from netsim.model.records import dtype_of
from netsim.model.sources import Path, advance
from netsim.model.world import World, decide, end_warm_up, finish

_AHEAD = 16  # draws, for each node
_LONGEST_REST = 1 << 24  # slots, so that no node takes long to catch up, and Ctrl-C is heard


def play(plan: Plan, first: int, rows: int, control: Ints) -> Batch:
    batch, n, world = blank_batch(plan, first, rows), plan.nodes, plan.world
    assert plan.wiring is not None
    paths = np.zeros(plan.wiring.taps.max() + 1, dtype=dtype_of(Path))
    memory = np.zeros((n if rows else 0, plan.lessons.memory_size if plan.lessons else 0))
    births = np.zeros((n, 0 if plan.mesh else world.specs["load"]["queue"].max()), dtype=np.int64)
    watched = np.flatnonzero(world.members["watch"] >= 0)
    for at in range(0, rows, n) if rows else [0]:  # a batch of no rows only compiles
        network = plan.mesh and new_network(plan.mesh, batch.latency)
        replication = (first + at) // n
        engine = (
            world,
            plan.lessons,
            plan.wiring,
            batch.nodes[at : at + n],
            paths,
            (memory, np.full((n, _AHEAD + 1), -float(_AHEAD)), births),
            network,
        )
        lists = (new_agenda(len(world.sources.specs) + n), *np.zeros((2, n), dtype=np.int64))
        watch = (watched[: len(watched) * (replication == 0)], batch.levels)
        _play_together(engine, network, replication, lists, watch, control)
        if control[STOP]:
            break
    return batch


@rule
def _rouse(engine: Any, index: int, until: int) -> None:
    """Have a node play its slots before `until`."""
    world, lessons, wiring, nodes, paths, (memory, ahead, births), network = engine
    node, member = nodes[np.uint64(index)], world.members[np.uint64(index)]
    spec, clock = world.specs[np.uint64(member.group)], node.clock
    mind, kit = (lessons, member, memory[index]), (world.curves, births[index])
    while clock.at < until and node.store.status != STOPPED:
        if clock.switch < until and clock.sprints:
            source = world.sources.specs[np.uint64(world.heard[spec.first_heard])]
            path, end = paths[np.uint64(wiring.taps[index, 0])], min(until, clock.at + MAX_STRETCH)
            sprint(
                node, spec, path, source, world.sources, ahead[index], kit[1], end, network is None
            )
            offer(node.offer, spec.harvester, world.curves, path.good, 0.0)
            clock.switch = path.until
            if clock.at == until:
                break
        if clock.switch <= clock.at:
            listen(node, spec, world, paths, wiring.taps[index], index, clock.at)
        steps.play(node, spec, decide, mind, kit, min(clock.switch, until), network is None)
    clock.at = max(clock.at, until)


@kernel
def _play_together(
    engine: Any, network: Any, replication: int, lists: Any, watch: Any, control: Ints
) -> None:
    world, lessons, wiring, nodes, paths, (memory, _, _), _ = engine
    if len(nodes) == 0:
        return
    agenda, soon, awake = lists  # `soon` holds the nodes that are due in the very next slot
    members, shared = world.members, len(world.sources.specs)
    end, due, before = world.slots, 0, control[DONE]
    for index in range(len(nodes)):
        mind = (lessons, members[index], memory[index])
        start(nodes[index], world, mind, paths, wiring.taps[index], index, replication)
        spec = world.specs[members[index].group]
        source = world.sources.specs[world.heard[spec.first_heard]]
        fast = can_sprint(nodes[index], spec, source, world.sources)
        nodes[index].clock.sprints = fast and not source.shared
        if not members[index].sink:
            soon[due] = index
            due += 1
            if world.stop_at_first_death and nodes[index].store.slots_to_empty != NOT_YET:
                end = 0
    for number in range(shared):
        if wiring.shared[number]:
            schedule(agenda, number, paths[number].until)

    slot = pause = 0
    reviewed = -1
    while not control[STOP]:
        slot = min(slot if due else next_slot(agenda), pause, end)
        if network is not None:
            every = network.mesh.reroute_slots
            # Of the reviews since the last event, only the latest can matter.
            if every and slot - slot % every > reviewed:
                slot -= slot % every
        if slot in (pause, end):
            pause = _pause(engine, watch, slot, end)
            control[DONE] = before + slot * len(nodes)
            if slot == end:
                break
        while next_slot(agenda) <= slot:
            actor = next_actor(agenda)
            if actor < shared:
                _switch(engine, actor, slot)
                schedule(agenda, actor, paths[actor].until)
            else:
                schedule(agenda, actor, LATEST)
                if nodes[actor - shared].clock.soon != slot:
                    soon[due] = actor - shared
                    due += 1

        for at in range(due):
            index = soon[at]
            _rouse(engine, index, slot + 1)
            if network is None:
                awake[at] = index
            else:
                steps.report(nodes[index], world.specs[members[index].group], network, index, slot)
        if network is not None:
            due = steps.exchange(nodes, world.specs, network, _rouse, engine, slot)
            awake, reviewed = network.traffic.awake, slot

        slot += 1
        count, due, latest = due, 0, min(world.slots, slot + _LONGEST_REST)
        for at in range(count):
            index = awake[at]
            node, member = nodes[index], members[index]
            spec = world.specs[member.group]
            if network is None:
                wake = steps.next_death(node, spec, member.most_gain, latest)
            else:
                wake = steps.next_report(node, spec, network, index, member.most_gain, latest)
            if wake == slot:
                soon[due], node.clock.soon = index, slot
                due += 1
            elif wake < slot_of(agenda, shared + index):  # to be woken early does no harm
                schedule(agenda, shared + index, wake)
            if world.stop_at_first_death and node.store.slots_to_empty != NOT_YET:
                end = slot


@rule
def _switch(engine: Any, number: int, slot: int) -> None:
    """A shared source switches, once all who hear it have played the slots before."""
    world, _, wiring, nodes, paths, _, _ = engine
    for group in range(len(world.specs)):
        if wiring.hears[number, group]:
            last = world.specs[group + 1].first_node if group + 1 < len(world.specs) else len(nodes)
            for index in range(world.specs[group].first_node, last):
                if not world.members[index].sink:
                    _rouse(engine, index, slot)
    advance(paths[number], world.sources.specs[number], world.sources, slot)


@rule
def _pause(engine: Any, watch: Any, slot: int, end: int) -> int:
    """Before `slot`: note levels, and end the warm-up or the run. Returns the next such slot."""
    world: World = engine[0]
    nodes, (watched, levels) = engine[3], watch
    everyone = slot == end or (slot == world.warm_up and slot > 0)
    for at in range(len(nodes) if everyone else len(watched)):
        index = at if everyone else watched[at]
        node, member = nodes[index], world.members[index]
        if not member.sink:
            _rouse(engine, index, slot)
        if len(watched) and member.watch >= 0 and (slot == end or slot % world.stride == 0):
            levels[member.watch, -(-slot // world.stride)] = node.store.level
        if slot == end:
            finish(node, world.specs[member.group], world, slot)
        elif everyone:
            end_warm_up(node, world.specs[member.group], slot)
    stride = world.stride if len(watched) else 16 * world.stride
    sample = slot - slot % stride + stride
    return min(sample, world.warm_up) if slot < world.warm_up else sample
