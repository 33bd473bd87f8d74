"""The fixed numbers that the nodes of one group share, by part. Energies are whole quanta."""

from netsim.model.records import part, record

NO_LOAD, PERIODIC, BERNOULLI = range(3)
NO_RESERVE = RANDOM_OFFSET = -1
FIXED_SLEEP, USER_POLICY = -1, -2  # in place of a learner's number


@record
class StoreSpec:
    capacity: int = 1
    initial: int = 0
    leak: int = 0
    stop_when_full: bool = False
    restart_level: int = 0  # 0: an empty node stops


@record
class HarvesterSpec:
    cost: int = 0
    gain: int = 0
    trickle: int = 0  # what a dead node with a fixed gain collects in a good slot
    cold_start: float = 0.0  # the share of a rectifier's yield that it collects
    rectifier: int = 0
    sensitivity: float = 0.0
    first_point: int = 0  # the rectifier's numbers are curves[first_point:last_point]
    last_point: int = 0
    quanta_per_watt: float = 0.0


@record
class LoadSpec:
    kind: int = NO_LOAD
    period: int = 1
    offset: int = 0
    rate_scale: float = 0.0
    reserve: int = NO_RESERVE
    queue: int = 8


@record
class RadioSpec:
    send_cost: int = 0
    forward_cost: int = 0
    receive_cost: int = 0


@record
class RewardSpec:
    discount: float = 0.0
    slots: int = 0  # later rewards are too small to count


@record
class Spec:
    store: StoreSpec = part(StoreSpec)
    harvester: HarvesterSpec = part(HarvesterSpec)
    load: LoadSpec = part(LoadSpec)
    radio: RadioSpec = part(RadioSpec)
    reward: RewardSpec = part(RewardSpec)
    # The group's place in a run
    key: int = 0
    first_node: int = 0
    first_heard: int = 0  # it hears the sources heard[first_heard:first_heard + sources]
    sources: int = 0
    learner: int = FIXED_SLEEP
