"""The compiled engine's fast loop for the commonest node: one two-state source, a fixed gain.

It is `coast`, `advance` and a successful `serve` with the state held in registers, and it hands
back to those rules at anything less routine. A property test holds the two engines identical.
"""

import numpy as np

from analysis.numerics.arrays import Floats, Ints
from analysis.numerics.jit import kernel, rule
from netsim.model.node.harvester import FIXED_GAIN
from netsim.model.node.load import next_packet, refresh, serve
from netsim.model.node.spec import FIXED_SLEEP, PERIODIC, WHEN_CHARGED, Spec
from netsim.model.node.state import NO_MARK, NOT_YET, RUNNING, Node
from netsim.model.randomness import NEVER, geometric, log_uniform
from netsim.model.sources import CHAIN, Path, Sources, SourceSpec

MAX_STRETCH = 1 << 19  # the most slots in one sprint


@kernel
def _draw_ahead(key: int, first: int, ahead: Floats) -> None:
    for at in range(len(ahead) - 1):
        ahead[at] = log_uniform(key, first + at)


@rule
def can_sprint(node: Node, spec: Spec, source: SourceSpec, sources: Sources) -> bool:
    return bool(
        spec.harvester.rectifier == FIXED_GAIN
        and spec.learner == FIXED_SLEEP
        and node.sleeper.after_good == 0
        and spec.store.bands == spec.store.off_level == 0
        and spec.load.kind != WHEN_CHARGED
        and source.kind == CHAIN
        and source.states == 2
        and source.phases == 1
        and sources.good[source.first_state + 1]
        and not sources.good[source.first_state]
    )


@rule
def sprint(
    node: Node,
    spec: Spec,
    path: Path,
    source: SourceSpec,
    sources: Sources,
    ahead: Floats,
    births: Ints,
    end: int,
    alone: bool,
) -> None:
    """Play a node's routine slots, before `end` at most; with its packets, if it is `alone`.

    `ahead` holds draws made in advance, and last the number of the first. Its offer is left stale.
    """
    slot, room = node.clock.at, len(ahead) - 1
    if node.store.status != RUNNING or node.queue.length > 0 or slot < spec.reward.slots:
        return
    gain, cost, leak, capacity = (
        spec.harvester.gain,
        spec.harvester.cost,
        spec.store.leak,
        spec.store.capacity,
    )
    cycle = node.sleeper.after_bad + 1
    price = spec.radio.send_cost
    floor = max(spec.load.reserve, 1)
    # Dividing by the cycle is a product and a shift, which is exact for stretches this short.
    short_pause = min(node.sleeper.after_bad, MAX_STRETCH)
    per_cycle = (1 << 40) // (short_pause + 1) + 1
    ceiling = (
        capacity if node.store.slots_to_full == node.store.slots_to_empty == NOT_YET else NO_MARK
    )
    bad_scale, good_scale = sources.laws[source.first_law + 2], sources.laws[source.first_law + 5]
    drawn = int(ahead[room])
    at, good, switch = path.draws - drawn, path.state == 1, path.until
    level, sleep, packet = node.store.level, node.sleeper.left, NEVER
    if alone:
        packet = node.queue.next_packet
    first, hits, misses, sent = slot, 0, 0, 0
    stop, stuck = min(packet + 1, end), False
    while True:
        if at >= room - 1:
            drawn, at = drawn + at, 0
            _draw_ahead(path.key, drawn, ahead)
        # One pass is a good spell and then a bad one, so that the processor can foresee it.
        if good:
            slots = min(switch, stop) - slot
            awake = max(slots - sleep, 0)
            after = level + awake * gain - slots * leak
            if level <= slots * leak or after >= ceiling:
                break
            level = min(after, capacity)
            sleep -= slots - awake
            hits += awake
            slot += slots
            if slot < stop:
                good = False
                switch += 1 + geometric(ahead[np.uint64(at)], bad_scale)
                at += 1
        if not good:
            slots = min(switch, stop) - slot
            tries = (max(slots - sleep, 0) + short_pause) * per_cycle >> 40
            after = level - tries * cost - slots * leak
            if after <= 0:
                break
            level, sleep, misses = after, sleep - slots + tries * cycle, misses + tries
            slot += slots
            if slot < stop:
                good = True
                switch += 1 + geometric(ahead[np.uint64(at)], good_scale)
                at += 1
                continue
        if slot > packet:
            if level - price < floor:
                stuck = True
                break
            level, sent = level - price, sent + 1
            refresh(node, packet, packet)
            packet = (
                packet + spec.load.period
                if spec.load.kind == PERIODIC
                else next_packet(node, spec, slot)
            )
        if slot == end:
            break
        stop = min(packet + 1, end)

    harvested, spent = hits * gain, misses * cost + (slot - first) * leak + sent * price
    node.energy.spilled += node.store.level + harvested - spent - level
    node.energy.harvested += harvested
    node.energy.failed += misses * cost
    node.energy.leaked += (slot - first) * leak
    node.energy.sent += sent * price
    node.packets.created += sent
    node.radio.sent += sent
    node.packets.delivered += sent
    node.store.level, node.sleeper.left = level, sleep
    if alone:
        node.queue.next_packet = packet
    path.draws = drawn + at
    path.state = int(good)
    path.good = good
    path.until = switch
    ahead[room] = drawn
    node.clock.at = slot
    if stuck:
        serve(node, spec, births, slot - 1)
