"""Each node's program: what its policy makes of its outlook, or designs on its whole brief."""

import functools
import itertools
import math
from dataclasses import replace

import numpy as np

from analysis.chains.device import Bands, Device, Load, Matrix
from analysis.numerics.arrays import Floats, Ints
from netsim import limits
from netsim.engines.outlook import MAX_PRODUCT, distinct_rows, joint_chain, offers, outlooks
from netsim.errors import InputError
from netsim.model.node.harvester import FIXED_GAIN
from netsim.model.node.spec import NO_LOAD, NO_RESERVE, RANDOM_OFFSET
from netsim.model.policies.base import Brief, Outlook, Program
from netsim.model.sources import Source
from netsim.readers.messages import dotted
from netsim.scenario.resolve.context import need
from netsim.scenario.resolve.groups import Group
from netsim.scenario.scenario import Scenario

_EACH = 30  # nodes that get a design each; more share those of powers within some 10 %


def programs(scenario: Scenario, name: str) -> tuple[list[Program], Ints]:
    """A group's distinct programs, and which of them each node has."""
    group = scenario.groups[name]
    policy = group.settings.policy
    try:
        if not type(policy).steer:
            rows, which = outlooks(scenario, name)
            return [policy.program(Outlook(*map(float, row))) for row in rows], which
        couplings, which = distinct_rows(
            group.coupling * (not getattr(policy, "sleep_slots", None))
        )
        if len(couplings) > _EACH:
            rounded = np.exp(np.round(np.log(np.maximum(group.coupling, 1e-300)) * 5) / 5)
            couplings, which = distinct_rows(rounded * (group.coupling > 0))
        if len(couplings) > limits.CHAINS:
            raise ValueError(
                f"its nodes need {len(couplings):,} designs, and the limit is {limits.CHAINS}. "
                "Use fewer sources, or a policy with given sleeps"
            )
        return [policy.design(brief(scenario, name, row)) for row in couplings], which
    except ValueError as error:
        remedy = "" if type(policy).steer else " Use the default method."
        key = dotted(("nodes", name, "policy"))
        raise InputError(f"{scenario.origin}: {key}: {error}.{remedy}") from None


def brief(scenario: Scenario, name: str, coupling: Floats) -> Brief:
    """For a node of the group that has this row of `coupling`."""
    group = scenario.groups[name]
    sources = [scenario.sources[each] for each in group.settings.source]

    def outlook(heard: list[int]) -> Outlook:
        spec, count = group.spec, len(sources)
        if spec.harvester.tunes and spec.harvester.rectifier == FIXED_GAIN:
            spec = replace(
                spec, harvester=replace(spec.harvester, gain=int(group.curve[2 * heard[0]]))
            )
        names = [group.settings.source[j] for j in heard]
        settings = group.settings.model_copy(update={"source": names})
        one = replace(
            group, settings=settings, spec=spec, coupling=coupling[None, :count][:, heard]
        )
        return Outlook(*map(float, outlooks(replace(scenario, groups={name: one}), name)[0][0]))

    if group.spec.harvester.tunes:
        bands = tuple(outlook([j]) for j in range(len(sources)))
        seen = tuple(bool(need(s.start).argmax()) for s in sources) * all(s.seen for s in sources)
        return Brief(scenario.slots, bands[0], None, None, bands, seen)
    whole, log = outlook(list(range(len(sources)))), None
    if len(sources) == 1 and sources[0].transitions is None:
        good, gains, _ = offers(
            group, sources, coupling[None], np.arange(len(sources[0].good))[:, None]
        )
        ending = getattr(scenario.settings.sources[group.settings.source[0]], "at_end", None)
        runs = len(sources[0].good) - (ending == "dark")
        log = np.diff(sources[0].ends, prepend=0)[:runs], np.where(good, gains, -1.0)[0, :runs]
    found = devices(scenario, group, coupling[None])
    return Brief(scenario.slots, whole, found[0] if found else None, log, (whole,), ())


def devices(
    scenario: Scenario, group: Group, couplings: Floats, most: int = MAX_PRODUCT
) -> list[Device]:
    """For each row, the node as a chain with no sleeps yet; if `most` states hold its sources."""
    sources = [scenario.sources[name] for name in group.settings.source]
    if any(source.transitions is None for source in sources) or not (
        joint := joint_sources(sources, most)
    ):
        return []
    (states, start, schedule), store = joint, group.spec.store
    edges, leak, off_leak = map(tuple, group.bands[:, :3].astype(np.int64).T.tolist())
    build = functools.partial(
        Device,
        transitions=schedule[0][1],
        schedule=schedule if len(schedule) > 1 else (),
        start=tuple(start.tolist()),
        cost=group.spec.harvester.cost,
        capacity=store.capacity,
        initial=store.initial,
        leak=store.leak,
        stop_when_full=store.stop_when_full,
        load=_load(group),
        restart_level=store.restart_level or None,
        off_level=store.off_level,
        off_leak=store.off_leak if store.restart_level and store.off_leak != store.leak else None,
        boot_cost=store.boot_cost,
        bands=Bands(edges, leak, off_leak, tuple(group.bands[:, 3].tolist())) if edges else None,
    )
    return [
        build(
            good=tuple(good.tolist()),
            gains=tuple((gains * good).tolist()),
            trickle=tuple(trickle.tolist()) if store.restart_level else (),
        )
        for good, gains, trickle in zip(*offers(group, sources, couplings, states), strict=True)
    ]


def joint_sources(
    sources: list[Source], most: int
) -> tuple[Ints, Floats, tuple[tuple[int, Matrix], ...]] | None:
    """The states and start of the sources' product, and its cycle of (slots, transitions)."""
    cycles = [int(source.ends[-1]) for source in sources if source.matrix is None]
    cycle = math.lcm(*cycles)
    timed = [source.ends for source in sources if source.matrix is None] or [np.array([1])]
    if sum(len(ends) * (cycle // int(ends[-1])) for ends in timed) > limits.PHASES:
        return None
    ends = np.unique(
        np.concatenate([np.add.outer(np.arange(0, cycle, e[-1]), e).ravel() for e in timed])
    )
    schedule = []
    for begin, end in itertools.pairwise([0, *ends.tolist()]):
        phases = [np.searchsorted(s.ends, begin % s.ends[-1], "right") for s in sources]
        now = [
            replace(s, transitions=need(s.transitions)[[n]])
            for s, n in zip(sources, phases, strict=True)
        ]
        if (joint := joint_chain(now, most)) is None:
            return None
        schedule.append((end - begin, tuple(map(tuple, joint[1].tolist()))))
    return need(joint)[0], need(joint)[2], tuple(schedule)


def _load(group: Group) -> Load | None:
    spec = group.spec
    if spec.load.kind == NO_LOAD:
        return None
    return Load(
        cost=spec.radio.send_cost,
        period=spec.load.period,
        rate=getattr(group.settings.load, "rate", 1.0),
        offset=None if spec.load.offset == RANDOM_OFFSET else spec.load.offset,
        reserve=None if spec.load.reserve == NO_RESERVE else spec.load.reserve,
        queue=spec.load.queue,
        level=spec.load.level or None,
        charge=spec.radio.send_charge,
    )
