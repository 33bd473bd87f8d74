"""Smaller chains for a device whose quantum is too fine to solve.

Without a reserve, what a node spends does not depend on its level. A node that gains no more and
pays no less then stays at or below the true one on every path, so rounding each way gives bounds.
With a reserve the poorer node may hold a packet back and so outlive the richer, and nothing is
proved.
"""

from dataclasses import replace

from analysis.chains.chain import grid_size
from analysis.chains.device import Device

POORER, NEAREST, RICHER = -1, 0, 1


def is_monotone(device: Device) -> bool:
    return device.load is None or device.load.reserve is None


def states(device: Device) -> int:
    """About how many states are reached; few levels ever hold a queue."""
    queues = device.load.queue + 1 if device.load and device.load.reserve is not None else 1
    return grid_size(device) // queues


def _steps(device: Device) -> list[int]:
    packet = [device.load.cost] if device.load else []
    gains = [gain for gain, good in zip(device.gains, device.good, strict=True) if good]
    return [step for step in (*gains, *device.trickle, device.cost, device.leak, *packet) if step]


def rounding(device: Device, quantum: int) -> float:
    """The largest relative change of a gain or a cost, when rounded to the nearest `quantum`."""
    return max((abs(round(s / quantum) * quantum - s) / s for s in _steps(device)), default=0.0)


def choose_quantum(device: Device, levels: int) -> int:
    """A quantum that leaves `levels` levels at most and half of that at least, and rounds least."""
    finest = max(1, -(-device.capacity // levels))
    options = {finest}
    for step in _steps(device):
        most = step // finest
        options |= {round(step / parts) for parts in range(most, max(most // 2, most - 200), -1)}
    return min(sorted(options), key=lambda quantum: rounding(device, quantum))


def coarsen(device: Device, quantum: int, towards: int) -> Device:
    """The device in units of `quantum`, rounded to be `POORER`, `NEAREST` or `RICHER`."""

    def rounded(energy: int, way: int) -> int:
        return (energy + {POORER: 0, NEAREST: quantum // 2, RICHER: quantum - 1}[way]) // quantum

    # A ceiling that stops the node is a prize, so the poorer node has further to go.
    capacity = max(1, rounded(device.capacity, -towards if device.stop_when_full else towards))
    initial = min(rounded(device.initial, towards), capacity)
    if towards == NEAREST and 0 < device.initial < device.capacity and capacity > 1:
        initial = min(max(initial, 1), capacity - 1)
    load, restart = device.load, device.restart_level
    if load:
        reserve = None if load.reserve is None else rounded(load.reserve, NEAREST)
        load = replace(load, cost=rounded(load.cost, -towards), reserve=reserve)
    return replace(
        device,
        gains=tuple(rounded(gain, towards) for gain in device.gains),
        trickle=tuple(rounded(gain, towards) for gain in device.trickle),
        cost=rounded(device.cost, -towards),
        leak=rounded(device.leak, -towards),
        capacity=capacity,
        initial=initial,
        load=load,
        restart_level=restart and min(max(rounded(restart, NEAREST), 1), capacity),
    )
