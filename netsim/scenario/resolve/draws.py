"""What a node spends, as a datasheet gives it: energies, currents and resistances, and steps."""

from fractions import Fraction
from typing import NamedTuple

from netsim.readers import units
from netsim.scenario.resolve.context import Context, Key
from netsim.scenario.schema.battery import Battery
from netsim.scenario.schema.costs import Step
from netsim.scenario.schema.radio import Radio

NONE = Fraction(0)


class Use(NamedTuple):
    """At the capacitor's voltage V it takes `joules` + `coulombs` V + `seconds_per_ohm` V²."""

    joules: Fraction = NONE
    coulombs: Fraction = NONE
    seconds_per_ohm: Fraction = NONE

    def plus(self, other: "Use") -> "Use":
        return Use(*(a + b for a, b in zip(self, other, strict=True)))

    @property
    def varies(self) -> bool:
        return bool(self.coulombs or self.seconds_per_ohm)


class Supply(NamedTuple):
    """A group's battery, as what currents are drawn from."""

    context: Context
    battery: Battery

    def drawn(self, key: Key, draw: float | str | Fraction, seconds: Fraction) -> Use:
        """Of a power, a resistance, or a current. A `Fraction` is a preset's amperes."""
        preset, volts = isinstance(draw, Fraction), self.battery.voltage
        value, kind = (draw, "current") if isinstance(draw, Fraction) else units.parse(draw)
        if kind == "power":
            return Use(value * seconds)
        if kind == "resistance" and not value:
            raise self.context.error(key, f"{draw!r} is a short circuit. Give more than 0.")
        if self.battery.capacitance and (kind == "resistance" or not volts):
            resists = kind == "resistance"
            return (
                Use(seconds_per_ohm=seconds / value) if resists else Use(coulombs=value * seconds)
            )
        if volts is None and not preset:
            raise self.context.once(
                (*key[:2], "voltage"),
                key,
                f'{draw!r} is no energy without a voltage. Add voltage = "3 V" to battery, or a '
                "capacitance.",
            )
        level = units.parse(volts or "3 V").value
        return Use(level * seconds * (level / value if kind == "resistance" else value))

    def steps(self, key: Key, steps: list[Step]) -> Use:
        total = Use()
        for number, step in enumerate(steps):
            seconds = units.parse(step.time).value
            total = total.plus(self.drawn((*key, number, "draw"), step.draw, seconds))
        return total

    def radio(self, key: Key, radio: Radio) -> dict[str, Use]:
        """What it takes to "forward" and "receive" a packet, a second of "waking" another, and a
        slot of "listening": those that this radio's settings give.
        """
        chip, uses = radio.transceiver, {}
        sending, receiving = (
            given or (chip and getattr(chip, name))
            for given, name in ((radio.draw, "sending"), (radio.receive_draw, "receiving"))
        )
        if sending:
            uses["waking"] = self.drawn((*key, "draw"), sending, Fraction(1))
        if chip and radio.packet_bytes and sending and receiving:
            uses["forward"] = self.drawn(
                (*key, "draw"), sending, chip.sending_time(radio.packet_bytes)
            )
            uses["receive"] = self.drawn(
                (*key, "receive_draw"), receiving, chip.airtime(radio.packet_bytes)
            )
        if (listen := radio.listen) and receiving:
            share = units.parse(listen.time).value / units.parse(listen.every).value
            seconds = share * self.context.slot_seconds((*key, "listen"))
            uses["listening"] = self.drawn((*key, "receive_draw"), receiving, seconds)
        return uses
