"""Faults that show only when tables are held against each other."""

from collections.abc import Mapping

from netsim import limits
from netsim.errors import suggest
from netsim.model.network.routes import Links
from netsim.model.sources import Source
from netsim.scenario.resolve.context import Context, Key
from netsim.scenario.resolve.groups import Group


def references(context: Context) -> None:
    """Each group names sources that exist, and that it can hear."""
    sources = context.settings.sources
    for group, nodes in context.settings.nodes.items():
        key = ("nodes", group, "source")
        for name in nodes.source:
            if name not in sources:
                raise context.error(key, f"there is no [sources.{name}]. {suggest(name, sources)}")
            if lack := sources[name].lacks(for_rectifier=nodes.harvest.rectifier is not None):
                raise context.error(("sources", name), lack)
        if len(set(nodes.source)) < len(nodes.source):
            raise context.error(key, "a source is named twice. Name each once.")
        if len(nodes.source) > 1 and not nodes.harvest.rectifier:
            raise context.error(
                key, "only powers can be added. Hear one source, or give harvest a rectifier."
            )


def horizons(context: Context, slots: int, sources: Mapping[str, Source]) -> None:
    for name, nodes in context.settings.nodes.items():
        horizon = getattr(nodes.policy, "horizon", None)
        if horizon and (slots > horizon or all(sources[each].seen for each in nodes.source)):
            raise context.error(
                ("nodes", name, "policy", "horizon"),
                f"this policy plans for {horizon} slots of a source that it has not yet seen. Use "
                f'run.slots <= {horizon} and start = "stationary", or the policy "bayes".',
            )


def ledgers(
    context: Context,
    slots: int,
    sources: Mapping[str, Source],
    groups: Mapping[str, Group],
    finest: Key,
) -> None:
    """Refuse energies whose sums would not fit in 64 bits."""
    for group in groups.values():
        store, harvester, radio = group.spec.store, group.spec.harvester, group.spec.radio
        peaks = [sources[name].power.max() for name in group.settings.source]
        gain = harvester.gain or float((group.coupling @ peaks).max()) * harvester.quanta_per_watt
        costs = (radio.send_cost, radio.forward_cost, radio.receive_cost)
        most = max(slots * max(gain, harvester.cost + store.leak), *costs)
        if store.capacity + most > limits.QUANTA:
            raise context.error(
                finest,
                f"the energies span too many digits: a node would count over {limits.QUANTA:.1e} "
                "quanta. Round this value, set run.quantum, or shorten the run.",
            )


def packets(
    context: Context,
    groups: Mapping[str, Group],
    links: Links | None,
    quanta: Mapping[str, Mapping[str, int]],
) -> None:
    """Every node that may send has a price for it, and the queues fit in memory."""
    first = 0
    for name, group in groups.items():
        load = group.settings.load
        relays = links is not None and not links.sink[first : first + group.count].all()
        first += group.count
        if "send_cost" not in quanta[name] and (load or relays):
            raise context.error(
                ("nodes", name, "load", "cost") if load else ("nodes", name, "radio"),
                "missing, so a packet has no price. "
                "Give the load a cost, or add radio = { send_cost = ... }.",
            )
    if links and first * max(group.spec.load.queue for group in groups.values()) > limits.QUEUED:
        raise context.error(
            ("nodes",), f"nodes times queue is over the limit of {limits.QUEUED:,}."
        )
