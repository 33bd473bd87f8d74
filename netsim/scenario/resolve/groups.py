"""From a group's settings to its numbers."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from analysis.numerics.arrays import Floats
from netsim.model.node.spec import (
    BERNOULLI,
    NO_RESERVE,
    PERIODIC,
    RANDOM_OFFSET,
    HarvesterSpec,
    LoadSpec,
    RadioSpec,
    RewardSpec,
    Spec,
    StoreSpec,
)
from netsim.model.randomness import wait_scale
from netsim.readers.layouts.places import Places
from netsim.readers.units import si
from netsim.scenario.resolve.context import Context, Key
from netsim.scenario.resolve.energies import Energies
from netsim.scenario.resolve.power import Reception
from netsim.scenario.schema.loads import Periodic
from netsim.scenario.schema.nodes import Nodes


@dataclass(frozen=True, eq=False)
class Group:
    """Nodes with one `spec`. `coupling[i, j]` is the share of source j's power at node i."""

    settings: Nodes
    spec: Spec
    coupling: Floats
    curve: Floats
    places: Places | None

    @property
    def count(self) -> int:
        return len(self.coupling)

    @property
    def ids(self) -> list[str]:
        return list((self.places and self.places.ids) or map(str, range(1, self.count + 1)))


def build_group(
    context: Context,
    name: str,
    nodes: Nodes,
    places: Mapping[Key, Places],
    energies: Energies,
    reception: Reception,
) -> Group:
    key, quanta = ("nodes", name), energies.quanta[name]

    def amounts(*fields: str) -> dict[str, Any]:
        return {field: quanta[field] for field in fields if field in quanta}

    store = StoreSpec(
        **amounts("capacity", "initial", "leak", "restart_level"),
        stop_when_full=nodes.battery.when_full == "stop",
    )
    if nodes.battery.when_empty == "restart" and store.restart_level == 0:
        raise context.error((*key, "battery", "restart_level"), "is 0. Give a level above 0.")
    harvester = HarvesterSpec(
        **amounts("cost", "gain", "trickle"),
        cold_start=nodes.battery.cold_start_efficiency or 0.0,
        rectifier=reception.rectifier,
        last_point=len(reception.curve),
    )
    if rectifier := nodes.harvest.rectifier:
        harvester.sensitivity = si(rectifier.sensitivity)
        harvester.quanta_per_watt = float(context.slot_seconds(key) / energies.scale.quantum)
    spec = Spec(
        store=store,
        harvester=harvester,
        load=_load(context, (*key, "load"), nodes, quanta.get("reserve", NO_RESERVE)),
        radio=RadioSpec(**amounts("send_cost", "forward_cost", "receive_cost")),
        reward=_reward(context, nodes),
        sources=len(nodes.source),
    )
    return Group(nodes, spec, reception.coupling, reception.curve, places.get(key))


def _load(context: Context, key: Key, nodes: Nodes, reserve: int) -> LoadSpec:
    load, spec = nodes.load, LoadSpec(reserve=reserve)
    spec.queue = load.queue if load else (nodes.radio and nodes.radio.queue) or spec.queue
    if isinstance(load, Periodic):
        spec.kind = PERIODIC
        spec.period = context.slots((*key, "period"), load.period)
        offset = context.offset((*key, "offset"), load.offset)
        spec.offset = RANDOM_OFFSET if offset is None else offset % spec.period
    elif load:
        spec.kind, spec.rate_scale = BERNOULLI, wait_scale(load.rate)
    return spec


def _reward(context: Context, nodes: Nodes) -> RewardSpec:
    discount = context.settings.run.discount
    discount = getattr(nodes.policy, "discount", None) if discount is None else discount
    if discount is None:
        return RewardSpec()
    return RewardSpec(discount, math.ceil(math.log(1e-16) / math.log(discount)) if discount else 1)
