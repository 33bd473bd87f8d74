"""Multilevel splitting: the chance of a rare depletion, from the simulator's own rules.

A fixed number of copies of a node run until they sink to the next of a falling series of levels,
or are stopped. Those that sank are copied again, each with fresh randomness. The product of the
shares that sank is an unbiased estimate, whatever the levels are, so long as they were chosen
beforehand.
"""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from analysis.numerics.arrays import Floats, Ints
from analysis.numerics.jit import kernel, rule
from netsim.engines.compiled.hearing import listen, start
from netsim.engines.compiled.sprint import MAX_STRETCH, can_sprint, sprint
from netsim.model.node.load import next_packet
from netsim.model.node.spec import BERNOULLI, NO_LOAD, PERIODIC, Spec
from netsim.model.node.state import NOT_YET, STOPPED, Node
from netsim.model.randomness import derive, generator
from netsim.model.records import dtype_of
from netsim.model.slot import play
from netsim.model.sources import Path, hold
from netsim.model.world import Lessons, World, decide

SINKING = 0.25  # the share that a pilot lets through each level
MOST_LEVELS = 600


@dataclass
class Swarm:
    """Copies of one node, each with its own sources and its own clock."""

    nodes: Any
    paths: Any
    slots: Ints

    def take(self, rows: Ints) -> "Swarm":
        return Swarm(self.nodes[rows], self.paths[rows], self.slots[rows])

    def copy(self) -> "Swarm":
        return self.take(np.arange(len(self.slots)))


@dataclass(frozen=True)
class Splitter:
    """For node `index` of `world`, up to slot `end`."""

    world: World
    index: int
    end: int
    lessons: Lessons | None = None  # only of policies with no memory of their own

    @property
    def _taps(self) -> Ints:
        return np.arange(self.world.coupling.shape[1])

    def _swarm(self, copies: int, key: int) -> Swarm:
        paths = np.zeros((copies, self.world.coupling.shape[1]), dtype=dtype_of(Path))
        swarm = Swarm(
            np.zeros(copies, dtype=dtype_of(Node)), paths, np.zeros(copies, dtype=np.int64)
        )
        _launch(
            self.world,
            self.lessons,
            self.index,
            key,
            (swarm.nodes, swarm.paths, self._taps, np.zeros(0)),
        )
        return swarm

    def _sink(self, swarm: Swarm, level: float, key: int) -> tuple[Floats, int]:
        """Run each copy on. Returns the lowest score of each, and the slots played."""
        lowest = np.zeros(len(swarm.slots))
        before = int(swarm.slots.sum())
        arrays = (
            swarm.nodes,
            swarm.paths,
            swarm.slots,
            lowest,
            self._taps,
            np.zeros(0),
            np.zeros(33),
            np.zeros(self.world.specs["load"]["queue"].max(), dtype=np.int64),
        )
        _run(self.world, self.lessons, self.index, key, level, self.end, arrays)
        return lowest, int(swarm.slots.sum()) - before

    def _refill(self, swarm: Swarm, sunk: Ints, key: int) -> Swarm:
        """As many copies again, shared out as evenly as chance allows."""
        return swarm.take(np.resize(generator(key).permutation(sunk), len(swarm.slots)))

    def find_levels(self, copies: int, key: int, most_slots: float) -> list[float] | None:
        """A pilot run that picks the levels. None if it stalls, or takes over `most_slots`."""
        swarm, levels = self._swarm(copies, key), [math.inf]
        while levels[-1] > -math.inf:
            stage = derive(key, len(levels))
            lowest, slots = self._sink(swarm.copy(), -math.inf, stage)
            # The level must lie below most of the copies, or they would pass it without moving.
            scores, _ = self._sink(swarm.copy(), math.inf, stage)
            now = np.sort(scores)[copies // 2]
            deeper = np.sort(lowest[(lowest < now) | (lowest == -math.inf)])
            most_slots -= slots
            if not len(deeper) or most_slots < 0 or len(levels) > MOST_LEVELS:
                return None
            levels.append(float(deeper[min(int(SINKING * copies), len(deeper) - 1)]))
            sunk = np.flatnonzero(self._sink(swarm, levels[-1], stage)[0] <= levels[-1])
            swarm = self._refill(swarm, sunk, stage)
        return levels[1:]

    def estimate(self, levels: list[float], copies: int, key: int) -> tuple[float, float, int]:
        """One unbiased estimate of the chance; the mean time to empty in it; the slots played."""
        swarm = self._swarm(copies, key)
        chance = 1.0
        played = 0
        for number, level in enumerate(levels):
            lowest, slots = self._sink(swarm, level, derive(key, number))
            sunk = np.flatnonzero(lowest <= level)
            played += slots
            if not len(sunk):
                return 0.0, 0.0, played
            chance *= len(sunk) / copies
            swarm = self._refill(swarm, sunk, derive(key, number))
        return chance, float(swarm.slots.mean()), played


@rule
def _score(node: Node, spec: Spec, slot: int) -> float:
    """How safe a node is: its level, less what it owes towards its next periodic packet."""
    if node.store.slots_to_empty != NOT_YET:
        return -math.inf
    if spec.load.kind != PERIODIC:
        return node.store.level + 0.0
    owed = spec.radio.send_cost * (1 - (node.queue.next_packet + 1 - slot) / spec.load.period)
    return max(
        node.store.level - owed,
        min(node.store.level, spec.load.reserve) if spec.load.reserve >= 0 else -math.inf,
    )


@kernel
def _launch(world: World, lessons: Any, index: int, key: int, arrays: Any) -> None:
    nodes, paths, taps, memory = arrays
    mind = (lessons, world.members[index], memory)
    for copy in range(len(nodes)):
        start(nodes[copy], world, mind, paths[copy], taps, index, derive(~key, copy) >> 2)


@kernel
def _run(
    world: World, lessons: Any, index: int, key: int, level: float, end: int, arrays: Any
) -> None:
    nodes, paths, slots, lowest, taps, memory, ahead, births = arrays
    member = world.members[index]
    spec = world.specs[member.group]
    first = world.sources.specs[world.heard[spec.first_heard]]
    load = 0.0 if spec.load.kind == NO_LOAD else 1 / spec.load.period
    load = -math.expm1(1 / spec.load.rate_scale) if spec.load.rate_scale else load
    waking = min(2 / (member.sleep_after_bad + 1), 1)
    # A copy is looked at again once it may have sunk. When that is cannot bias the estimate.
    pace = spec.harvester.cost * waking + spec.store.leak + spec.radio.send_cost * load + 1e-9
    for copy in range(len(nodes)):
        node, slot = nodes[copy], slots[copy]
        # Waits have no memory, so drawing them afresh parts a copy from its parent without bias.
        node.key = derive(key, copy)
        if spec.load.kind == BERNOULLI:
            node.queue.next_packet = next_packet(node, spec, slot)
        for j in range(spec.sources):
            path, source = paths[copy, j], world.sources.specs[world.heard[spec.first_heard + j]]
            path.key, path.draws = derive(node.key, j), 0
            hold(path, source, world.sources, slot)
        score = low = _score(node, spec, slot)
        fast, ahead[-1] = can_sprint(node, spec, first, world.sources), -len(ahead)
        while low > level and slot < end and node.store.status != STOPPED:
            room = max(score - low, spec.store.capacity / 500)
            until = min(slot + 1 + int(min(room / pace, MAX_STRETCH - 1.0)), end)
            while node.clock.at < until and node.store.status != STOPPED:
                if fast:
                    sprint(
                        node, spec, paths[copy, 0], first, world.sources, ahead, births, until, True
                    )
                if node.clock.at < until:
                    listen(node, spec, world, paths[copy], taps, index, node.clock.at)
                    play(
                        node,
                        spec,
                        decide,
                        (lessons, member, memory),
                        (world.curves, births),
                        min(node.clock.switch, until),
                        True,
                    )
            emptied = node.store.slots_to_empty
            slot = node.clock.at if emptied == NOT_YET else emptied
            score = _score(node, spec, slot)
            low = min(low, score)
        slots[copy], lowest[copy] = slot, low
