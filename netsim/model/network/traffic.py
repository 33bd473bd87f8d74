"""Packets in a network: steps 4 to 6 of a slot, for all nodes together.

Each node first `report`s. Then, in one `exchange`, routes are repaired, every node that can sends
its oldest packet, and only then do packets arrive: so a packet moves one hop in a slot at most.
A packet's fate is booked to the node that created it.
"""

import copy
from typing import Any, NamedTuple

import numpy as np

from analysis.numerics.arrays import Ints
from analysis.numerics.jit import rule
from netsim.model.network.routes import NO_ROUTE, Links, Routes, repair
from netsim.model.node.battery import spend
from netsim.model.node.load import create, may_send, transmit
from netsim.model.node.spec import Spec
from netsim.model.node.state import NOT_YET, RUNNING, Node
from netsim.model.randomness import ACCESS, BACKOFF, LINK, STREAMS, uniform

ARRIVED, QUEUE, ENERGY, DEATH, UNROUTED, LOSS, COLLISION = range(7)  # the fates of a packet
CHANGED, WAITING = range(2)
EXACT_LATENCIES = 1024  # longer ones are counted in 512 bins for each doubling
LATENCY_BINS = EXACT_LATENCIES + 512 * 32


class Mesh(NamedTuple):
    """A network's fixed numbers. `routes` are those at the start, with every node up."""

    links: Links
    routes: Routes
    group: Ints
    queue: int  # the longest of any group
    retries: int
    aloha: bool
    send_chance: float
    max_backoff: int
    reroute_slots: int  # 0: tolls never change


class Traffic(NamedTuple):
    """The packets in each node's ring, and this slot's lists."""

    origin: Ints
    born: Ints
    lengths: Ints  # of the lists of CHANGED and WAITING nodes
    waiting: Ints
    on_air: Ints  # the slot in which each node last sent
    arrivals: Ints  # rows of (receiver, origin, born)
    latency: Ints


def empty_traffic(mesh: Mesh, latency: Ints) -> tuple[Traffic, Routes]:
    n = len(mesh.group)
    origin, born = np.zeros((2, n, mesh.queue), dtype=np.int64)
    lengths, waiting, arrivals = (np.zeros(shape, dtype=np.int64) for shape in (2, n, (n, 3)))
    traffic = Traffic(origin, born, lengths, waiting, np.full(n, -1), arrivals, latency)
    return traffic, copy.deepcopy(mesh.routes)


@rule
def toll(level: int, capacity: int) -> float:
    """What routing by remaining energy pays to pass through a relay."""
    return capacity / max(level, 1)


@rule
def latency_bin(slots: int) -> int:
    doublings = 0
    while slots >= EXACT_LATENCIES:
        slots, doublings = slots >> 1, doublings + 1
    return slots + 512 * doublings


def longest_latency(number: int) -> int:
    """The longest latency that falls in a bin."""
    doublings = max(number // 512 - 1, 0)
    return ((number - 512 * doublings + 1) << doublings) - 1


@rule
def report(node: Node, spec: Spec, traffic: Traffic, routes: Routes, index: int, slot: int) -> None:
    """After its harvest, a node may create a packet, and says if it has changed or has work."""
    dropped = node.dropped.queue
    if create(node, spec, slot):
        _enqueue(node, spec, traffic, index, index, slot)
    node.radio.lost_here += node.dropped.queue - dropped
    if routes.up[index] != (node.store.status == RUNNING):
        routes.up[index] = node.store.status == RUNNING
        routes.affected[traffic.lengths[CHANGED]] = index
        traffic.lengths[CHANGED] += 1
    if node.queue.length:
        traffic.waiting[traffic.lengths[WAITING]] = index
        traffic.lengths[WAITING] += 1


@rule
def exchange(
    nodes: Any, specs: Any, mesh: Mesh, traffic: Traffic, routes: Routes, slot: int
) -> None:
    _reroute(nodes, specs, mesh, traffic, routes, slot)
    waiting, arrived = traffic.lengths[WAITING], 0
    for at in range(waiting):
        index = traffic.waiting[at]
        _send(nodes, specs[mesh.group[index]], mesh, traffic, routes, index, slot)
    for at in range(waiting):
        index = traffic.waiting[at]
        if traffic.on_air[index] == slot:
            arrived = _land(nodes, specs, mesh, traffic, routes, index, slot, arrived)
    for at in range(arrived):
        index = traffic.arrivals[at, 0]
        origin = traffic.arrivals[at, 1]
        born = traffic.arrivals[at, 2]
        node, spec = nodes[index], specs[mesh.group[index]]
        if node.store.level == 0 or node.queue.length == spec.load.queue:
            _settle(nodes[origin], DEATH if node.store.level == 0 else QUEUE)
            node.radio.lost_here += 1
        else:
            _enqueue(node, spec, traffic, index, origin, born)
    for at in range(waiting):
        index = traffic.waiting[at]
        if nodes[index].store.level == 0:
            _drop_all(nodes, specs[mesh.group[index]], traffic, index, DEATH)
    traffic.lengths[CHANGED] = traffic.lengths[WAITING] = 0


@rule
def _reroute(
    nodes: Any, specs: Any, mesh: Mesh, traffic: Traffic, routes: Routes, slot: int
) -> None:
    changed = traffic.lengths[CHANGED]
    if mesh.reroute_slots and slot % mesh.reroute_slots == 0:
        changed = 0
        for index in range(len(nodes)):
            if not mesh.links.sink[index]:
                routes.affected[changed] = index
                changed += 1
    if changed == 0:
        return
    for at in range(changed if mesh.reroute_slots else 0):
        index = routes.affected[at]
        routes.toll[index] = toll(nodes[index].store.level, specs[mesh.group[index]].store.capacity)
    for at in range(repair(mesh.links, routes, changed)):
        index = routes.affected[at]
        lost = routes.parent[index] == NO_ROUTE and mesh.routes.parent[index] != NO_ROUTE
        if lost and routes.up[index] and nodes[index].radio.slots_to_cut_off == NOT_YET:
            nodes[index].radio.slots_to_cut_off = slot + 1


@rule
def _send(
    nodes: Any, spec: Spec, mesh: Mesh, traffic: Traffic, routes: Routes, index: int, slot: int
) -> None:
    node = nodes[index]
    if node.store.status != RUNNING:
        return
    if routes.parent[index] == NO_ROUTE:
        node.radio.disturbed = True
        _drop_all(nodes, spec, traffic, index, UNROUTED)
        return
    cost = (
        spec.radio.send_cost
        if traffic.origin[index, node.queue.head] == index
        else spec.radio.forward_cost
    )
    if slot < node.queue.resume or not may_send(node, spec, cost):
        return
    if mesh.send_chance < 1 and uniform(node.key, STREAMS * slot + ACCESS) >= mesh.send_chance:
        return
    if transmit(node, spec, cost, slot):
        traffic.on_air[index] = slot
    else:
        _drop(nodes, spec, traffic, index, ENERGY)


@rule
def _land(
    nodes: Any,
    specs: Any,
    mesh: Mesh,
    traffic: Traffic,
    routes: Routes,
    index: int,
    slot: int,
    arrived: int,
) -> int:
    """Follow the packet that a node has sent. Returns the new length of the list of arrivals."""
    node, spec, to = nodes[index], specs[mesh.group[index]], routes.parent[index]
    fate = _reception(nodes, specs, mesh, traffic, routes, index, slot)
    if fate != ARRIVED and node.queue.tries < mesh.retries:
        node.queue.tries += 1
        node.radio.disturbed = True
        window = min(1 << min(node.queue.tries, 40), mesh.max_backoff + 1)
        node.queue.resume = slot + 1 + int(uniform(node.key, STREAMS * slot + BACKOFF) * window)
        return arrived
    if fate != ARRIVED:
        _drop(nodes, spec, traffic, index, fate)
        return arrived
    origin, born = traffic.origin[index, node.queue.head], traffic.born[index, node.queue.head]
    _dequeue(node, spec)
    node.radio.relayed += int(origin != index)
    if mesh.links.sink[to]:
        _settle(nodes[origin], ARRIVED)
        nodes[origin].packets.latency_slots += slot + 1 - born
        traffic.latency[latency_bin(slot + 1 - born)] += 1
        return arrived
    traffic.arrivals[arrived, 0], traffic.arrivals[arrived, 1] = to, origin
    traffic.arrivals[arrived, 2] = born
    return arrived + 1


@rule
def _reception(
    nodes: Any, specs: Any, mesh: Mesh, traffic: Traffic, routes: Routes, index: int, slot: int
) -> int:
    """Whether the next hop gets the packet, for which it pays."""
    to, links = routes.parent[index], mesh.links
    if mesh.aloha:
        if traffic.on_air[to] == slot:
            return COLLISION
        for link in range(links.starts[to], links.starts[to + 1]):
            if links.neighbours[link] != index and traffic.on_air[links.neighbours[link]] == slot:
                return COLLISION
    delivery = routes.delivery[index]
    if delivery < 1 and uniform(nodes[index].key, STREAMS * slot + LINK) >= delivery:
        return LOSS
    relay, spec = nodes[to], specs[mesh.group[to]]
    if not links.sink[to]:
        if relay.store.status != RUNNING:
            return DEATH
        paid = spend(relay, spec, spec.radio.receive_cost, slot)
        relay.energy.received += paid
        relay.radio.disturbed = True
        if paid < spec.radio.receive_cost:
            return DEATH
    relay.radio.received += 1
    return ARRIVED


@rule
def _enqueue(node: Node, spec: Spec, traffic: Traffic, index: int, origin: int, born: int) -> None:
    at = (node.queue.head + node.queue.length) % spec.load.queue
    traffic.origin[index, at], traffic.born[index, at] = origin, born
    node.queue.length += 1


@rule
def _dequeue(node: Node, spec: Spec) -> None:
    node.queue.head = node.queue.head + 1 if node.queue.head + 1 < spec.load.queue else 0
    node.queue.length -= 1
    node.queue.tries = node.queue.resume = 0


@rule
def _drop(nodes: Any, spec: Spec, traffic: Traffic, index: int, fate: int) -> None:
    node = nodes[index]
    _settle(nodes[traffic.origin[index, node.queue.head]], fate)
    node.radio.lost_here += 1
    _dequeue(node, spec)


@rule
def _drop_all(nodes: Any, spec: Spec, traffic: Traffic, index: int, fate: int) -> None:
    while nodes[index].queue.length:
        _drop(nodes, spec, traffic, index, fate)


@rule
def _settle(origin: Node, fate: int) -> None:
    origin.packets.queued -= 1
    origin.packets.delivered += fate == ARRIVED
    origin.dropped.queue += fate == QUEUE
    origin.dropped.energy += fate == ENERGY
    origin.dropped.dead += fate == DEATH
    origin.dropped.no_route += fate == UNROUTED
    origin.dropped.link += fate == LOSS
    origin.dropped.collision += fate == COLLISION
