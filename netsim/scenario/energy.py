"""Energies as whole numbers of one quantum, so that every sum is exact."""

import math
from dataclasses import dataclass
from fractions import Fraction

from netsim.scenario import units
from netsim.scenario.context import Context, Key
from netsim.scenario.messages import dotted


@dataclass(frozen=True)
class Scale:
    """The quantum, in joules if `physical` and otherwise in the scenario's abstract unit."""

    quantum: Fraction
    physical: bool

    @property
    def unit(self) -> str:
        return "J" if self.physical else "units"

    def energy(self, quanta: int) -> float:
        return float(quanta * self.quantum)

    def written(self, quanta: int) -> float | str:
        """An energy as a scenario would give it."""
        value = quanta * self.quantum
        if self.physical:
            powers = ((0, "J"), (3, "mJ"), (6, "uJ"), (9, "nJ"))
            power, name = next((p for p in powers if value * 10 ** p[0] >= 1), powers[-1])
            return f"{float(value * 10**power):.15g} {name}"
        return int(value) if value.denominator == 1 else float(value)


class Energies:
    """Reads a scenario's energies, and then finds the quantum that divides them all."""

    def __init__(self, context: Context) -> None:
        self.context = context
        self._values: dict[Key, Fraction] = {}
        self._first: dict[bool, tuple[Key, float | str]] = {}

    def read(
        self,
        key: Key,
        given: float | str,
        voltage: float | str | None,
        whole: Fraction | None = None,
    ) -> Fraction:
        """An energy. A power or current lasts one slot, and a percentage is of `whole`."""
        value, kind = units.parse(given)
        if kind == "percent" and whole is not None:
            return self.keep(key, value * whole)
        if kind in ("charge", "current"):
            if voltage is None:
                raise self.context.error(
                    key,
                    f'{given!r} is no energy without a voltage. Add voltage = "3 V" to battery.',
                )
            value *= units.parse(voltage).value
        if kind in ("power", "current"):
            value *= self.context.slot_seconds(key)
            # A power in dBm is irrational: six digits are more than was measured.
            value = Fraction(f"{float(value):.6g}") if "db" in str(given).lower() else value
        if value:
            self.note_style(key, given, physical=kind != "number")
        return self.keep(key, value)

    def note_style(self, key: Key, given: float | str, physical: bool) -> None:
        self._first.setdefault(physical, (key, given))
        if other := self._first.get(not physical):
            raise self.context.error(
                key,
                f"{given!r} is in {'physical' if physical else 'abstract'} units, but "
                f"{dotted(other[0])} = {other[1]!r} is not. Give every energy a unit, or none.",
            )

    def keep(self, key: Key, value: Fraction) -> Fraction:
        self._values[key] = value
        return value

    def scale(self) -> Scale:
        values = list(self._values.values())
        denominator = math.lcm(*(value.denominator for value in values))
        numerator = math.gcd(*(int(value * denominator) for value in values))
        return Scale(Fraction(numerator, denominator), True in self._first)

    def finest(self) -> Key:
        """The key that is most to blame for a small quantum."""
        return max(self._values, key=lambda key: self._values[key].denominator)
