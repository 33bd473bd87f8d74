"""The SimPy engine: a process for each path of a source, and one for each node.

The clock counts slots. Sources switch at whole times, and nodes act a quarter of a slot later, so
a node always meets this slot's state. In a network one more process, the medium, moves the packets
at the half slot. Each process sleeps until it has something to do.
"""

import copy
import itertools
from collections.abc import Callable, Generator, Iterator
from numbers import Integral
from typing import Any

import numpy as np
import simpy

from netsim.engines.batch import Batch, blank_batch
from netsim.engines.plan import Plan
from netsim.errors import InputError
from netsim.model.network.traffic import empty_traffic, exchange, report
from netsim.model.node.battery import harvest
from netsim.model.node.harvester import offer
from netsim.model.node.load import miss, serve
from netsim.model.node.spec import Spec
from netsim.model.node.state import NOT_YET, STOPPED, Node
from netsim.model.node.stretch import coast
from netsim.model.protocols import Observation
from netsim.model.randomness import NEVER, generator
from netsim.model.records import pack, unpack
from netsim.model.sources import Path, SourceSpec, advance, open_path
from netsim.model.world import Member, begin, decide, forget, node_key, path_key

Process = Generator[simpy.Event, Any, None]
NODES_ACT, MEDIUM_ACTS = 0.25, 0.5


class Emitter:
    """One path of a source. Its process wakes only when the source switches."""

    def __init__(self, stage: "Stage", number: int, key: int) -> None:
        self.env, self.sources = stage.env, stage.sources
        self.spec = stage.source_specs[number]
        self.path = Path()
        self.listeners = 0
        if own := stage.plan.own_sources.get(number):
            self.env.process(self.follow(iter(copy.deepcopy(own).spells(generator(key)))))
        else:
            open_path(self.path, self.spec, self.sources, key)
            self.env.process(self.switch())

    def switch(self) -> Process:
        path, slot = self.path, 0
        while self.listeners:
            advance(path, self.spec, self.sources, slot)
            yield self.env.timeout(path.until - slot)
            slot = path.until

    def follow(self, spells: Iterator[tuple[bool, int]]) -> Process:
        """Switch as a user's source object says."""
        path = self.path
        while self.listeners:
            good, slots = next(spells, (False, None))
            if not isinstance(slots, Integral) or int(slots) < 1:
                raise InputError(
                    f"Your source gave a spell of {slots!r} slots at slot {path.until}. "
                    "spells() must go on yielding (good, slots), with a whole number of 1 or more."
                )
            path.good = bool(good)
            path.until += int(slots)
            path.power = self.sources.power[self.spec.first_state + path.good]
            yield self.env.timeout(int(slots))


class Sensor:
    """One node: its state, its sources and its policy."""

    def __init__(self, stage: "Stage", index: int, member: Member) -> None:
        self.stage, self.index, self.member, self.world = stage, index, member, stage.plan.world
        spec = self.spec = stage.specs[member.group]
        node = self.node = Node()
        begin(node, spec, member, node_key(spec, index, stage.replication))
        heard = self.world.heard[spec.first_heard : spec.first_heard + spec.sources]
        self.emitters = [stage.emitter(number, node.key) for number in heard.tolist()]
        shares = self.world.coupling[index].tolist()
        self.taps = [(each.path, share) for each, share in zip(self.emitters, shares, strict=False)]
        self.lessons = stage.plan.lessons
        self.memory = np.zeros(self.lessons.memory_size if self.lessons else 0)
        forget(member, self.lessons, self.memory)
        self.policy = copy.deepcopy(stage.plan.own_policies.get(member.group))
        self.rng = generator(node.key) if self.policy is not None else None
        watched = stage.replication == 0 and member.watch >= 0
        self.levels = stage.batch.levels[member.watch] if watched else None
        if all(emitter.spec.seen for emitter in self.emitters):
            self.listen()
            self.choose_sleep(-1)

    def listen(self) -> int:
        """Take in what the sources offer now. Returns the slot at which that next changes."""
        power, until = 0.0, NEVER
        for path, share in self.taps:
            power += share * path.power
            if path.until < until:
                until = path.until
        offer(self.node.offer, self.spec.harvester, self.world.curves, self.taps[0][0].good, power)
        return until

    def choose_sleep(self, slot: int) -> None:
        node = self.node
        if self.policy is None or self.rng is None:
            decide(node, self.spec, self.member, self.lessons, self.memory, slot)
            return
        level = node.store.level * self.stage.plan.quantum
        sleep = self.policy.sleep_slots(Observation(slot, bool(node.offer.good), level, self.rng))
        if sleep is not None and (not isinstance(sleep, Integral) or sleep < 0):
            raise InputError(
                f"Your policy asked for {sleep!r} slots of sleep in slot {slot}. "
                "sleep_slots() must return a whole number, 0 or more, or None."
            )
        node.sleeper.left = NEVER if sleep is None else min(int(sleep), NEVER)

    def note_level(self, slot: int) -> int:
        """Record a watched level if it is due. Returns the slot at which the next is due."""
        if self.levels is None:
            return NEVER
        stride = self.world.stride
        self.levels[-(-slot // stride)] = self.node.store.level
        return slot - slot % stride + stride

    def live(self) -> Process:
        """A node on its own plays all the slots up to its sources' next switch, and then waits."""
        node, spec, env, end = self.node, self.spec, self.stage.env, self.world.slots
        yield env.timeout(NODES_ACT)
        slot = 0
        while slot < end and node.store.status != STOPPED:
            woke = slot
            until = min(self.listen(), self.note_level(slot), end)
            slot = coast(node, spec, slot, until)
            while slot < until and node.store.status != STOPPED:
                if harvest(node, spec, slot):
                    self.choose_sleep(slot)
                serve(node, spec, slot)
                slot = coast(node, spec, slot + 1, until)
            if slot < end and node.store.status != STOPPED:
                yield env.timeout(slot - woke)
        miss(node, spec, end)
        if self.levels is not None:
            self.levels[-(-slot // self.world.stride) :] = node.store.level
        for emitter in self.emitters:
            emitter.listeners -= 1

    def live_among_others(self) -> Process:
        """A node whose fate depends on others acts in every slot."""
        node, spec, stage = self.node, self.spec, self.stage
        yield stage.env.timeout(NODES_ACT)
        until = 0
        for slot in itertools.count():
            if node.store.status != STOPPED:
                if until <= slot:
                    until = self.listen()
                if harvest(node, spec, slot):
                    self.choose_sleep(slot)
            if stage.network:
                report(node, spec, *stage.network, self.index, slot)
            else:
                serve(node, spec, slot)
            yield stage.env.timeout(1)


class Stage:
    """One SimPy environment, with some or all of the nodes of one replication."""

    def __init__(self, plan: Plan, replication: int, indices: range, batch: Batch) -> None:
        self.env, self.plan = simpy.Environment(), plan
        self.replication, self.batch = replication, batch
        self.network = empty_traffic(plan.mesh, batch.latency) if plan.mesh else None
        sources = plan.world.sources
        self.sources = sources._replace(laws=sources.laws.tolist())
        self.source_specs = unpack(SourceSpec, sources.specs)
        self.specs = unpack(Spec, plan.world.specs)
        self._emitters: dict[int, Emitter] = {}
        members = unpack(Member, plan.world.members[indices.start : indices.stop])
        self.sensors = [Sensor(self, *each) for each in zip(indices, members, strict=True)]

    def emitter(self, number: int, node: int) -> Emitter:
        """The path of source `number` that a node hears: a shared one, or its own."""
        key = path_key(self.source_specs[number], node, self.replication)
        if key not in self._emitters:
            self._emitters[key] = Emitter(self, number, key)
        self._emitters[key].listeners += 1
        return self._emitters[key]

    def medium(self) -> Process:
        """Once the nodes have acted in a slot, move their packets. End the replication when due."""
        world = self.plan.world
        nodes = [sensor.node for sensor in self.sensors]
        watched = [sensor for sensor in self.sensors if sensor.levels is not None]
        for slot in itertools.count():
            death = world.stop_at_first_death and any(
                n.store.slots_to_empty != NOT_YET for n in nodes
            )
            for sensor in watched:
                sensor.note_level(slot)
            if death or slot == world.slots:
                break
            yield self.env.timeout(1 if slot else MEDIUM_ACTS)
            if self.plan.mesh and self.network:
                exchange(nodes, self.specs, self.plan.mesh, *self.network, slot)
        for node in nodes:
            node.slots_run = slot

    def clock(self, tick: Callable[[float], None]) -> Process:
        """Report the rows' worth of work that is done, a hundred times or more in a run."""
        slots = self.plan.world.slots
        while True:
            yield self.env.timeout(min(max(slots // 100, 20), 100_000))
            tick(self.env.now / slots * len(self.sensors))

    def run(self, tick: Callable[[float], None]) -> None:
        env = self.env
        env.process(self.clock(tick))
        if self.plan.wiring is None:
            env.run(env.all_of([env.process(sensor.live()) for sensor in self.sensors]))
            return
        for sensor in self.sensors:
            if not sensor.member.sink:
                env.process(sensor.live_among_others())
        env.run(env.process(self.medium()))


def play(plan: Plan, first: int, rows: int, tick: Callable[[float], None]) -> Batch:
    batch, done = blank_batch(plan, first, rows), 0

    def within_a_stage(played: float) -> None:
        tick(first + done + played)

    while done < rows:
        replication, index = divmod(first + done, plan.nodes)
        indices = range(index, min(plan.nodes, index + rows - done))
        stage = Stage(plan, replication, indices, batch)
        stage.run(within_a_stage)
        batch.nodes[done : done + len(indices)] = pack(Node, [each.node for each in stage.sensors])
        done += len(indices)
    return batch
