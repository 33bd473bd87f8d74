"""From a scenario's keys to its numbers, in one pass. A stage uses only those above it."""

from collections.abc import Mapping
from dataclasses import dataclass
from fractions import Fraction
from pathlib import Path
from typing import Any

from pydantic import ValidationError

from analysis.numerics.arrays import Floats
from netsim.errors import InputError
from netsim.model.network.routes import Links
from netsim.model.sources import Source
from netsim.readers.messages import describe
from netsim.scenario.resolve import checks
from netsim.scenario.resolve.context import Context, Key
from netsim.scenario.resolve.energies import Scale, count_energies
from netsim.scenario.resolve.groups import Group, build_group
from netsim.scenario.resolve.places import locate
from netsim.scenario.resolve.power import resolve_reception
from netsim.scenario.resolve.sources import resolve_source
from netsim.scenario.resolve.surprises import surprises
from netsim.scenario.resolve.topology import reroute_slots, resolve_links
from netsim.scenario.schema.file import ScenarioFile


@dataclass(frozen=True, eq=False, repr=False)
class Resolved:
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


def resolve(data: dict[str, Any], origin: str, folder: Path) -> Resolved:
    # Keys: each table on its own, and then the names that tie them together.
    try:
        file = ScenarioFile.model_validate(data)
    except ValidationError as error:
        raise InputError(f"{origin}: {describe(error, data)}") from None
    context = Context(origin, folder, file)
    checks.references(context)

    # Time and sources
    slots = file.run.slots or context.slots(("run", "duration"), file.run.duration or 0)
    sources = {name: resolve_source(context, name, slots) for name in file.sources}
    checks.horizons(context, slots, sources)

    # Places, which may add a group of gateways
    nodes, places = locate(context)

    # Energies: the quantum, and each group's amounts in it
    energies = count_energies(context, nodes)

    # RF power: what reaches each node, and its rectifier
    receptions = {name: resolve_reception(context, name, nodes[name], places) for name in nodes}

    # Groups
    groups = {
        name: build_group(context, name, nodes[name], places, energies, receptions[name])
        for name in nodes
    }
    checks.ledgers(context, slots, sources, groups, energies.finest)

    # The network
    links = resolve_links(context, file.network, groups) if file.network else None
    checks.packets(context, groups, links, energies.quanta)

    # Notes on what is legal, but may not do what it seems to
    context.notes += surprises(context, sources, groups, energies.scale)
    return Resolved(
        settings=file,
        origin=origin,
        folder=folder,
        slots=slots,
        slot_seconds=context.slot,
        scale=energies.scale,
        sources=sources,
        groups=groups,
        transmitters={
            str(key[1]): at.points[0] for key, at in places.items() if key[0] == "sources"
        },
        links=links,
        reroute_slots=reroute_slots(context),
        inputs=context.inputs,
        notes=tuple(dict.fromkeys(context.notes)),
    )
