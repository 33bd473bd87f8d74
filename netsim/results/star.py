"""What a result says of a star. In a computed result, an interval is a range."""

from typing import NotRequired, TypedDict

from netsim.results.result import NodeName, Sampled


class Delivery(TypedDict):
    """`losses` are shares of the packets due, by cause."""

    nodes: int
    delivery_ratio: Sampled
    data_yield: Sampled
    losses: dict[str, Sampled]


class WorstNode(NodeName):
    data_yield: Sampled


class Star(Delivery):
    """`worst_in_a_run` is the mean, over the replications, of the lowest `data_yield` in each."""

    by_spreading_factor: dict[str, Delivery]
    worst_node: WorstNode
    worst_in_a_run: NotRequired[float]
