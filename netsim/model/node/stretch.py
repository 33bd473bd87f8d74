"""Many uneventful slots in one step. A test holds this equal to playing them one by one."""

from analysis.numerics.jit import rule
from netsim.model.node.spec import FIXED_SLEEP, Spec
from netsim.model.node.state import NOT_YET, RUNNING, Node
from netsim.model.randomness import NEVER


@rule
def coast(node: Node, spec: Spec, slot: int, until: int) -> int:
    """Play the slots from `slot` in which surely nothing happens but harvests and sleep.

    The sources must stay as they are before `until`. Returns the first slot not played.
    """
    if node.store.status != RUNNING or spec.learner != FIXED_SLEEP or slot < spec.reward.slots:
        return slot
    level, good = node.store.level, node.offer.good
    pause = node.sleeper.after_good if good else node.sleeper.after_bad
    gain, cost = (node.offer.gain, 0) if good else (0, spec.harvester.cost)
    slots = min(until, node.queue.next_packet) - slot

    # Stay clear of 0, of a full battery that would be news, and of a waiting packet's price.
    if level <= slots * (cost + spec.store.leak):
        slots = (level - 1) // (cost + spec.store.leak)
    ceiling = NEVER
    if good and (
        pause > 0 or (node.store.slots_to_full == NOT_YET and node.store.slots_to_empty == NOT_YET)
    ):
        ceiling = spec.store.capacity
    if node.queue.length > 0:
        ceiling = min(ceiling, spec.radio.send_cost + spec.load.reserve)
    if level >= ceiling:
        return slot
    if level + slots * gain >= ceiling:
        slots = (ceiling - 1 - level) // gain

    awake = max(slots - node.sleeper.left, 0)
    tries = awake if pause == 0 else (awake + pause) // (pause + 1)
    node.sleeper.left += tries * (pause + 1) - slots
    level += tries * (gain - cost) - slots * spec.store.leak
    node.store.level = min(level, spec.store.capacity)
    node.energy.harvested += tries * gain
    node.energy.failed += tries * cost
    node.energy.leaked += slots * spec.store.leak
    node.energy.spilled += level - node.store.level
    return slot + slots
