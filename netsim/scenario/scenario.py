"""The scenario: loaded, checked and frozen."""

import os
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

from netsim.errors import InputError, suggest
from netsim.model import protocols
from netsim.readers import objects
from netsim.readers.toml_file import read_toml
from netsim.scenario.changes import apply, parse_key, plain
from netsim.scenario.resolve import topology
from netsim.scenario.resolve.stages import Resolved, resolve

if TYPE_CHECKING:
    import networkx


@dataclass(frozen=True, eq=False, repr=False)
class Scenario(Resolved):
    """A checked scenario. Make one with `netsim.load`, and variants with the `with_` methods."""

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
        """A copy with other values, as in `{"nodes.sensors.battery.initial": 30}`.

        It reads its input files as they were when this scenario was loaded.
        """
        for text in changes:
            key = parse_key(text)
            if key[0] == "nodes" and key[2:3] == ["policy"] and key[1] in self.own_policies:
                raise InputError(f"{text}: this group follows your policy object. Change that.")
        data = self.settings.model_dump(exclude_none=True, exclude_unset=True, warnings=False)
        changed = _resolve(
            apply(data, changes, self.origin), self.origin, self.folder, self.snapshots
        )
        return Scenario(
            **vars(changed),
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


def _resolve(
    data: dict[str, Any], origin: str, folder: Path, earlier: Mapping[Path, Any]
) -> Resolved:
    """With each DataFrame or graph of positions in the place of a file."""
    groups, network = data.get("nodes"), data.get("network")
    with objects.files() as write:
        for group in groups.values() if isinstance(groups, dict) else ():
            if isinstance(group, dict) and objects.stands_for_a_file(
                given := group.get("positions")
            ):
                group["positions"] = str(write("positions", given))
                if objects.is_graph(given) and isinstance(network, dict) and "range" not in network:
                    network.setdefault("links", "file")
        return resolve(data, origin, folder, earlier)


ScenarioLike = Scenario | Mapping[str, Any] | str | os.PathLike[str]


def load(scenario: ScenarioLike, changes: Mapping[str, Any] | None = None) -> Scenario:
    """Read a scenario file, or a dict of the same shape, with `changes` as `--set` makes them.

    A group's `positions` may be a DataFrame, or a networkx graph, whose edges are then the links.
    """
    if isinstance(scenario, Scenario):
        return scenario.with_changes(changes) if changes else scenario
    notes: list[str] = []
    if isinstance(scenario, Mapping):
        data = plain(scenario)
        origin = "scenario"
        folder = Path.cwd()
    else:
        path = Path(scenario)
        data = read_toml(path, notes)
        origin = str(path)
        folder = path.absolute().parent
    loaded = _resolve(apply(data, changes or {}, origin), origin, folder, {})
    return Scenario(**vars(replace(loaded, notes=(*notes, *loaded.notes))))
