"""The battery: steps 2, 3 and 6 of a slot."""

from analysis.jit import rule
from netsim.model.node import DEAD, NOT_YET, RUNNING, STOPPED, Node, Spec


@rule
def harvest(node: Node, spec: Spec, slot: int) -> bool:
    """Harvest or sleep through this slot. True if the node saw the source."""
    if node.status == DEAD:
        if node.level < spec.restart_level:
            _settle(node, spec, node.trickle, 0)
            node.slots_down += 1
            node.weight *= spec.discount
            return False
        node.status, node.sleep = RUNNING, 0
    awake = node.sleep == 0
    income = cost = 0
    if not awake:
        node.sleep -= 1
    elif node.good:
        income = node.gain
    else:
        cost = spec.cost
    _settle(node, spec, income, cost)
    if slot < spec.reward_slots:
        node.discounted_reward += node.weight * (income - cost)
        node.weight *= spec.discount
    check_ends(node, spec, slot + 1)
    return awake


@rule
def _settle(node: Node, spec: Spec, income: int, cost: int) -> None:
    """Apply a slot's sum at once. The ledger books only what there was to take."""
    level = node.level + income
    failed = min(cost, level)
    leaked = min(spec.leak, level - failed)
    level -= failed + leaked
    node.level = min(level, spec.capacity)
    node.energy_harvested += income
    node.energy_failed += failed
    node.energy_leaked += leaked
    node.energy_spilled += level - node.level


@rule
def check_ends(node: Node, spec: Spec, elapsed: int) -> None:
    """Note an empty or a full battery, `elapsed` slots into the run."""
    if node.level == 0:
        node.status = DEAD if spec.restart_level else STOPPED
        node.outages += 1
        if node.slots_to_empty == NOT_YET:
            node.slots_to_empty = elapsed
    elif node.level == spec.capacity:
        if node.slots_to_full == NOT_YET and node.slots_to_empty == NOT_YET:
            node.slots_to_full = elapsed
        if spec.stop_when_full:
            node.status = STOPPED


@rule
def spend(node: Node, spec: Spec, cost: int, slot: int) -> int:
    """Take `cost` for the radio, or all that there is. Returns what was taken."""
    taken = min(cost, node.level)
    node.level -= taken
    if node.level == 0:
        check_ends(node, spec, slot + 1)
    return taken
