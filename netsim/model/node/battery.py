"""The battery: steps 2, 3 and 6 of a slot."""

from analysis.numerics.jit import rule
from netsim.model.node.spec import Spec
from netsim.model.node.state import DEAD, NOT_YET, RUNNING, STOPPED, Node


@rule
def harvest(node: Node, spec: Spec, slot: int) -> bool:
    """Harvest or sleep through this slot. True if the node saw the source."""
    if node.store.status == DEAD:
        if node.store.level < spec.store.restart_level:
            _settle(node, spec, node.offer.trickle, 0)
            node.store.slots_down += 1
            node.reward.weight *= spec.reward.discount
            return False
        node.store.status, node.sleeper.left = RUNNING, 0
    awake = node.sleeper.left == 0
    income = cost = 0
    if not awake:
        node.sleeper.left -= 1
    elif node.offer.good:
        income = node.offer.gain
    else:
        cost = spec.harvester.cost
    _settle(node, spec, income, cost)
    if slot < spec.reward.slots:
        node.reward.total += node.reward.weight * (income - cost)
        node.reward.weight *= spec.reward.discount
    check_ends(node, spec, slot + 1)
    return awake


@rule
def _settle(node: Node, spec: Spec, income: int, cost: int) -> None:
    """Apply a slot's sum at once. The ledger books only what there was to take."""
    level = node.store.level + income
    failed = min(cost, level)
    leaked = min(spec.store.leak, level - failed)
    level -= failed + leaked
    node.store.level = min(level, spec.store.capacity)
    node.energy.harvested += income
    node.energy.failed += failed
    node.energy.leaked += leaked
    node.energy.spilled += level - node.store.level


@rule
def check_ends(node: Node, spec: Spec, elapsed: int) -> None:
    """Note an empty or a full battery, `elapsed` slots into the run."""
    if node.store.level == 0:
        node.store.status = DEAD if spec.store.restart_level else STOPPED
        node.store.outages += 1
        if node.store.slots_to_empty == NOT_YET:
            node.store.slots_to_empty = elapsed
    elif node.store.level == spec.store.capacity:
        if node.store.slots_to_full == NOT_YET and node.store.slots_to_empty == NOT_YET:
            node.store.slots_to_full = elapsed
        if spec.store.stop_when_full:
            node.store.status = STOPPED


@rule
def spend(node: Node, spec: Spec, cost: int, slot: int) -> int:
    """Take `cost` for the radio, or all that there is. Returns what was taken."""
    taken = min(cost, node.store.level)
    node.store.level -= taken
    if node.store.level == 0:
        check_ends(node, spec, slot + 1)
    return taken
