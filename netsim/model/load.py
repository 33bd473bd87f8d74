"""Packets: steps 4 and 5 of a slot."""

from analysis.jit import rule
from netsim.model.battery import spend
from netsim.model.node import BERNOULLI, NO_RESERVE, PERIODIC, RANDOM_OFFSET, RUNNING, Node, Spec
from netsim.model.randomness import LOAD, NEVER, STREAMS, uniform, wait


@rule
def first_packet(node: Node, spec: Spec) -> int:
    if spec.load == PERIODIC:
        if spec.offset == RANDOM_OFFSET:
            return int(uniform(node.key, LOAD) * spec.period)
        return (spec.offset + spec.period - 1) % spec.period
    return next_packet(node, spec, 0) if spec.load == BERNOULLI else NEVER


@rule
def next_packet(node: Node, spec: Spec, slot: int) -> int:
    """The slot of the next Bernoulli packet, `slot` at the earliest."""
    return slot + wait(node.key, STREAMS * slot + LOAD, spec.rate_scale)


@rule
def create(node: Node, spec: Spec, slot: int) -> bool:
    """True if the node makes a packet now, and has room for it. The clock runs while it is dead."""
    if slot != node.next_packet:
        return False
    periodic = spec.load == PERIODIC
    node.next_packet = slot + spec.period if periodic else next_packet(node, spec, slot + 1)
    if node.status != RUNNING:
        node.packets_missed += 1
        return False
    node.packets_created += 1
    if node.queue == spec.queue:
        node.dropped_queue += 1
        return False
    node.packets_queued += 1
    return True


@rule
def may_send(node: Node, spec: Spec, cost: int) -> bool:
    return spec.reserve == NO_RESERVE or node.level - cost >= spec.reserve


@rule
def transmit(node: Node, spec: Spec, cost: int, slot: int) -> bool:
    """Try to send. True if the packet was paid for in full."""
    taken = spend(node, spec, cost, slot)
    node.energy_sent += taken
    node.packets_sent += taken == cost
    return taken == cost


@rule
def serve(node: Node, spec: Spec, slot: int) -> None:
    """Steps 4 to 6 outside a network, where every packet sent is delivered."""
    if create(node, spec, slot):
        node.queue += 1
    if node.queue == 0:
        return
    if node.status == RUNNING and may_send(node, spec, spec.send_cost):
        node.queue -= 1
        if transmit(node, spec, spec.send_cost, slot):
            node.packets_delivered += 1
        else:
            node.dropped_energy += 1
    if node.level == 0:
        node.dropped_dead += node.queue
        node.queue = 0
    node.packets_queued = node.queue
