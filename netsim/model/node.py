"""What a node is made of, and what it remembers. Energies are whole quanta."""

from netsim.model.randomness import NEVER
from netsim.model.records import record

RUNNING, DEAD, STOPPED = range(3)  # a dead node may restart; a stopped one does nothing more
NO_LOAD, PERIODIC, BERNOULLI = range(3)
NO_RESERVE = RANDOM_OFFSET = NOT_YET = -1
FIXED_SLEEP, USER_POLICY = -1, -2  # in place of a learner's number


@record
class Spec:
    """The fixed numbers that the nodes of one group share."""

    # Battery
    capacity: int = 1
    initial: int = 0
    leak: int = 0
    stop_when_full: bool = False
    restart_level: int = 0  # 0: an empty node stops
    cold_start: float = 0.0
    # Harvester
    cost: int = 0
    gain: int = 0
    trickle: int = 0  # what a dead node with a fixed gain collects in a good slot
    rectifier: int = 0
    sensitivity: float = 0.0
    first_point: int = 0  # the rectifier's numbers are curves[first_point:last_point]
    last_point: int = 0
    quanta_per_watt: float = 0.0
    # Load and radio
    load: int = NO_LOAD
    period: int = 1
    offset: int = 0
    rate_scale: float = 0.0
    send_cost: int = 0
    forward_cost: int = 0
    receive_cost: int = 0
    reserve: int = NO_RESERVE
    queue: int = 8
    # The group's place in a run
    key: int = 0
    first_node: int = 0
    first_heard: int = 0  # it hears the sources heard[first_heard:first_heard + sources]
    sources: int = 0
    learner: int = FIXED_SLEEP
    discount: float = 0.0
    reward_slots: int = 0  # later rewards are too small to count


@record
class Node:
    """One node in one replication."""

    key: int = 0
    status: int = RUNNING
    level: int = 0
    sleep: int = 0
    sleep_after_good: int = 0
    sleep_after_bad: int = 0
    last_seen: int = -NEVER
    queue: int = 0
    next_packet: int = NEVER
    # What the sources offer now
    good: bool = False
    gain: int = 0
    trickle: int = 0
    # Events
    slots_to_empty: int = NOT_YET
    slots_to_full: int = NOT_YET
    outages: int = 0
    slots_down: int = 0
    weight: float = 1.0
    discounted_reward: float = 0.0
    # The energy ledger
    energy_harvested: int = 0
    energy_failed: int = 0
    energy_leaked: int = 0
    energy_sent: int = 0
    energy_received: int = 0
    energy_spilled: int = 0
    # The packet ledger, of the packets that this node created
    packets_created: int = 0
    packets_delivered: int = 0
    packets_queued: int = 0
    dropped_queue: int = 0
    dropped_energy: int = 0
    dropped_dead: int = 0
    dropped_no_route: int = 0
    dropped_link: int = 0
    dropped_collision: int = 0
    latency_slots: int = 0  # summed over those delivered
    packets_missed: int = 0  # due while it was down, and so never created; complete in a network
    # The radio's work, on anyone's packets
    packets_sent: int = 0
    packets_received: int = 0
    packets_relayed: int = 0
    packets_lost_here: int = 0
    # In a network
    head: int = 0  # of the ring of waiting packets
    tries: int = 0  # failed so far, for the packet at the head
    resume: int = 0  # the slot at which a back-off ends
    slots_to_cut_off: int = NOT_YET
    disturbed: bool = False  # others have changed what it spent
    slots_run: int = 0
