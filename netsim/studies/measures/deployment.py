"""What a simulation says of a whole deployment: its lifetime, its traffic, and each place."""

from typing import Any, cast

import numpy as np
import pandas as pd
from scipy import special

from netsim.engines.collector import node_labels
from netsim.engines.simulation import Sample
from netsim.model.network.traffic import longest_latency
from netsim.results.result import NodeName, interval, records
from netsim.results.run import Network, Relay, Traffic
from netsim.studies.measures.nodes import members
from netsim.studies.measures.quantities import Tally, event_tallies

DROPS = ("queue", "energy", "dead", "no_route", "link", "collision")
DRAINS = {
    "energy_sent": "sending",
    "energy_received": "receiving",
    "energy_failed": "failed harvests",
    "energy_leaked": "leak",
}
PERCENTILES = (50, 90, 95, 99)
BOTTLENECKS = 5


def milestones(sample: Sample) -> pd.DataFrame:
    """For each replication, the slots to the first death, to half dead and to partition."""
    nodes = np.concatenate(list(members(sample.scenario).values()))
    never = np.iinfo(np.int64).max

    def ranked(column: str, rank: int) -> Any:
        times = sample.grid(column, nodes)
        times[times < 0] = never
        picked = times.min(axis=1) if rank == 0 else np.partition(times, rank, axis=1)[:, rank]
        return pd.arrays.IntegerArray(picked, picked == never)

    table = {
        "replication": sample.grid("replication", 0),
        "slots_to_first_death": ranked("slots_to_empty", 0),
    }
    if "slots_run" not in sample.nodes:
        table["slots_to_half_dead"] = ranked("slots_to_empty", (len(nodes) - 1) // 2)
        if sample.parents is not None:
            table["slots_to_partition"] = ranked("slots_to_cut_off", 0)
    return pd.DataFrame(table)


def lifetime_tallies(table: pd.DataFrame, slots: int) -> dict[str, Tally]:
    found: dict[str, Tally] = {}
    for column in table.columns[1:]:
        times = table[column].to_numpy(dtype=np.int64, na_value=-1)[:, None]
        found |= event_tallies(column.removeprefix("slots_to_"), times, slots)
    return found


def traffic_tallies(sample: Sample) -> dict[str, Tally]:
    """Counts are for the whole network, in one replication."""

    def total(column: str) -> Any:
        return sample.grid(column).sum(axis=1)

    created, delivered = total("packets_created"), total("packets_delivered")
    counts = [
        "packets_created",
        "packets_delivered",
        *(f"dropped_{d}" for d in DROPS),
        "packets_queued",
    ]
    network, links = sample.scenario.settings.network, sample.scenario.links
    assert network is not None and links is not None
    most = dict.fromkeys(counts, float(created.max()))
    most["dropped_link"] *= bool((links.delivery < 1).any())
    most["dropped_collision"] *= network.access.kind == "aloha"
    room = sum(group.count * group.spec.load.queue for group in sample.scenario.groups.values())
    most["packets_queued"] = min(room, created.max())
    return {
        "delivery_ratio": Tally("chance", delivered, created),
        "data_yield": Tally("chance", delivered, created + total("packets_missed")),
        "mean_latency_slots": Tally("ratio", total("latency_slots"), delivered),
    } | {
        name: Tally("average", total(name), np.ones(len(created)), (0, most[name]))
        for name in counts
    }


def network_summary(sample: Sample, places: pd.DataFrame) -> Network:
    counted = np.cumsum(sample.latency)
    bins = np.searchsorted(counted, np.array(PERCENTILES) / 100 * counted[-1])
    relays = places.query("packets_relayed > 0 and not sink").nlargest(
        BOTTLENECKS, "packets_relayed"
    )
    links = sample.scenario.links
    traffic = {name: interval(t.estimate()) for name, t in traffic_tallies(sample).items()}
    return Network(
        links=len(links.neighbours) // 2 if links else 0,
        max_hops=places["hops"].max(),
        **cast(Traffic, traffic),
        latency_slots={
            f"p{share}": longest_latency(int(at)) if counted[-1] else None
            for share, at in zip(PERCENTILES, bins, strict=True)
        },
        no_route=records(NodeName, places[places["hops"].isna()]),
        bottlenecks=records(Relay, relays),
    )


def by_node(sample: Sample) -> pd.DataFrame:
    """A row for each node: its place and route, its risk, and its means over the replications."""
    groups = sample.scenario.groups.values()
    n = sample.replications
    table = node_labels(sample.scenario).astype(str)
    points = [g.places.points if g.places else np.full((g.count, 3), np.nan) for g in groups]
    table[["x", "y", "z"]] = np.concatenate(points)
    if sample.parents is not None:
        table[["sink", "hops"]] = sample.nodes[["sink", "hops"]].iloc[: len(table)]
        for name in ("group", "node"):
            table[f"next_{name}"] = np.where(
                sample.parents >= 0, table[name].to_numpy()[sample.parents], ""
            )
    times = sample.grid("slots_to_empty")
    deaths = (times >= 0).sum(axis=0)
    table["p_empty"] = deaths / n
    table["p_empty_low"] = np.where(
        deaths > 0, special.betaincinv(deaths.clip(1), n - deaths + 1, 0.025), 0
    )
    table["p_empty_high"] = np.where(
        deaths < n, special.betaincinv(deaths + 1, (n - deaths).clip(1), 0.975), 1
    )
    table["mean_slots_to_empty"] = np.maximum(times, 0).sum(axis=0) / np.where(
        deaths, deaths, np.nan
    )
    for column in sample.nodes.filter(regex="^(energy_|packets_|dropped_|final_level|outages)"):
        table[column] = sample.grid(column).mean(axis=0)
    if "slots_down" in sample.nodes:
        restarts = np.repeat(
            [g.spec.store.restart_level > 0 for g in groups], [g.count for g in groups]
        )
        up = 1 - sample.grid("slots_down").sum(axis=0) / sample.slots_run.sum()
        table["availability"] = np.where(restarts, up, np.nan)
    drains = table[list(DRAINS)]
    table["main_drain"] = drains.idxmax(axis=1).map(DRAINS).where(drains.any(axis=1), "")
    return table
