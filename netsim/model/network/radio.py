"""Radio links and radio hardware."""

from fractions import Fraction
from typing import Any, NamedTuple

import numpy as np

LIGHT = 299_792_458.0


def path_gain(
    distance: Any, frequency: float, exponent: float = 2.0, reference: float = 1.0
) -> Any:
    """The share of the EIRP that an isotropic antenna takes in, `distance` metres away.

    Free space, (λ / 4π d)², out to `reference`, and d ** -exponent beyond. The law fails in the
    near field, so a node closer than a wavelength counts as one wavelength away.
    """
    wavelength = LIGHT / frequency
    distance = np.maximum(distance, wavelength)
    reference = max(reference, wavelength)
    near = (wavelength / (4 * np.pi * np.minimum(distance, reference))) ** 2
    return near * (reference / np.maximum(distance, reference)) ** exponent


def reach(gain: float, frequency: float, exponent: float = 2.0, reference: float = 1.0) -> float:
    """A distance beyond which `path_gain` is below `gain`."""
    reference = max(reference, LIGHT / frequency)
    return float(reference * max(path_gain(reference, frequency) / gain, 1.0) ** (1 / exponent))


class Transceiver(NamedTuple):
    """Datasheet figures: amperes, bits a second and dBm."""

    sending: Fraction
    receiving: Fraction
    bit_rate: int
    power: int
    sensitivity: int

    def airtime(self, packet_bytes: int) -> Fraction:
        return Fraction(8 * packet_bytes, self.bit_rate)

    def charge(self, packet_bytes: int, sending: bool) -> Fraction:
        return (self.sending if sending else self.receiving) * self.airtime(packet_bytes)


PRESETS = {
    "at86rf231": Transceiver(Fraction("0.014"), Fraction("0.0123"), 250_000, 3, -101),
    "cc2420": Transceiver(Fraction("0.0174"), Fraction("0.0188"), 250_000, 0, -95),
}
