"""From the RF power at a node's antenna to the energy that a slot offers it."""

import math

from analysis.numerics.arrays import Floats
from analysis.numerics.jit import rule
from netsim.model.node.spec import HarvesterSpec
from netsim.model.node.state import Offer

FIXED_GAIN, CONSTANT, LOGISTIC, MEASURED = range(4)


@rule
def rectify(spec: HarvesterSpec, curves: Floats, power: float) -> float:
    """The watts out for `power` watts in.

    The rectifier's numbers are: an efficiency; or the logistic curve's M, a and b (Boshkovska et
    al., arXiv 1509.02956); or measured input powers, rising, followed by their efficiencies.
    """
    at = spec.first_point
    if power <= 0.0 or power < spec.sensitivity:
        return 0.0
    if spec.rectifier == CONSTANT:
        return float(curves[at]) * power
    if spec.rectifier == LOGISTIC:
        # (Ψ - MΩ) / (1 - Ω), in a form that neither cancels nor overflows
        most = float(curves[at])
        steepness = curves[at + 1]
        midpoint = curves[at + 2]
        rise = -math.expm1(-steepness * power)
        return most * rise / (1 + math.exp(min(steepness * (midpoint - power), 700.0)))
    points = (spec.last_point - at) // 2
    low, high = at, at + points - 1
    if power < curves[low]:
        return 0.0
    if power >= curves[high]:  # nothing says that it gives more than was measured
        return float(curves[high] * curves[high + points])
    while high - low > 1:
        middle = (low + high) // 2
        if curves[middle] <= power:
            low = middle
        else:
            high = middle
    along = math.log(power / curves[low]) / math.log(curves[high] / curves[low])
    return power * float(curves[low + points] * (1 - along) + curves[high + points] * along)


@rule
def offer(now: Offer, spec: HarvesterSpec, curves: Floats, good: bool, power: float) -> None:
    """Tell a node what its sources now offer: a `good` state, or else a `power` in watts."""
    if spec.rectifier == FIXED_GAIN:
        now.good = good
        now.gain = spec.gain
        now.trickle = spec.trickle if good else 0
        return
    energy = _whole_quanta(rectify(spec, curves, power) * spec.quanta_per_watt)
    now.good = energy > spec.cost
    now.gain = max(energy - spec.cost, 0)
    now.trickle = _whole_quanta(energy * spec.cold_start)


@rule
def _whole_quanta(quanta: float) -> int:
    """Round down, but not for a float's last digit."""
    return int(quanta * (1 + 1e-14))
