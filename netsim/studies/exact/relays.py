"""A node of a network as a lone one, whose load is the traffic of the nodes that route through it.

That holds while the routes stand. When in a period that traffic comes is not in the chain, so two
chains stand for it: one with the packets spread out, and one with them in a burst.
"""

import math
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from analysis.chains.device import Device, Drain, Load
from analysis.numerics.arrays import Floats, Ints
from netsim.model.network.routes import NO_ROUTE
from netsim.model.network.traffic import Mesh
from netsim.model.node.battery import cost_at
from netsim.model.node.spec import BERNOULLI, PERIODIC, RANDOM_OFFSET, RadioSpec, Spec
from netsim.scenario.resolve.groups import Group

BUSIEST = 0.25  # tries in a slot; above that, queues decide what a relay sends
_MOST_TRIES = 200


@dataclass(frozen=True)
class Flow:
    """Packets on their way. Periodic stream j has period P[j], and gets here with chance a[j].

    `sums[k]` is the sum of a ** (k + 1) / P, and `offered` that of 1 / P. `clocks` holds two of
    their different (period, offset) at most. `rate` is that of the Bernoulli streams.
    """

    streams: int = 0
    offered: float = 0.0
    sums: tuple[float, ...] = (0.0, 0.0, 0.0)
    clocks: frozenset[tuple[int, int]] = frozenset()
    rate: float = 0.0

    def __add__(self, other: "Flow") -> "Flow":
        return Flow(
            self.streams + other.streams,
            self.offered + other.offered,
            tuple(np.add(self.sums, other.sums).tolist()),
            frozenset(sorted(self.clocks | other.clocks, key=lambda clock: -clock[1])[:2]),
            self.rate + other.rate,
        )

    def thinned(self, share: float) -> "Flow":
        sums = tuple(each * share ** (k + 1) for k, each in enumerate(self.sums))
        return replace(self, sums=sums, rate=self.rate * share)


def own_flow(group: Group) -> Flow:
    load = group.spec.load
    if load.kind == PERIODIC:
        each = 1 / load.period
        return Flow(1, each, (each,) * 3, frozenset([(load.period, load.offset)]))
    return Flow(rate=getattr(group.settings.load, "rate", 0.0) if load.kind == BERNOULLI else 0.0)


def inflows(mesh: Mesh, groups: list[Group]) -> list[Flow]:
    """What reaches each node from others, along the routes at the start."""
    own, routes = [own_flow(group) for group in groups], mesh.routes
    flows = [Flow()] * len(mesh.group)
    for node in np.argsort(-routes.cost, kind="stable").tolist():
        if (parent := routes.parent[node]) != NO_ROUTE and not mesh.links.sink[parent]:
            across = 1 - (1 - routes.delivery[node]) ** (mesh.retries + 1)
            flows[parent] += (flows[node] + own[mesh.group[node]]).thinned(float(across))
    return flows


def tries(delivery: float, retries: int) -> Floats:
    """The chances that a packet is sent once, twice, and so on."""
    further = (1 - delivery) ** np.arange(min(retries + 1, _MOST_TRIES))
    further = further[further > 1e-12]
    return np.asarray(-np.diff(further, append=0.0))


def bracket(
    device: Device, group: Group, inflow: Flow, law: Floats, wait: float
) -> tuple[Device, ...]:
    """The gentlest and the harshest chain of a node, or none. A charge costs least when low."""
    spec, radio, ends = group.spec, group.spec.radio, []
    for level in (max(spec.store.off_level, spec.store.capacity // 100), spec.store.capacity):
        waking = cost_at(level, round(wait * radio.waking_cost), wait * radio.waking_charge)
        costs = RadioSpec(
            *(group.cost(use, level) + waking for use in ("send", "forward")),
            group.cost("receive", level),
        )  # type: ignore[call-arg]
        ends.append(_loaded(device, replace(spec, radio=costs), own_flow(group), inflow, law))
    return tuple(dict.fromkeys(ends[0][:1] + ends[1][-1:]))


def _loaded(device: Device, spec: Spec, own: Flow, inflow: Flow, law: Floats) -> tuple[Device, ...]:
    """The gentler and the harsher chain of a node whose packets take `law` tries; or none."""
    counts, total = np.arange(1, len(law) + 1), own + inflow
    sending = counts * spec.radio.send_cost
    relaying = counts * spec.radio.forward_cost + spec.radio.receive_cost
    if (total.sums[0] + total.rate) * (law @ counts) > BUSIEST:
        return ()
    if spec.load.reserve >= 0:
        return _with_reserve(device, spec, own, inflow, float(law @ counts))
    device = replace(device, load=None)
    if total.rate:
        costs = (0, *sending.tolist(), *relaying.tolist())
        chances = (1 - total.rate, *(own.rate * law).tolist(), *(inflow.rate * law).tolist())
        device = replace(device, drains=(Drain(costs=costs, chances=chances),))
    if not total.streams:
        return (device,)
    cumulants = _cumulants(own, sending, law) + _cumulants(inflow, relaying, law)
    n, period = total.streams, total.streams / total.offered
    (_, offset), *other_clocks = sorted(total.clocks, key=lambda clock: -clock[1])
    gentle: tuple[float, int | None]
    harsh: tuple[float, int | None]
    if offset == RANDOM_OFFSET:  # n random packets stray from an even flow by about 1.25 √n
        gentle, harsh = (period / n, None), (period * min(2 / math.sqrt(n), 1), None)
    else:
        harsh = (period, None if other_clocks else offset)
        together = not other_clocks and 20 * n * (law @ counts) < period
        gentle = harsh if together else (period / n, None)
    # A queue that overflows in a burst spares the relay the rest.
    kept = min(spec.load.queue / n, 1) if offset != RANDOM_OFFSET else 1
    drains = (_periodic(cumulants * kept, *gentle), _periodic(cumulants, *harsh))
    return tuple(dict.fromkeys(replace(device, drains=(*device.drains, each)) for each in drains))


def _cumulants(flow: Flow, costs: Ints, law: Floats) -> Any:
    """The first three of the energy that periodic streams take, for each slot."""
    (m1, m2, m3), (a1, a2, a3) = (law @ costs.astype(float) ** k for k in (1, 2, 3)), flow.sums
    return np.array([a1 * m1, a1 * m2 - a2 * m1**2, a1 * m3 - 3 * a2 * m1 * m2 + 2 * a3 * m1**3])


def _periodic(cumulants: Floats, period: float, offset: int | None) -> Drain:
    """Two costs with these three cumulants, each split between whole quanta to keep its mean."""
    slots = max(round(period), 1)
    mean, variance, third = cumulants * slots
    atoms = [(mean, 1.0)]
    if variance > 1e-9 * mean**2:
        skew = third / variance / 2
        reach = math.sqrt(skew**2 + variance)
        atoms = [(mean + skew + way * reach, (1 - way * skew / reach) / 2) for way in (-1, 1)]
    parts = [
        (math.floor(cost) + up, chance * (cost % 1 if up else 1 - cost % 1))
        for cost, chance in ((round(float(c), 6), float(chance)) for c, chance in atoms)
        for up in (0, 1)
    ]
    costs, chances = zip(*(part for part in parts if part[1]), strict=True)
    return Drain(costs=costs, chances=chances, period=slots, offset=offset)


def _with_reserve(
    device: Device, spec: Spec, own: Flow, inflow: Flow, tries: float
) -> tuple[Device, ...]:
    """Packets wait for the reserve, but receiving does not. They come evenly, or by chance."""
    made, taken = own.sums[0] + own.rate, inflow.sums[0] + inflow.rate
    if not made + taken:
        return (replace(device, load=None),)
    radio, rate = spec.radio, (made + taken) * tries
    cost = (made * radio.send_cost + taken * radio.forward_cost) / (made + taken)
    load = Load(cost=round(cost), rate=rate, reserve=spec.load.reserve, queue=spec.load.queue)
    heard = Drain(costs=(0, radio.receive_cost), chances=(1 - taken, taken))
    devices = [replace(device, load=load, drains=(heard,))]
    if own.streams + inflow.streams:
        period = max(round(1 / rate), 2)
        even = replace(load, cost=round(cost * rate * period), rate=1.0, period=period, offset=None)
        heard = _periodic(np.array([taken * radio.receive_cost, 0, 0]), period, None)
        devices.insert(0, replace(device, load=even, drains=(heard,)))
    return tuple(devices)
