"""Many uneventful slots in one step. A test holds this equal to playing them one by one."""

from analysis.jit import rule
from netsim.model.node import FIXED_SLEEP, NOT_YET, RUNNING, Node, Spec
from netsim.model.randomness import NEVER


@rule
def coast(node: Node, spec: Spec, slot: int, until: int) -> int:
    """Play the slots from `slot` in which surely nothing happens but harvests and sleep.

    The sources must stay as they are before `until`. Returns the first slot not played.
    """
    if node.status != RUNNING or spec.learner != FIXED_SLEEP or slot < spec.reward_slots:
        return slot
    level, good = node.level, node.good
    pause = node.sleep_after_good if good else node.sleep_after_bad
    gain, cost = (node.gain, 0) if good else (0, spec.cost)
    slots = min(until, node.next_packet) - slot

    # Stay clear of 0, of a full battery that would be news, and of a waiting packet's price.
    if level <= slots * (cost + spec.leak):
        slots = (level - 1) // (cost + spec.leak)
    ceiling = NEVER
    if good and (pause > 0 or (node.slots_to_full == NOT_YET and node.slots_to_empty == NOT_YET)):
        ceiling = spec.capacity
    if node.queue > 0:
        ceiling = min(ceiling, spec.send_cost + spec.reserve)
    if level >= ceiling:
        return slot
    if level + slots * gain >= ceiling:
        slots = (ceiling - 1 - level) // gain

    awake = max(slots - node.sleep, 0)
    tries = awake if pause == 0 else (awake + pause) // (pause + 1)
    node.sleep += tries * (pause + 1) - slots
    level += tries * (gain - cost) - slots * spec.leak
    node.level = min(level, spec.capacity)
    node.energy_harvested += tries * gain
    node.energy_failed += tries * cost
    node.energy_leaked += slots * spec.leak
    node.energy_spilled += level - node.level
    return slot + slots
