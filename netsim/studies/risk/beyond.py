"""What a node's chain says beyond the risk of one run: with no end, and by its level."""

from dataclasses import replace

import numpy as np
import pandas as pd

from analysis.numerics.effort import Effort
from analysis.solvers.exact import outcomes
from analysis.solvers.question import Answer
from netsim.scenario.scenario import Scenario
from netsim.studies.risk.chains import ONE_RUN, Chains, ask, solve
from netsim.studies.risk.checking import SIMULATED
from netsim.studies.risk.families import FEW
from netsim.studies.risk.reduction.node_classes import NodeClass


def eventually(scenario: Scenario, alike: NodeClass, chains: int, effort: Effort) -> Answer:
    """With no end. With many chains, or several under a schedule, only if it is exact."""
    dear = chains > (1 if alike.device.schedule else 8)
    effort = replace(effort, among=chains, projection=0.0 if dear else effort.projection)
    found = solve(ask(scenario, alike.device, effort, slots=None, warm_up=0))
    return Answer("unavailable") if found.precision == "unavailable" else found


def by_initial(alike: NodeClass, slots: int | None) -> pd.DataFrame:
    """The exact quantities from each initial level, in quanta; or `TooLarge`."""
    return outcomes.by_initial(alike.device, slots).reset_index()


def final_levels(scenario: Scenario, chains: Chains, effort: Effort) -> dict[int, pd.DataFrame]:
    """The level at the end, in the scenario's unit, for the few chains most at risk."""
    classes, answers = chains.classes, chains.answers
    alone = [
        n
        for n, alike in enumerate(classes)
        if answers[n].method not in (ONE_RUN, SIMULATED, "")
        and not (alike.conditional or alike.bracket)
    ]
    found, effort = {}, effort.capped(exact=5e8, physical=5e8, projection=0.1)
    for number in sorted(alone, key=lambda n: -answers[n].risk[1])[
        : 4 if len(classes) <= FEW else 1
    ]:
        question = ask(scenario, classes[number].device, effort, wanted=("levels",))
        if (table := solve(question).levels) is not None:
            found[number] = table = table.assign(level=scenario.scale.energy(table["level"]))
            if (farads := scenario.groups[classes[number].group].capacitance) > 0:
                table["voltage"] = np.sqrt(2 * table["level"] / farads)
    return found
