"""Run a scenario's replications on either engine, into tables."""

import threading
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from netsim.engines.batch import Batch
from netsim.engines.plan import Plan, make_plan
from netsim.engines.workers import Progress, play_all
from netsim.errors import InputError, suggest
from netsim.scenario import limits
from netsim.scenario.scenario import Scenario

ENGINES = ("auto", "simpy", "compiled")
TIMES = ("slots_to_empty", "slots_to_full")
ENERGIES = (
    "energy_harvested",
    "energy_failed",
    "energy_leaked",
    "energy_sent",
    "energy_received",
    "energy_spilled",
)
PACKETS = (
    "packets_created",
    "packets_sent",
    "packets_delivered",
    "packets_queued",
    "dropped_queue",
    "dropped_energy",
    "dropped_dead",
)


@dataclass(frozen=True)
class Execution:
    """Where and how a simulation runs. None of it changes a result."""

    engine: str = "auto"
    workers: int | None = None
    progress: Progress | None = None

    def engine_for(self, scenario: Scenario) -> str:
        own = bool(scenario.own_policies or scenario.own_sources)
        if self.engine not in ENGINES:
            raise InputError(
                f"engine: {self.engine!r} is not known. {suggest(self.engine, ENGINES)}"
            )
        if self.workers is not None and not 1 <= self.workers <= limits.WORKERS:
            raise InputError(f"workers: is {self.workers}. Give 1 to {limits.WORKERS}.")
        if own and self.engine == "compiled":
            raise InputError(
                "The compiled engine cannot run your Python objects. Use engine='auto'."
            )
        return "simpy" if own or self.engine == "simpy" else "compiled"


@dataclass(frozen=True)
class Sample:
    """The raw outcome. `nodes` is ordered by replication, and then as the scenario's nodes are."""

    scenario: Scenario
    engine: str
    nodes: pd.DataFrame
    levels: pd.DataFrame

    @property
    def replications(self) -> int:
        return len(self.nodes) // self.scenario.node_count

    def grid(self, column: str, members: Any = slice(None)) -> Any:
        """A column as (replications, members). Times that are blank are -1."""
        series = self.nodes[column]
        blanks = isinstance(series.dtype, pd.Int64Dtype)
        values = series.to_numpy(dtype=np.int64, na_value=-1) if blanks else series.to_numpy()
        return values.reshape(self.replications, -1)[:, members]


def check_size(scenario: Scenario, engine: str, replications: int) -> None:
    rows = scenario.node_count * replications
    size = f"{scenario.origin}: run: {scenario.node_count:,} nodes x {replications:,} replications"
    if rows > limits.ROWS:
        raise InputError(f"{size} is over the limit of {limits.ROWS:,} rows. Use fewer of either.")
    if rows * scenario.slots > limits.NODE_SLOTS[engine]:
        raise InputError(
            f"{size} x {scenario.slots:,} slots is over the {engine} engine's limit of "
            f"{limits.NODE_SLOTS[engine]:.0e} node-slots. Shorten the run, or use `netsim exact`."
        )


def simulate(
    scenario: Scenario,
    how: Execution,
    replications: range | None = None,
    watch: Sequence[int] = (),
) -> Sample:
    replications = replications or range(scenario.replications)
    engine = how.engine_for(scenario)
    check_size(scenario, engine, len(replications))
    plan = make_plan(scenario, watch)
    rows = range(replications.start * plan.nodes, replications.stop * plan.nodes)
    tables = _Tables(scenario, plan, rows)
    play_all(plan, engine, rows, how.workers, tables.collect, how.progress or (lambda done: None))
    labels = node_labels(scenario)
    return Sample(scenario, engine, tables.nodes(labels), tables.levels(labels.iloc[list(watch)]))


def node_labels(scenario: Scenario) -> pd.DataFrame:
    """The `group` and `node` of each of the scenario's nodes."""
    groups = scenario.groups
    numbers = np.repeat(np.arange(len(groups)), [group.count for group in groups.values()])
    codes, ids = pd.factorize(pd.Index([i for g in groups.values() for i in g.ids]))
    return pd.DataFrame(
        {
            "group": pd.Categorical.from_codes(numbers, list(groups)),
            "node": pd.Categorical.from_codes(codes, ids),
        }
    )


class _Tables:
    """Columns that batches are copied into as they finish."""

    def __init__(self, scenario: Scenario, plan: Plan, rows: range) -> None:
        self.scenario, self.plan, self.rows = scenario, plan, rows
        specs = plan.world.specs
        self.energies = ["level", *ENERGIES]
        counts = [*TIMES, *PACKETS]
        if specs["reward_slots"].any():
            self.energies.append("discounted_reward")
        if specs["restart_level"].any():
            counts += ["outages", "slots_down"]
        self.columns: dict[str, Any] = {name: np.zeros(len(rows)) for name in self.energies}
        self.columns |= {name: np.zeros(len(rows), dtype=np.int64) for name in counts}
        self.watched = np.full((plan.watched, plan.samples), -1)
        self.lock = threading.Lock()

    def collect(self, batch: Batch) -> None:
        at = batch.first - self.rows.start
        for name, column in self.columns.items():
            if batch.nodes[name].any():  # pages of zeros that are never written take no memory
                values = batch.nodes[name]
                column[at : at + len(values)] = (
                    self._energy(values) if name in self.energies else values
                )
        with self.lock:
            if len(batch.levels):
                np.maximum(self.watched, batch.levels, out=self.watched)

    def _energy(self, quanta: Any) -> Any:
        quantum = self.scenario.scale.quantum
        return quanta * float(quantum.numerator) / float(quantum.denominator)

    def nodes(self, labels: pd.DataFrame) -> pd.DataFrame:
        n, world, columns = self.plan.nodes, self.plan.world, self.columns
        replications = np.arange(self.rows.start // n, self.rows.stop // n)
        table: dict[str, Any] = {"replication": np.repeat(replications, n)}
        for name, label in labels.items():
            codes = np.tile(label.cat.codes, len(replications))
            table[name] = pd.Categorical.from_codes(codes, dtype=label.dtype)
        specs = world.specs[["initial", "reward_slots"]][world.members["group"]]
        table["initial_level"] = np.tile(self._energy(specs["initial"]), len(replications))
        table["final_level"] = columns.pop("level")
        for name in TIMES:
            times = columns.pop(name)
            table[name] = pd.arrays.IntegerArray(times, times < 0)
        if "discounted_reward" in columns:
            columns["discounted_reward"].reshape(-1, n)[:, specs["reward_slots"] == 0] = np.nan
        return pd.DataFrame(table | columns, copy=False)

    def levels(self, labels: pd.DataFrame) -> pd.DataFrame:
        world, samples = self.plan.world, self.plan.samples
        slots = np.minimum(np.arange(samples) * world.stride, world.slots)
        table = pd.DataFrame(
            {
                "group": np.repeat(labels["group"].to_numpy(dtype=object), samples),
                "node": np.repeat(labels["node"].to_numpy(dtype=object), samples),
                "slot": np.tile(slots, len(labels)),
                "level": self._energy(self.watched.ravel()),
            }
        )
        return table[table["level"] >= 0].reset_index(drop=True)
