"""Where to cut a device's level, sleep timer and queue into cells, at each fineness."""

import itertools
import math
from typing import NamedTuple

import numpy as np

from analysis.chains.device import Device
from analysis.numerics.axis import Axis

DEGREE = 3
FIRST_CELLS, GROWTH = 6, 1.4


class Cells(NamedTuple):
    level: Axis
    queue: Axis
    timer_degree: int
    blends: int  # of naps and source states; 0 keeps them all


def cells_at(device: Device, fineness: int) -> Cells:
    """Any three finenesses in a row differ in everything that is not yet exact."""
    room = device.load.room if device.load else 0
    parts = 1 + (room > 20) * (1 + fineness // 2)
    between = np.linspace(2, max(room, 2), parts + 1).round()
    queue = Axis(np.minimum([0, 1, *between, room + 1], room + 1), (fineness + 2) // 2)
    timer = 1 if _naps_are_short(device) else 2 + fineness // 2
    level = Axis(_level_edges(device, FIRST_CELLS * GROWTH**fineness), DEGREE)
    # Blends hold where many failed harvests, and not each one, decide the risk.
    if device.later_sleeps and device.capacity - device.off_level >= 200 * device.cost:
        return Cells(level, queue, 3 + fineness // 2, len(device.start) + 1 + fineness)
    return Cells(level, queue, timer, 0)


def leaving(device: Device) -> np.ndarray:
    """Each source state's highest chance of a switch in a slot."""
    matrices = [matrix for _, matrix in device.schedule] or [device.transitions]
    return np.asarray(1 - np.diagonal(np.array(matrices), axis1=1, axis2=2).min(axis=0))


def _naps_are_short(device: Device) -> bool:
    """Whether so little can happen in a sleep that its mean, spread and skew say all."""
    nap = max(sleep or 0 for sleep in (*device.bad_sleeps, device.sleep_after_good))
    drain = device.cost + nap * max(device.rates.leak)
    return bool(nap * leaving(device).max() < 0.25 and 50 * drain < device.capacity)


def _smallest_swing(device: Device) -> float:
    """The least energy that one spell or packet moves: the risk can bend on that scale."""
    leak, load = float(np.median(device.rates.leak)), device.load
    nap = math.inf if device.sleep_after_bad is None else device.sleep_after_bad + 1
    flows = np.where(device.good, device.gains, -device.cost / nap) - leak
    swings = [
        *(np.abs(flows) / np.maximum(leaving(device), 1e-15)),
        load.leaving(device.off_level) - device.off_level if load else 0,
    ]
    return min((swing for swing in swings if swing > 0), default=device.capacity)


def _level_edges(device: Device, cells: float) -> list[int]:
    """An edge at each threshold, and cells that grow with their distance from one."""
    floor, top, load = device.off_level + 1, device.capacity, device.load
    span, gain = top - device.off_level, max(device.gains)
    marks = {floor, top}
    edges = {0, top + 1, *(device.table.levels if device.table else ())}
    for mark, rise in (
        (load.price if load else 0, gain),
        (device.restart_level, max(device.trickle, default=0)),
    ):
        if mark and mark <= top:  # a node passes it by one slot's rise at most, and at once leaves
            marks.add(mark)
            edges.add(mark + rise * (20 * rise < span))
    if load and load.charge:
        mark = max(load.price, floor)
        for _ in range(int(cells / 2)):
            edges.add(mark := load.leaving(mark))
        edges.add(max(load.price - int(load.cost_at(load.price)), 0))
    costs = [
        load.cost if load and not load.charge else 0,
        *(max(drain.costs) for drain in device.drains),
    ]
    if cost := max(costs):  # the risk jumps where one more packet can be paid for
        first = max(load.price if load else 0, floor)
        steps = (top - first) // cost
        count = steps if steps <= cells else int(cells / 8)
        edges |= {max(first + cost * n, 0) for n in range(-1, count + 1)}
    fixed = np.array(sorted(edge for edge in edges | marks if edge <= top + 1))

    near = max(min(_smallest_swing(device), span / 4), span / 1e4, 1)
    steps_away = np.geomspace(near / 8, top + near, 60)
    spots = np.concatenate(
        [np.linspace(0, top + 1, 100), *(m + s * steps_away for m in marks for s in (1, -1))]
    )
    spots = np.unique(spots.clip(0, top + 1))
    graded = sum(np.sign(spots - m) * np.log1p(np.abs(spots - m) / near) for m in marks)
    along = 3 * spots / top + (graded - graded[0]) / 3  # type: ignore[index]
    along *= cells / along[-1]
    found, ends = [*fixed], np.interp(fixed, spots, along)
    for low, high in itertools.pairwise(ends):
        inner = np.linspace(low, high, math.ceil(high - low) + 1)[1:-1]
        found += [*np.interp(inner, along, spots).round().astype(np.int64)]
    return found
