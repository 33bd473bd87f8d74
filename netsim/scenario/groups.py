"""From a group's settings to its numbers."""

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass

import numpy as np

from analysis.arrays import Floats
from netsim.errors import suggest
from netsim.model.node import BERNOULLI, PERIODIC, RANDOM_OFFSET, Spec
from netsim.model.radio import PRESETS, path_gain
from netsim.model.randomness import wait_scale
from netsim.model.sources import Source
from netsim.scenario import limits, units
from netsim.scenario import places as placing
from netsim.scenario.context import Context, Key
from netsim.scenario.energy import NOTED_ROUNDING, Energies, Entry, Scale
from netsim.scenario.position_files import Places
from netsim.scenario.radio_schema import FreeSpace, LogDistance
from netsim.scenario.rectifiers import resolve_rectifier, rounding_loss
from netsim.scenario.schema import Nodes, Periodic, ScenarioFile
from netsim.scenario.units import si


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


def path_law(frequency: float | str, loss: FreeSpace | LogDistance) -> tuple[float, ...]:
    """The arguments of `path_gain` after the distance."""
    return si(frequency), *(
        (loss.exponent, si(loss.reference)) if isinstance(loss, LogDistance) else ()
    )


@dataclass(frozen=True)
class Surroundings:
    """What is settled before the groups are."""

    context: Context
    file: ScenarioFile
    slots: int
    sources: Mapping[str, Source]
    places: Mapping[Key, Places]
    energies: Energies
    scale: Scale

    def group(self, name: str, nodes: Nodes, amounts: Mapping[str, Entry]) -> Group:
        key = ("nodes", name)
        places = self.places.get(("nodes", name))
        self._check_sources(key, nodes)
        spec = Spec(
            stop_when_full=nodes.battery.when_full == "stop",
            cold_start=nodes.battery.cold_start_efficiency or 0.0,
            sources=len(nodes.source),
        )
        for field, entry in amounts.items():
            setattr(spec, field, self.energies.quanta(entry, self.scale))
        if nodes.battery.when_empty == "restart" and spec.restart_level == 0:
            raise self.context.error(
                (*key, "battery", "restart_level"), "is 0. Give a level above 0."
            )
        if "send_cost" not in amounts and (
            nodes.load or (self.file.network and not self._all_sinks(name, places))
        ):
            raise self.context.error(
                (*key, "load", "cost") if nodes.load else (*key, "radio"),
                "missing, so a packet has no price. "
                "Give the load a cost, or add radio = { send_cost = ... }.",
            )
        self._set_load(key, nodes, spec)
        discount = self.file.run.discount
        discount = getattr(nodes.policy, "discount", None) if discount is None else discount
        if discount is not None:
            spec.discount = discount
            spec.reward_slots = math.ceil(math.log(1e-16) / math.log(discount)) if discount else 1
        count = len(places.points) if places else nodes.count or 0
        if count * len(nodes.source) > limits.COUPLINGS:
            raise self.context.error(
                key, f"nodes times sources is over the limit of {limits.COUPLINGS:,}."
            )
        coupling = np.ones((count, len(nodes.source)))
        curve = np.zeros(0)
        most = float(spec.gain)
        if rectifier := nodes.harvest.rectifier:
            where = (*key, "harvest", "rectifier")
            carriers = {
                si(f) for source in nodes.source if (f := self.file.sources[source].frequency)
            }
            spec.rectifier, curve = resolve_rectifier(self.context, where, rectifier, carriers)
            spec.sensitivity = si(rectifier.sensitivity)
            spec.quanta_per_watt = float(self.context.slot_seconds(where) / self.scale.quantum)
            for j, source in enumerate(nodes.source):
                coupling[:, j] = self._coupling(name, nodes, source, places)
            peaks = [self.sources[source].power.max() for source in nodes.source]
            most = float((coupling @ peaks).max()) * spec.quanta_per_watt
            powers = [self.sources[source].power for source in nodes.source]
            if (lost := rounding_loss(spec, curve, coupling, powers)) > NOTED_ROUNDING:
                self.context.notes.append(
                    f"Yields are rounded down to the quantum, {self.scale.written(1)}, which takes "
                    f"up to {lost:.0%} of a harvest in {name!r}. Set a finer run.quantum for less."
                )
        self._check_ledger(spec, most)
        self.context.notes += self._surprises(name, nodes, spec)
        return Group(nodes, spec, coupling, curve, places)

    def _surprises(self, name: str, nodes: Nodes, spec: Spec) -> Iterator[str]:
        """Notes on settings that are legal, but may not do what they seem to."""
        if name not in self.file.nodes:
            return
        if spec.stop_when_full and spec.initial == spec.capacity:
            yield f"The nodes of {name!r} start full and stop when full, so they do nothing."
        if nodes.battery.restart_level is not None and not spec.restart_level:
            yield f'The nodes of {name!r} do not restart, since when_empty is "stop".'
        radio, slot = nodes.radio, self.context.slot
        if radio and radio.preset and radio.packet_bytes and slot:
            airtime = PRESETS[radio.preset].airtime(radio.packet_bytes)
            if airtime > slot:
                yield (
                    f"A packet of {name!r} is on the air for {1000 * float(airtime):.3g} ms, "
                    "but is sent within one slot. Lengthen run.slot."
                )
        source = self.file.sources[nodes.source[0]]
        if not nodes.harvest.rectifier and (source.position or si(nodes.harvest.antenna_gain)):
            yield (
                f"The nodes of {name!r} have a fixed gain, which no distance or antenna changes. "
                "For that, give harvest a rectifier."
            )

    def _all_sinks(self, name: str, places: Places | None) -> bool:
        sinks = self.file.network.sinks if self.file.network else []
        if places is None or len(places.points) > len(sinks):
            return places is None  # the network will ask for its places
        ids = places.ids or map(str, range(1, len(places.points) + 1))
        return name not in self.file.nodes or all(i in sinks or f"{name}:{i}" in sinks for i in ids)

    def _check_sources(self, key: Key, nodes: Nodes) -> None:
        error, where = self.context.error, (*key, "source")
        for name in nodes.source:
            if name not in self.sources:
                raise error(where, f"there is no [sources.{name}]. {suggest(name, self.sources)}")
            if lack := self.file.sources[name].lacks(
                for_rectifier=nodes.harvest.rectifier is not None
            ):
                raise error(("sources", name), lack)
        if len(set(nodes.source)) < len(nodes.source):
            raise error(where, "a source is named twice. Name each once.")
        if len(nodes.source) > 1 and not nodes.harvest.rectifier:
            raise error(
                where, "only powers can be added. Hear one source, or give harvest a rectifier."
            )
        horizon = getattr(nodes.policy, "horizon", None)
        if horizon and (self.slots > horizon or all(self.sources[s].seen for s in nodes.source)):
            raise error(
                (*key, "policy", "horizon"),
                f"this policy plans for {horizon} slots of a source that it has not yet seen. Use "
                f'run.slots <= {horizon} and start = "stationary", or the policy "bayes".',
            )

    def _coupling(self, name: str, nodes: Nodes, source: str, places: Places | None) -> Floats:
        settings = self.file.sources[source]
        antenna = 10 ** (si(nodes.harvest.antenna_gain) / 10)
        if settings.frequency is None or settings.position is None:
            return np.array(antenna)
        points = placing.require(self.context, name, places, f"hearing {source!r}")
        distance = np.linalg.norm(points - self.places["sources", source].points, axis=1)
        loss = settings.path_loss or FreeSpace(kind="free-space")
        shadows = self.context.layout_rng("shadowing", source, name).normal(
            0, si(loss.shadowing), len(points)
        )
        gain = path_gain(distance, *path_law(settings.frequency, loss)) * 10 ** (shadows / 10)
        return np.asarray(np.minimum(gain * antenna, 1.0))

    def _set_load(self, key: Key, nodes: Nodes, spec: Spec) -> None:
        load, context = nodes.load, self.context
        spec.queue = load.queue if load else (nodes.radio and nodes.radio.queue) or spec.queue
        if load is None:
            return
        if not isinstance(load, Periodic):
            spec.load = BERNOULLI
            spec.rate_scale = wait_scale(load.rate)
            return
        spec.load = PERIODIC
        spec.period = context.slots((*key, "load", "period"), load.period)
        if load.offset == "random":
            spec.offset = RANDOM_OFFSET
            return
        key = (*key, "load", "offset")
        try:
            units.checked(load.offset, ("number", "time"), "")
        except ValueError:
            raise context.error(
                key, f'is {load.offset!r}. Give slots (0 or more), a time or "random".'
            ) from None
        spec.offset = context.slots(key, load.offset) % spec.period

    def _check_ledger(self, spec: Spec, most_gain: float) -> None:
        """Refuse energies whose sums would not fit in 64 bits."""
        costs = (spec.send_cost, spec.forward_cost, spec.receive_cost)
        if (
            spec.capacity + max(self.slots * max(most_gain, spec.cost + spec.leak), *costs)
            > limits.QUANTA
        ):
            raise self.context.error(
                self.energies.finest(),
                f"the energies span too many digits: a node would count over {limits.QUANTA:.1e} "
                "quanta. Round this value, set run.quantum, or shorten the run.",
            )
