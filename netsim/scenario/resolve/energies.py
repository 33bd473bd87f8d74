"""Energies as whole numbers of one quantum, so that every sum is exact."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from fractions import Fraction
from typing import Any, NamedTuple

from netsim.model.network.radio import PRESETS
from netsim.readers import units
from netsim.readers.messages import dotted
from netsim.scenario.resolve.context import Context, Key, Parts
from netsim.scenario.schema.nodes import Nodes
from netsim.scenario.schema.radio import Radio

RF_RESOLUTION = Fraction(1, 10**9)  # watts: a rectifier's output is counted this finely, or finer
NOTED_ROUNDING = 0.01  # a larger relative change gets a note


@dataclass(frozen=True)
class Scale:
    """The quantum, in joules if `physical` and otherwise in the scenario's abstract unit."""

    quantum: Fraction
    physical: bool

    @property
    def unit(self) -> str:
        return "J" if self.physical else "units"

    def energy(self, quanta: Any) -> Any:
        """Quanta, one or an array, in the scenario's unit. Dividing last keeps 0.3 at 0.3."""
        return quanta * float(self.quantum.numerator) / float(self.quantum.denominator)

    def written(self, quanta: int) -> float | str:
        """An energy as a scenario would give it."""
        value = quanta * self.quantum
        if self.physical:
            powers = ((0, "J"), (3, "mJ"), (6, "uJ"), (9, "nJ"))
            power, name = next((p for p in powers if value * 10 ** p[0] >= 1), powers[-1])
            return f"{float(value * 10**power):.15g} {name}"
        return int(value) if value.denominator == 1 else float(value)


class Entry(NamedTuple):
    """An energy. One that was worked out, not written, has a `rounding` to fit `run.quantum`."""

    key: Key
    value: Fraction
    rounding: Callable[[Fraction], int] | None = None


class Energies(NamedTuple):
    """`quanta[group][name]` is an energy. `finest` is the key most to blame for a small quantum."""

    scale: Scale
    quanta: dict[str, dict[str, int]]
    finest: Key


def count_energies(context: Context, groups: Mapping[str, Nodes]) -> Energies:
    reader = _Reader(context)
    with context.together():
        entries = context.each(context.settings.nodes, lambda n: reader.of_group(n, groups[n]))
    # Gateways borrow a group's settings, and would repeat its faults.
    entries |= {name: reader.of_group(name, groups[name]) for name in groups if name not in entries}
    scale = reader.scale(context.settings.run.quantum)
    quanta: dict[str, dict[str, int]] = {name: {} for name in entries}
    for names in (context.settings.nodes, [n for n in groups if n not in context.settings.nodes]):
        with context.together():
            for name in names:
                for field, entry in entries[name].items():
                    with context.apart():
                        quanta[name][field] = reader.quanta(entry, scale)
    return Energies(scale, quanta, reader.finest())


class _Reader:
    """Reads a scenario's energies, and then finds the quantum that divides them all."""

    def __init__(self, context: Context) -> None:
        self.context = context
        self._entries: list[Entry] = []
        self._first: dict[bool, tuple[Key, float | str]] = {}

    def of_group(self, name: str, nodes: Nodes) -> dict[str, Entry]:
        """A group's energies, by their names in the parts of `Spec`."""
        key, battery = ("nodes", name), nodes.battery
        found = Parts[Entry]()

        def read(field: str, table: str, setting: str, within_capacity: bool = False) -> None:
            with self.context.apart():
                if (given := getattr(getattr(nodes, table), setting, None)) is None:
                    return
                whole = found["capacity"].value if within_capacity else None
                found[field] = self.read((*key, table, setting), given, battery.voltage, whole)
                if whole is not None and found[field].value > whole:
                    raise self.context.error(
                        found[field].key,
                        f"{given!r} is above battery.capacity = {battery.capacity!r}. "
                        f"Lower {setting}, or raise capacity.",
                    )

        restarts = battery.when_empty == "restart"
        read("capacity", "battery", "capacity")
        read("initial", "battery", "initial", within_capacity=True)
        if restarts:
            read("restart_level", "battery", "restart_level", within_capacity=True)
            with self.context.apart():
                if not (level := found["restart_level"]).value:
                    raise self.context.error(level.key, "is 0. Give a level above 0.")
        read("leak", "battery", "leak")
        read("gain", "harvest", "gain")
        read("cost", "harvest", "cost")
        if rectifier := nodes.harvest.rectifier:
            where = (*key, "harvest", "rectifier")
            self._note_style(where, rectifier.kind, physical=True)
            seconds = min(self.context.slot_seconds(where), Fraction(1))
            self._entries.append(Entry(where, RF_RESOLUTION * seconds))
        elif restarts:
            trickle = found["gain"].value * Fraction(str(battery.cold_start_efficiency))
            found["trickle"] = Entry(
                (*key, "battery", "cold_start_efficiency"), trickle, math.floor
            )
        if nodes.radio:
            found |= self._of_preset((*key, "radio", "preset"), nodes.radio, battery.voltage)
        read("forward_cost", "radio", "send_cost")
        read("receive_cost", "radio", "receive_cost")
        read("send_cost", "load", "cost")
        read("reserve", "load" if nodes.load else "radio", "reserve", within_capacity=True)
        for field, fallback in (
            ("forward_cost", "send_cost"),
            ("send_cost", "forward_cost"),
            ("receive_cost", "forward_cost"),
        ):
            if fallback in found:
                found.setdefault(field, found[fallback])
        self._entries += found.values()
        return found

    def _of_preset(self, key: Key, radio: Radio, voltage: float | str | None) -> dict[str, Entry]:
        if not radio.preset or not radio.packet_bytes:
            return {}
        self._note_style(key, radio.preset, physical=True)
        volts = units.parse(voltage or "3 V").value
        preset = PRESETS[radio.preset]
        return {
            field: Entry(key, preset.charge(radio.packet_bytes, sending) * volts, math.ceil)
            for field, sending in (("forward_cost", True), ("receive_cost", False))
        }

    def read(
        self,
        key: Key,
        given: float | str,
        voltage: float | str | None,
        whole: Fraction | None = None,
    ) -> Entry:
        """An energy. A power or current lasts one slot, and a percentage is of `whole`."""
        value, kind = units.parse(given)
        if kind == "percent" and whole is not None:
            return Entry(key, value * whole, math.ceil)
        if kind in ("charge", "current"):
            if voltage is None:
                raise self.context.once(
                    (*key[:2], "voltage"),
                    key,
                    f'{given!r} is no energy without a voltage. Add voltage = "3 V" to battery.',
                )
            value *= units.parse(voltage).value
        if kind in ("power", "current"):
            value *= self.context.slot_seconds(key)
            # A power in dBm is irrational: six digits are more than was measured.
            value = Fraction(f"{float(value):.6g}") if "db" in str(given).lower() else value
        if value:
            self._note_style(key, given, physical=kind != "number")
        return Entry(key, value)

    def _note_style(self, key: Key, given: float | str, physical: bool) -> None:
        self._first.setdefault(physical, (key, given))
        if other := self._first.get(not physical):
            raise self.context.once(
                ("units",),
                key,
                f"{given!r} is in {'physical' if physical else 'abstract'} units, but "
                f"{dotted(other[0])} = {other[1]!r} is not. Give every energy a unit, or none.",
            )

    def scale(self, quantum: float | str | None) -> Scale:
        if quantum is not None:
            return Scale(self.read(("run", "quantum"), quantum, None).value, True in self._first)
        values = [entry.value for entry in self._entries]
        denominator = math.lcm(*(value.denominator for value in values))
        numerator = math.gcd(*(int(value * denominator) for value in values))
        return Scale(Fraction(numerator, denominator), True in self._first)

    def quanta(self, entry: Entry, scale: Scale) -> int:
        count = entry.value / scale.quantum
        if count.denominator != 1 and entry.rounding is None:
            raise self.context.error(
                entry.key, f"is {float(count):.6g} times run.quantum. Make it a whole multiple."
            )
        whole = (entry.rounding or int)(count)
        if abs(whole - count) > NOTED_ROUNDING * count:
            self.context.notes.append(
                f"{dotted(entry.key)} gives {float(entry.value):.4g} {scale.unit}, which "
                f"run.quantum rounds to {scale.energy(whole):.4g}."
            )
        return whole

    def finest(self) -> Key:
        return max(self._entries, key=lambda entry: entry.value.denominator).key
