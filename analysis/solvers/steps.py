"""The error that finer cells do not show.

A risk falls in steps as the level rises, and polynomials smooth steps that are much narrower than
a cell. Mostly that does no harm, since levels are spread over many steps. It does where they keep
to a lattice: in one straight fall, or because all moves are near multiples of one amount.
"""

import math

import numpy as np

from analysis.chains.cells import leaving
from analysis.chains.device import Device, Load
from analysis.numerics.axis import Axis


def blur(device: Device, level: Axis, slots: int, event: str, chance: float) -> float:
    """An allowance for that, as a share of the `chance` of "empty" or "full"."""
    if level.size > device.capacity or not 0 < chance < 1:
        return 0.0
    load, good, leak = device.load or Load(cost=0), np.array(device.good), max(device.rates.leak)
    away = (
        device.initial - device.off_level if event == "empty" else device.capacity - device.initial
    )
    span = max(min(load.price or device.capacity, device.capacity) - device.off_level, 1)
    spells = max(slots * leaving(device).min(), 1)
    slope = -math.log(chance) / max(away, 1)
    if event == "empty":
        slope = max(slope, math.log(spells / chance) / span)

    nap = (device.sleep_after_bad or 0) + 1
    staying = np.abs(np.linalg.eigvals(device.matrix()[~good][:, ~good])).max(initial=0)
    outage = 1 / max(1 - staying, 1 / slots)
    probe, packet = device.cost + nap * leak, 0 if load.price else load.cost
    # Each kind of move, with how many of it one spell holds
    moves = [(probe, outage / nap), (packet, outage * load.rate / load.period)]
    fall, steps = sum(size * count for size, count in moves), [device.cost, packet]
    lengths = 1 / np.maximum(leaving(device), 1 / slots)
    moves += [(abs(device.gains[k] - leak), lengths[k]) for k in np.flatnonzero(good)]
    sizes, counts = np.array([move for move in moves if move[0]] or [(0, 0)]).T

    unseen = 1.5 * span / len(level.edges)  # the cells follow wider steps
    widths = [0.6 * sizes.min()]
    if fall and event == "empty":
        straight = (math.exp(-away / fall) + spells * math.exp(-span / fall)) / chance
        widths += [step * min(straight, 1) for step in steps if step < unseen / 2]
    lattices = np.ravel(sizes[:, None] / np.arange(1, 13))
    for lattice in lattices[(lattices > 1.5) & (lattices < unseen)]:
        # The characteristic function of geometric numbers of each move, over two spells
        turns = np.exp(2j * np.pi * sizes / lattice)
        widths.append(lattice / np.abs(1 + counts * (1 - turns)).prod() ** 2)
    share = math.expm1(min(slope * max(widths) / 2, 5)) * (1 - chance)

    # The nodes whose source never switches arrive all at once, perhaps just at the end of the run.
    rise = max(device.gains) - leak - packet * load.rate / load.period
    pace, spell = (fall / outage, outage) if event == "empty" else (rise, lengths.max())
    if pace > 0:
        late = abs(slots * pace - away) / unseen / 3
        share += (
            min(math.exp(-min(away / pace, slots) / spell) / chance, 1)
            * math.exp(-late)
            * (1 - chance)
            / 2
        )
    return share
