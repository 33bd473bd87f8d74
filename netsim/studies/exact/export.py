"""A node's chain, for other tools."""

from analysis.chains.device import TooLarge
from analysis.chains.matrix import LabelledChain, labelled_chain
from netsim.errors import InputError, suggest
from netsim.scenario.scenario import ScenarioLike, load
from netsim.studies.exact.devices import find_chains, nothing_exact
from netsim.studies.measures.nodes import find_nodes


def export(scenario: ScenarioLike, *, node: str | None = None) -> LabelledChain:
    """The chain of `node` (an id, or "group:id"), which is needed only if the nodes differ.

    Its `states` table has each level in quanta, and as `energy` in the scenario's units.
    """
    scenario = load(scenario)
    kins, skipped = find_chains(scenario)
    if not kins:
        raise nothing_exact(scenario, skipped)
    names = [
        f"{kin.group}:{kin.node.split(' and ')[0] or scenario.groups[kin.group].ids[0]}"
        for kin in kins
    ]
    if node is not None:
        numbers = find_nodes(scenario, [node], "node")
        kins = [kin for kin in kins if set(numbers) & set(kin.nodes.tolist())]
    if len({kin.device for kin in kins}) != 1:
        problem = "its nodes have different chains" if kins else f"node {node!r} has no exact chain"
        raise InputError(
            f"{scenario.origin}: {problem}. Name one with --node. {suggest('', names)}"
        )
    try:
        chain = labelled_chain(kins[0].device)
    except TooLarge as error:
        raise InputError(
            f"{scenario.origin}: the chain is too large to export: {error}. "
            "Set a coarser run.quantum."
        ) from None
    chain.states.insert(1, "energy", scenario.scale.energy(chain.states["level"]))
    return chain
