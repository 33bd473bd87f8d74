"""From a group's settings to its numbers."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from fractions import Fraction

import numpy as np

from analysis.arrays import Floats
from netsim.errors import suggest
from netsim.model.node import BERNOULLI, PERIODIC, RANDOM_OFFSET, Spec
from netsim.model.randomness import wait_scale
from netsim.model.sources import Source
from netsim.scenario import limits, units
from netsim.scenario.context import Context, Key
from netsim.scenario.energy import Energies, Scale
from netsim.scenario.schema import Nodes, Periodic, ScenarioFile


@dataclass(frozen=True, eq=False)
class Group:
    """Nodes with one `spec`. `coupling[i, j]` is the share of source j's power at node i."""

    settings: Nodes
    count: int
    spec: Spec
    coupling: Floats
    curve: Floats = field(default_factory=lambda: np.zeros(0))
    given_ids: tuple[str, ...] | None = None

    @property
    def ids(self) -> list[str]:
        return list(self.given_ids or map(str, range(1, self.count + 1)))


def read_energies(energies: Energies, key: Key, nodes: Nodes) -> dict[str, Fraction]:
    """The group's energies, by their names in `Spec`."""
    battery, load = nodes.battery, nodes.load

    def read(table: str, name: str, whole: Fraction | None = None) -> Fraction:
        given = getattr(getattr(nodes, table), name)
        value = energies.read((*key, table, name), given, battery.voltage, whole)
        if whole is not None and value > whole:
            raise energies.context.error(
                (*key, table, name),
                f"{given!r} is above battery.capacity = {battery.capacity!r}. "
                f"Lower {name}, or raise capacity.",
            )
        return value

    capacity = read("battery", "capacity")
    found = {
        "capacity": capacity,
        "initial": read("battery", "initial", capacity),
        "leak": read("battery", "leak"),
        "gain": read("harvest", "gain"),
        "cost": read("harvest", "cost"),
    }
    if load:
        found["send_cost"] = read("load", "cost")
        if load.reserve is not None:
            found["reserve"] = read("load", "reserve", capacity)
    return found


def resolve_group(
    context: Context, file: ScenarioFile, name: str, amounts: dict[str, Fraction], scale: Scale
) -> Group:
    key, nodes = ("nodes", name), file.nodes[name]
    for source in nodes.source:
        if source not in file.sources:
            hint = suggest(source, file.sources)
            raise context.error((*key, "source"), f"there is no [sources.{source}]. {hint}")
    if len(nodes.source) > 1:
        raise context.error((*key, "source"), "a node with a fixed gain hears one source.")
    spec = Spec(stop_when_full=nodes.battery.when_full == "stop", sources=len(nodes.source))
    for amount, value in amounts.items():
        setattr(spec, amount, int(value / scale.quantum))
    _set_load(context, key, nodes, spec)
    discount = file.run.discount
    discount = getattr(nodes.policy, "discount", None) if discount is None else discount
    if discount is not None:
        spec.discount = discount
        spec.reward_slots = math.ceil(math.log(1e-16) / math.log(discount)) if discount else 1
    return Group(nodes, nodes.count, spec, np.ones((nodes.count, 1)))


def _set_load(context: Context, key: Key, nodes: Nodes, spec: Spec) -> None:
    load = nodes.load
    if load is None:
        return
    spec.queue = load.queue
    if not isinstance(load, Periodic):
        spec.load, spec.rate_scale = BERNOULLI, wait_scale(load.rate)
        return
    spec.load, spec.period = PERIODIC, context.slots((*key, "load", "period"), load.period)
    if load.offset == "random":
        spec.offset = RANDOM_OFFSET
        return
    try:
        units.checked(load.offset, ("number", "time"), '5, "2 s" or "random"')
    except ValueError:
        raise context.error(
            (*key, "load", "offset"),
            f'is {load.offset!r}. Give slots (0 or more), a time or "random".',
        ) from None
    spec.offset = context.slots((*key, "load", "offset"), load.offset) % spec.period


def check_ledger(energies: Energies, spec: Spec, slots: int, most_gain: float) -> None:
    """Refuse energies whose sums would not fit in 64 bits."""
    steps = (most_gain, spec.cost + spec.leak, spec.send_cost, spec.forward_cost, spec.receive_cost)
    if spec.capacity + max(slots * max(steps[:2]), *steps) > limits.QUANTA:
        raise energies.context.error(
            energies.finest(),
            f"the energies span too many digits: a node would count over {limits.QUANTA:.1e} "
            "quanta. Round this value, or shorten the run.",
        )


def check_horizon(
    context: Context, name: str, group: Group, slots: int, sources: Mapping[str, Source]
) -> None:
    """A policy that plans for a fixed number of slots must be run as it was planned."""
    horizon = getattr(group.settings.policy, "horizon", None)
    if horizon and (slots > horizon or all(sources[s].seen for s in group.settings.source)):
        raise context.error(
            ("nodes", name, "policy", "horizon"),
            f"this policy plans for {horizon} slots of a source that it has not yet seen. Use "
            f'run.slots <= {horizon} and start = "stationary", or the policy "bayes".',
        )
