"""From a group's settings to its numbers."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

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
from netsim.model.sources import Source
from netsim.readers.layouts.places import Places
from netsim.readers.units import si
from netsim.scenario.resolve.context import Context
from netsim.scenario.resolve.energies import Energies
from netsim.scenario.resolve.power import Reception
from netsim.scenario.schema.loads import Periodic
from netsim.scenario.schema.nodes import Nodes


@dataclass(frozen=True, eq=False)
class Roster:
    """Who is in a group, and where."""

    settings: Nodes
    places: Places | None

    @property
    def count(self) -> int:
        return len(self.places.points) if self.places else self.settings.count or 0

    @property
    def ids(self) -> list[str]:
        return list((self.places and self.places.ids) or map(str, range(1, self.count + 1)))


@dataclass(frozen=True, eq=False)
class Group(Roster):
    """Nodes with one `spec`. `coupling[i, j]` is the share of source j's power at node i."""

    spec: Spec
    coupling: Floats
    curve: Floats

    def most_gain(self, sources: Mapping[str, Source]) -> Floats:
        """For each node, quanta that no slot's income can exceed."""
        harvester = self.spec.harvester
        peaks = [sources[name].power.max() for name in self.settings.source]
        return harvester.gain + np.ceil(1.01 * (self.coupling @ peaks) * harvester.quanta_per_watt)


def build_group(
    context: Context,
    name: str,
    roster: Roster,
    energies: Energies,
    reception: Reception,
    load: LoadSpec,
) -> Group:
    nodes = roster.settings
    key, quanta = ("nodes", name), energies.quanta[name]

    def amounts(*fields: str) -> dict[str, Any]:
        return {field: quanta[field] for field in fields if field in quanta}

    store = StoreSpec(
        **amounts("capacity", "initial", "leak", "restart_level"),
        stop_when_full=nodes.battery.when_full == "stop",
    )
    load.reserve = quanta.get("reserve", NO_RESERVE)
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
        load=load,
        radio=RadioSpec(**amounts("send_cost", "forward_cost", "receive_cost")),
        reward=_reward(context, nodes),
        sources=len(nodes.source),
    )
    return Group(nodes, roster.places, spec, reception.coupling, reception.curve)


def resolve_load(context: Context, name: str, nodes: Nodes) -> LoadSpec:
    """When packets are made, and how many can wait."""
    key, load, spec = ("nodes", name, "load"), nodes.load, LoadSpec()
    spec.queue = load.queue if load else (nodes.radio and nodes.radio.queue) or spec.queue
    if isinstance(load, Periodic):
        spec.kind = PERIODIC
        with context.together():
            with context.apart():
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
