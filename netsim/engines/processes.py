"""The SimPy engine: an environment for each replication, in which `actors` meet."""

from collections.abc import Callable
from typing import Any

import numpy as np
import simpy

from netsim.engines.actors import (
    NODES_ACT,
    NODES_HEAR,
    PACKET,
    PACKETS_MOVE,
    SWITCH,
    Emitter,
    Process,
    Sensor,
)
from netsim.engines.batch import Batch, blank_batch
from netsim.engines.plan import Plan
from netsim.model import slot as steps
from netsim.model.network.traffic import AWAKE, Network, new_network
from netsim.model.node.spec import Spec
from netsim.model.node.state import NOT_YET, Node
from netsim.model.records import pack, unpack
from netsim.model.sources import SourceSpec
from netsim.model.world import Member, end_warm_up, finish, path_key


class Stage:
    """One SimPy environment, with some or all of the nodes of one replication."""

    def __init__(
        self,
        plan: Plan,
        replication: int,
        indices: range,
        batch: Batch,
        env: simpy.Environment | None = None,
    ) -> None:
        self.env, self.plan, self.world = env or simpy.Environment(), plan, plan.world
        self.replication, self.batch, self.together = replication, batch, plan.wiring is not None
        self.network: Network | None = None
        if plan.mesh:
            network: Any = _listed(new_network(plan.mesh, batch.latency))
            self.network = network._replace(traffic=network.traffic._replace(latency=batch.latency))
        sources = plan.world.sources
        self.sources, self.curves = (
            sources._replace(laws=sources.laws.tolist()),
            plan.world.curves.tolist(),
        )
        self.source_specs = unpack(SourceSpec, sources.specs)
        self.specs = unpack(Spec, plan.world.specs)
        self.over = self.env.event()  # its value is the slots that were run
        self._emitters: dict[int, Emitter] = {}
        self._hearing: dict[simpy.Process, None] = {}
        self._air: simpy.Event | None = None
        members = unpack(Member, plan.world.members[indices.start : indices.stop])
        self.sensors = [Sensor(self, *each) for each in zip(indices, members, strict=True)]
        self.nodes = [sensor.node for sensor in self.sensors]

    def emitter(self, number: int, node: int) -> Emitter:
        """The path of source `number` that a node hears: a shared one, or its own."""
        key = path_key(self.source_specs[number], node, self.replication)
        if key not in self._emitters:
            self._emitters[key] = Emitter(self, number, key)
        return self._emitters[key]

    def announce(self, listeners: dict[simpy.Process, None]) -> None:
        """Interrupt these nodes: once each, however many of their sources switch in this slot."""
        if not self._hearing:
            self.env.timeout(NODES_HEAR).callbacks.append(self._interrupt)
        self._hearing.update(listeners)

    def _interrupt(self, _: simpy.Event) -> None:
        for process in self._hearing:
            process.interrupt(SWITCH)
        self._hearing.clear()

    def air(self) -> simpy.Event:
        """The moment at which this slot's packets have moved."""
        if self._air is None:
            self._air = self.env.timeout(PACKETS_MOVE - NODES_ACT)
            self._air.callbacks.append(self._exchange)
        return self._air

    def _exchange(self, _: simpy.Event) -> None:
        self._air = None
        if network := self.network:
            reported, slot = network.traffic.lengths[AWAKE], int(self.env.now)
            awake = steps.exchange(self.nodes, self.specs, network, Stage.rouse, self, slot)
            for index in network.traffic.awake[reported:awake]:
                self.sensors[index].process.interrupt(PACKET)

    def rouse(self, index: int, until: int) -> None:
        if not self.sensors[index].member.sink:
            self.sensors[index].catch_up(until)

    def check_for_death(self, node: Node) -> None:
        if self.world.stop_at_first_death and node.store.slots_to_empty != NOT_YET:
            self._end(node.store.slots_to_empty)

    def _end(self, slots: int) -> None:
        if not self.over.triggered:
            self.over.succeed(slots)

    def review_routes(self, every: int) -> Process:
        yield self.env.timeout(NODES_ACT)
        while True:
            self.air()
            yield self.env.timeout(every)

    def watch(self, watched: list[int], tick: Callable[[float], None]) -> Process:
        """Note the watched levels, and report the rows' worth of work that is done."""
        slots, stride = self.world.slots, self.world.stride
        step = stride if watched else max(slots // 500, 20)
        for slot in range(0, slots, step):
            self._note_levels(watched, slot)
            if slot % 20 < step:
                tick(slot / slots * len(self.sensors))
            yield self.env.timeout(min(step, slots - slot))
        self._end(slots)

    def _note_levels(self, watched: list[int], slot: int) -> None:
        for at in watched:
            self.rouse(at, slot)
            row = self.batch.levels[self.sensors[at].member.watch]
            row[-(-slot // self.world.stride)] = self.nodes[at].store.level

    def warm_up(self) -> Process:
        yield self.env.timeout(self.world.warm_up)
        for at, sensor in enumerate(self.sensors):
            self.rouse(at, self.world.warm_up)
            end_warm_up(sensor.node, sensor.spec, self.world.warm_up)

    def run(self, tick: Callable[[float], None]) -> None:
        watched = [
            at
            for at, sensor in enumerate(self.sensors)
            if sensor.member.watch >= 0 and self.replication == 0
        ]
        self.env.process(self.watch(watched, tick))
        if self.world.warm_up:
            self.env.process(self.warm_up())
        if self.network and self.network.mesh.reroute_slots:
            self.env.process(self.review_routes(self.network.mesh.reroute_slots))
        for node in self.nodes:
            self.check_for_death(node)
        slots: Any = self.env.run(self.over)
        for at, sensor in enumerate(self.sensors):
            self.rouse(at, slots)
            finish(sensor.node, sensor.spec, self.world, slots)
        self._note_levels(watched, slots)


def _listed(value: Any) -> Any:
    """Named tuples of arrays, with lists in their place: Python reads those faster."""
    if isinstance(value, tuple):
        return value._make(map(_listed, value))  # type: ignore[attr-defined]
    return value.tolist() if isinstance(value, np.ndarray) else value


def play(plan: Plan, first: int, rows: int, tick: Callable[[float], None]) -> Batch:
    batch, done = blank_batch(plan, first, rows), 0

    def within_a_stage(played: float) -> None:
        tick(first + done + played)

    while done < rows:
        replication, index = divmod(first + done, plan.nodes)
        indices = range(index, min(plan.nodes, index + rows - done))
        stage = Stage(plan, replication, indices, batch)
        stage.run(within_a_stage)
        batch.nodes[done : done + len(indices)] = pack(Node, stage.nodes)
        done += len(indices)
    return batch
