"""One point of a sweep: its estimates, its exact values, and what pairing needs."""

import io
import json
import math
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from analysis.numerics.arrays import Floats
from analysis.statistics import estimators
from analysis.statistics.estimators import Estimate
from netsim import limits
from netsim.engines.simulation import Execution, Sample, simulate
from netsim.errors import InputError, suggest
from netsim.results.sweep import EVERYONE
from netsim.scenario.scenario import Scenario
from netsim.studies.exact import solver
from netsim.studies.exact.devices import find_chains
from netsim.studies.exact.study import for_group
from netsim.studies.measures import deployment
from netsim.studies.measures.nodes import independent, members
from netsim.studies.measures.quantities import Tally, tallies
from netsim.studies.notes import policy_notes

EXACT_SHARE = 20  # a point's chains get this fraction of the usual limits, as there are many points


class Precision(NamedTuple):
    """Add replications until each interval of `quantity` is within ± `width`."""

    quantity: str
    width: float
    relative: bool
    most_replications: int

    def shortfall(self, estimate: Estimate) -> float:
        """The interval's half-width over the one that is wanted."""
        half = (estimate.high - estimate.low) / 2
        wanted = self.width * (abs(estimate.mean) if self.relative else 1)
        if half == 0:
            return 0.0
        return half / wanted if wanted > 0 and half > 0 else math.inf


@dataclass(frozen=True)
class Point:
    """`units[i]` is (2, replications): the sums and counts behind `rows[i]`."""

    rows: list[dict[str, Any]]
    units: Floats
    notes: list[str]

    def to_bytes(self) -> bytes:
        buffer = io.BytesIO()
        np.savez_compressed(
            buffer, units=self.units, text=np.array(json.dumps([self.rows, self.notes]))
        )
        return buffer.getvalue()

    @classmethod
    def from_bytes(cls, content: bytes) -> "Point":
        with np.load(io.BytesIO(content)) as arrays:
            rows, notes = json.loads(str(arrays["text"]))
            return cls(rows, arrays["units"], notes)

    def minus(self, other: "Point") -> dict[tuple[str, str], Estimate]:
        """The paired differences, over the replications that both have."""
        theirs = {(row["group"], row["quantity"]): at for at, row in enumerate(other.rows)}
        shared = min(self.units.shape[-1], other.units.shape[-1])
        found = {}
        for row, units in zip(self.rows, self.units, strict=True):
            if (key := (row["group"], row["quantity"])) in theirs:
                pair = (units[:, :shared], other.units[theirs[key], :, :shared])
                found[key] = estimators.paired_difference(*pair, chances=row["chance"])
        return found


def _measures(sample: Sample) -> dict[tuple[str, str], tuple[Estimate, Tally]]:
    scenario = sample.scenario
    found: dict[tuple[str, str], tuple[Estimate, Tally]] = {}
    for group, nodes in members(scenario).items():
        apart = independent(scenario, group) and len(nodes) > 1
        found |= {
            (group, name): (t.estimate(apart), t.by_replication())
            for name, t in tallies(sample, group, nodes).items()
        }
    whole = (
        deployment.lifetime_tallies(deployment.milestones(sample), scenario.slots)
        if scenario.node_count > 1
        else {}
    )
    whole |= deployment.traffic_tallies(sample) if scenario.links else {}
    return found | {
        (EVERYONE, name): (t.estimate(), t.by_replication()) for name, t in whole.items()
    }


def check_quantity(scenario: Scenario, quantity: str) -> None:
    """Refuse a quantity that the scenario does not report, on the evidence of a run of one slot."""
    sample = simulate(replace(scenario, slots=1), Execution(workers=1), range(1))
    if quantity not in (known := dict.fromkeys(name for _, name in _measures(sample))):
        raise InputError(f"quantity: this scenario has no {quantity!r}. {suggest(quantity, known)}")


def evaluate(scenario: Scenario, how: Execution, precision: Precision | None) -> Point:
    count = scenario.replications
    notes = [*scenario.notes, *policy_notes(scenario)]
    while True:
        measures = _measures(simulate(scenario, how, range(count)))
        if precision is None:
            break
        most = min(precision.most_replications, limits.ROWS // scenario.node_count)
        gaps = [
            precision.shortfall(e)
            for (_, name), (e, _) in measures.items()
            if name == precision.quantity
        ]
        if max(gaps, default=0) <= 1:
            break
        if count >= most:
            notes.append(f"Some points did not reach the precision in {count:,} replications.")
            break
        count = min(math.ceil(count * min(max(1.15 * min(max(gaps), 9) ** 2, 1.5), 16)), most)
    exact = _exact_values(scenario)
    rows = [
        {"group": group, "quantity": name, **{k: float(v) for k, v in estimate._asdict().items()}}
        | {
            "exact": exact.get((group, name), math.nan),
            "replications": count,
            "chance": tally.kind == "chance",
        }
        for (group, name), (estimate, tally) in measures.items()
    ]
    return Point(
        rows, np.array([(tally.sums, tally.counts) for _, tally in measures.values()]), notes
    )


def _exact_values(scenario: Scenario) -> dict[tuple[str, str], float]:
    kins = [kin for kin in find_chains(scenario)[0] if not kin.conditional]
    sizes = members(scenario)
    kins = [
        k
        for k in kins
        if sum(len(o.nodes) for o in kins if o.group == k.group) == len(sizes[k.group])
    ]
    answers = [
        solver.at_horizon(k.device, scenario.slots, max(len(kins), EXACT_SHARE), settle_for="exact")
        for k in kins
    ]
    found: dict[tuple[str, str], float] = {}
    for group in dict.fromkeys(kin.group for kin in kins):
        answer = for_group(scenario, group, kins, answers)
        if answer and answer.precision == "exact":
            found |= {(group, name): float(value) for name, value in answer.values.items()}
    return found
