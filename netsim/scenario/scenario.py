"""The scenario: loaded, checked and frozen."""

import os
import re
import tomllib
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from fractions import Fraction
from pathlib import Path
from typing import Any

from pydantic import ValidationError

from netsim.errors import InputError, suggest
from netsim.model import protocols
from netsim.model.sources import Source
from netsim.scenario import changes as changing
from netsim.scenario import limits, messages, text, units
from netsim.scenario.context import Context, Key
from netsim.scenario.energy import Energies, Scale
from netsim.scenario.groups import Group, check_horizon, check_ledger, read_energies, resolve_group
from netsim.scenario.schema import ScenarioFile
from netsim.scenario.sources import resolve_source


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

    def to_dict(self) -> dict[str, Any]:
        """The scenario as a file would hold it, with every default filled in."""
        return self.settings.model_dump(exclude_none=True, warnings=False)

    def with_changes(self, changes: Mapping[str, Any]) -> "Scenario":
        """A copy with other values, as in `{"nodes.sensors.battery.initial": 30}`."""
        data = self.settings.model_dump(exclude_none=True, exclude_unset=True, warnings=False)
        changed = _resolve(changing.apply(data, changes, self.origin), self.origin, self.folder)
        return replace(changed, own_policies=self.own_policies, own_sources=self.own_sources)

    def with_policy(self, group: str, policy: protocols.Policy) -> "Scenario":
        """A copy in which a group follows your own policy object."""
        self._check_own(group, self.groups, policy, protocols.Policy, "sleep_slots(seen)")
        return replace(self, own_policies={**self.own_policies, group: policy})

    def with_source(self, name: str, source: protocols.Source) -> "Scenario":
        """A copy in which your own source object switches the source `name`."""
        self._check_own(name, self.sources, source, protocols.Source, "spells(rng)")
        if self.sources[name].good.tolist() != [False, True]:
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
        data, origin, folder = changing.plain(scenario), "scenario", Path.cwd()
    else:
        path = Path(scenario)
        data, origin, folder = _read(path, notes), str(path), path.absolute().parent
    loaded = _resolve(changing.apply(data, changes or {}, origin), origin, folder)
    return replace(loaded, notes=(*notes, *loaded.notes))


def _read(path: Path, notes: list[str]) -> dict[str, Any]:
    text.check_file(path, limits.SCENARIO_BYTES)
    encoding = text.detect_encoding(path)
    with text.open_text(path, encoding) as file:
        content = file.read().rstrip("\x1a")
    if encoding == text.LEGACY:
        notes.append(f"{path} is not UTF-8, and was read as Windows-1252. Save it as UTF-8.")
    try:
        return tomllib.loads(content)
    except (tomllib.TOMLDecodeError, RecursionError, ValueError) as error:
        found = re.search(r"line (\d+)", str(error))
        line = content.split("\n")[int(found[1]) - 1].strip() if found else ""
        hints = {
            "[“”‘’]": "Use straight quotes.",
            "\xa0": "Replace the no-break space with a plain one.",
            r"\\": "Write paths with / or in 'single quotes'.",
            r"=\s*-?\d+,\d": "Write decimals with a point.",
            r"=\s*(True|False|TRUE|FALSE)": "Write true and false in lower case.",
            r"=\s*-?[\d.]+\s*[^\d\s.,}#]|=\s*[^\W\d]": 'Put text and units in "quotes".',
        }
        hint = next(
            (hint for sign, hint in hints.items() if re.search(sign, line)), "Mend the TOML."
        )
        shown = f" in {line[:100]!r}" if line else ""
        raise InputError(f"{path}: not valid TOML: {error}{shown}. {hint}") from None


def _resolve(data: dict[str, Any], origin: str, folder: Path) -> Scenario:
    try:
        file = ScenarioFile.model_validate(data)
    except ValidationError as error:
        raise InputError(f"{origin}: {messages.describe(error, data)}") from None
    run = file.run
    context = Context(origin, folder, run.seed, units.parse(run.slot).value if run.slot else None)
    slots = run.slots or context.slots(("run", "duration"), run.duration or 0)
    sources = {
        name: resolve_source(context, ("sources", name), settings)
        for name, settings in file.sources.items()
    }
    energies = Energies(context)
    amounts = {name: read_energies(energies, ("nodes", name), n) for name, n in file.nodes.items()}
    scale = energies.scale()
    groups = {name: resolve_group(context, file, name, amounts[name], scale) for name in file.nodes}
    for name, group in groups.items():
        check_horizon(context, name, group, slots, sources)
        check_ledger(energies, group.spec, slots, group.spec.gain)
    if (total := sum(group.count for group in groups.values())) > limits.NODES:
        raise context.error(("nodes",), f"{total:,} nodes is over the limit of {limits.NODES:,}.")
    return Scenario(
        file, origin, folder, slots, context.slot, scale, sources, groups, context.inputs,
        tuple(context.notes),
    )  # fmt: skip
