"""How a compiled node hears its sources: it moves their paths on itself, when it needs them."""

from typing import Any

import numpy as np

from analysis.numerics.arrays import Ints
from analysis.numerics.jit import rule
from netsim.model.node.harvester import BANK, bank_output, offer, tune
from netsim.model.node.spec import Spec
from netsim.model.node.state import Node
from netsim.model.randomness import NEVER
from netsim.model.sources import advance, open_path
from netsim.model.world import World, begin, decide, forget, node_key, path_key


@rule
def listen(
    node: Node, spec: Spec, world: World, paths: Any, taps: Ints, index: int, slot: int
) -> None:
    """Take in what the sources offer in `slot`. Its j-th source is `paths[taps[j]]`."""
    shares, count = world.coupling[index], np.uint64(spec.sources)
    while True:
        power, until = 0.0, NEVER
        for j in range(count):
            path = paths[np.uint64(taps[j])]
            power += shares[j] * path.power
            until = min(until, path.until)
        if until > slot:
            break
        for k in range(spec.sources):
            source = world.sources.specs[world.heard[spec.first_heard + k]]
            advance(paths[taps[k]], source, world.sources, slot)
    node.clock.switch = until
    if spec.harvester.tunes:
        band, path = node.sleeper.band, paths[taps[node.sleeper.band]]
        tune(node.offer, spec.harvester, world.curves, band, path.good, shares[band] * path.power)
        return
    if spec.harvester.rectifier == BANK:
        power = bank_output(spec.harvester, world.curves, paths, taps, shares, spec.sources)
    offer(node.offer, spec.harvester, world.curves, paths[np.uint64(taps[0])].good, power)


@rule
def start(
    node: Node, world: World, mind: Any, paths: Any, taps: Ints, index: int, replication: int
) -> None:
    """Set up a node and the paths that it hears, for slot 0."""
    lessons, member, memory = mind
    spec = world.specs[member.group]
    begin(node, spec, member, node_key(spec, index, replication))
    forget(member, lessons, memory)
    seen = True
    for j in range(spec.sources):
        source = world.sources.specs[world.heard[spec.first_heard + j]]
        open_path(paths[taps[j]], source, world.sources, path_key(source, node.key, replication))
        seen = seen and source.seen
    listen(node, spec, world, paths, taps, index, -1)
    if seen:
        decide(node, spec, mind, -1)
