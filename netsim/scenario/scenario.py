"""The scenario: loaded, checked and frozen."""

import os
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from fractions import Fraction
from pathlib import Path
from typing import TYPE_CHECKING, Any

from pydantic import ValidationError

from analysis.arrays import Floats
from netsim.errors import InputError, suggest
from netsim.model import protocols
from netsim.model.routing import Links
from netsim.model.sources import Source
from netsim.scenario import changes as changing
from netsim.scenario import limits, messages, places, topology, units
from netsim.scenario.context import Context, Key
from netsim.scenario.energy import Energies, Scale
from netsim.scenario.groups import Group, Surroundings
from netsim.scenario.schema import ScenarioFile
from netsim.scenario.sources import resolve_source
from netsim.scenario.toml_file import read_toml

if TYPE_CHECKING:
    import networkx


@dataclass(frozen=True, eq=False, repr=False)
class Scenario:
    """A checked scenario. Make one with `netsim.load`, and variants with the `with_` methods."""

    settings: ScenarioFile
    origin: str
    folder: Path
    slots: int
    slot_seconds: Fraction | None
    scale: Scale
    sources: Mapping[str, Source]
    groups: Mapping[str, Group]
    transmitters: Mapping[str, Floats]
    links: Links | None
    reroute_slots: int
    inputs: Mapping[Key, Path]
    notes: tuple[str, ...]
    own_policies: Mapping[str, protocols.Policy] = field(default_factory=dict)
    own_sources: Mapping[str, protocols.Source] = field(default_factory=dict)

    def __repr__(self) -> str:
        return f"<Scenario {self.name!r}: {self.node_count:,} nodes, {self.slots:,} slots>"

    @property
    def name(self) -> str:
        return self.settings.name or Path(self.origin).stem

    @property
    def replications(self) -> int:
        return self.settings.run.replications

    @property
    def seed(self) -> int:
        return self.settings.run.seed

    @property
    def node_count(self) -> int:
        return sum(group.count for group in self.groups.values())

    def graph(self) -> "networkx.Graph[str]":
        """The nodes, with `group`, `sink`, `x`, `y` and `z`, and the links, with `delivery`.

        Nodes are keyed by id, or by "group:id" if ids repeat between groups.
        """
        return topology.as_graph(self.groups, self.links)

    def to_dict(self) -> dict[str, Any]:
        """The scenario as a file would hold it, with every default filled in."""
        return self.settings.model_dump(exclude_none=True, warnings=False)

    def with_changes(self, changes: Mapping[str, Any]) -> "Scenario":
        """A copy with other values, as in `{"nodes.sensors.battery.initial": 30}`."""
        for text in changes:
            key = changing.parse_key(text)
            if key[0] == "nodes" and key[2:3] == ["policy"] and key[1] in self.own_policies:
                raise InputError(f"{text}: this group follows your policy object. Change that.")
        data = self.settings.model_dump(exclude_none=True, exclude_unset=True, warnings=False)
        changed = _resolve(changing.apply(data, changes, self.origin), self.origin, self.folder)
        return replace(
            changed,
            own_policies={n: own for n, own in self.own_policies.items() if n in changed.groups},
            own_sources={n: own for n, own in self.own_sources.items() if n in changed.sources},
        )

    def with_policy(self, group: str, policy: protocols.Policy) -> "Scenario":
        """A copy in which a group follows your own policy object."""
        self._check_own(group, self.groups, policy, protocols.Policy, "sleep_slots(seen)")
        return replace(self, own_policies={**self.own_policies, group: policy})

    def with_source(self, name: str, source: protocols.Source) -> "Scenario":
        """A copy in which your own source object switches the source `name`."""
        self._check_own(name, self.sources, source, protocols.Source, "spells(rng)")
        if (
            self.sources[name].good.tolist() != [False, True]
            or self.sources[name].transitions is None
        ):
            raise InputError(f"Source {name!r} must have two states, bad and good, to be replaced.")
        return replace(self, own_sources={**self.own_sources, name: source})

    def _check_own(
        self, name: str, known: Mapping[str, Any], own: object, protocol: type, method: str
    ) -> None:
        if name not in known:
            raise InputError(f"{self.origin} has no {name!r}. {suggest(name, known)}")
        if isinstance(own, type) or not isinstance(own, protocol):
            raise InputError(f"{own!r} is not an object with a method {method}. Pass an instance.")


ScenarioLike = Scenario | Mapping[str, Any] | str | os.PathLike[str]


def load(scenario: ScenarioLike, changes: Mapping[str, Any] | None = None) -> Scenario:
    """Read a scenario file, or a dict of the same shape, with `changes` as `--set` makes them."""
    if isinstance(scenario, Scenario):
        return scenario.with_changes(changes) if changes else scenario
    notes: list[str] = []
    if isinstance(scenario, Mapping):
        data = changing.plain(scenario)
        origin = "scenario"
        folder = Path.cwd()
    else:
        path = Path(scenario)
        data = read_toml(path, notes)
        origin = str(path)
        folder = path.absolute().parent
    loaded = _resolve(changing.apply(data, changes or {}, origin), origin, folder)
    return replace(loaded, notes=(*notes, *loaded.notes))


def _resolve(data: dict[str, Any], origin: str, folder: Path) -> Scenario:
    try:
        file = ScenarioFile.model_validate(data)
    except ValidationError as error:
        raise InputError(f"{origin}: {messages.describe(error, data)}") from None
    run = file.run
    layout_seed = run.seed if run.layout_seed is None else run.layout_seed
    listeners = {
        name: {
            each.harvest.rectifier is not None
            for each in file.nodes.values()
            if name in each.source
        }
        for name in file.sources
    }
    slot = units.parse(run.slot).value if run.slot else None
    context = Context(origin, folder, layout_seed, slot, listeners)
    slots = run.slots or context.slots(("run", "duration"), run.duration or 0)
    sources = {
        name: resolve_source(context, ("sources", name), settings, slots)
        for name, settings in file.sources.items()
    }
    nodes, located = places.locate(context, file)
    total = sum(each.count or len(located["nodes", name].points) for name, each in nodes.items())
    if total > limits.NODES:
        raise context.error(("nodes",), f"{total:,} nodes is over the limit of {limits.NODES:,}.")
    energies = Energies(context)
    amounts = {name: energies.of_group(name, each) for name, each in nodes.items()}
    around = Surroundings(
        context, file, slots, sources, located, energies, energies.scale(run.quantum)
    )
    groups = {name: around.group(name, each, amounts[name]) for name, each in nodes.items()}
    links, reroute_slots = None, 0
    if network := file.network:
        links = topology.resolve_links(context, network, groups)
        if network.routing == "energy":
            reroute_slots = context.slots(("network", "reroute_period"), network.reroute_period)
        if total * max(group.spec.queue for group in groups.values()) > limits.QUEUED:
            raise context.error(
                ("nodes",), f"nodes times queue is over the limit of {limits.QUEUED:,}."
            )
    return Scenario(
        settings=file,
        origin=origin,
        folder=folder,
        slots=slots,
        slot_seconds=context.slot,
        scale=around.scale,
        sources=sources,
        groups=groups,
        transmitters={
            str(key[1]): at.points[0] for key, at in located.items() if key[0] == "sources"
        },
        links=links,
        reroute_slots=reroute_slots,
        inputs=context.inputs,
        notes=tuple(dict.fromkeys(context.notes)),
    )
