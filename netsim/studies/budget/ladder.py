"""The settings that a budget can solve for, each as a ladder of whole steps.

A higher step is meant to be safer: a longer period, a lower rate, more energy.
"""

import math
from dataclasses import dataclass
from typing import Any

from netsim.errors import InputError, suggest
from netsim.model.node.spec import BERNOULLI, NO_LOAD, NO_RESERVE, PERIODIC, Spec
from netsim.readers.messages import dotted
from netsim.scenario.scenario import Scenario

TABLES = {
    "period": "load",
    "rate": "load",
    "reserve": "load",
    "capacity": "battery",
    "initial": "battery",
}
_PER_DECADE = 9000  # rates have four digits


def _held(spec: Spec, setting: str) -> int:
    return int(getattr(spec.load if TABLES.get(setting) == "load" else spec.store, setting))


@dataclass(frozen=True)
class Knob:
    """Setting `name` of `groups`, which take one value together."""

    scenario: Scenario
    name: str
    groups: tuple[str, ...]

    @property
    def _specs(self) -> list[Spec]:
        return [self.scenario.groups[name].spec for name in self.groups]

    def _starts_full(self, name: str) -> bool:
        spec = self.scenario.groups[name].spec
        return spec.store.initial == spec.store.capacity

    @property
    def steps(self) -> range:
        specs = self._specs
        if self.name == "period":
            return range(1, self.scenario.slots + 1)
        if self.name == "rate":
            return range(13 * _PER_DECADE)
        if self.name == "initial":
            return range(1, min(spec.store.capacity for spec in specs) + 1)
        if self.name == "reserve":  # a higher one would keep the node from ever sending
            return range(
                max(min(spec.store.capacity - spec.radio.send_cost for spec in specs), 0) + 1
            )
        least = max(map(self._least_capacity, self.groups))
        return range(least, 1024 * max(spec.store.capacity for spec in specs) + 1)

    def _least_capacity(self, name: str) -> int:
        """A battery must hold every level that does not shrink with it."""
        group = self.scenario.groups[name]
        battery, sender = group.settings.battery, group.settings.load or group.settings.radio
        written = {
            "initial": "100 %" if self._starts_full(name) else battery.initial,
            "restart_level": battery.restart_level,
            "reserve": sender and sender.reserve,
        }
        fixed = [_held(group.spec, key) for key, text in written.items() if "%" not in str(text)]
        return max([1, *fixed])

    @property
    def now(self) -> int:
        """The step nearest to the scenario's own value."""
        if self.name == "rate":
            rate = max(
                getattr(self.scenario.groups[self.groups[0]].settings.load, "rate", 1), 1e-12
            )
            decade = math.floor(-math.log10(rate))
            step = decade * _PER_DECADE + round(10_000 * (1 - rate * 10**decade))
        else:
            step = _held(self._specs[0], self.name)
        return min(max(step, self.steps.start), self.steps[-1])

    def value(self, step: int) -> float:
        """A step's value: in slots, as a chance, or in the scenario's unit of energy."""
        if self.name == "rate":
            decade, rest = divmod(step, _PER_DECADE)
            return float(f"{10_000 - rest}e{-4 - decade}")
        written = self.written(step)
        return self.scenario.scale.energy(step) if isinstance(written, str) else written

    def written(self, step: int) -> float | str:
        if self.name in ("period", "rate"):
            return step if self.name == "period" else self.value(step)
        return self.scenario.scale.written(step)

    def key(self, group: str) -> str:
        return dotted(("nodes", group, TABLES[self.name], self.name))

    def at(self, step: int) -> Scenario:
        """The scenario at a step. A battery that started full still does."""
        changes: dict[str, Any] = {self.key(group): self.written(step) for group in self.groups}
        if self.name == "capacity":
            changes |= {
                dotted(("nodes", g, "battery", "initial")): "100 %"
                for g in self.groups
                if self._starts_full(g)
            }
        return self.scenario.with_changes(changes)

    @property
    def grounds(self) -> str | None:
        """Why a node's risk cannot rise with the step, where that can be proved."""
        specs = self._specs
        if self.name in ("period", "reserve") or any(
            spec.load.reserve != NO_RESERVE for spec in specs
        ):
            return None
        if self.name == "capacity" and any(spec.store.stop_when_full for spec in specs):
            return None
        return "without a reserve, the better-off node is at or above the other on every path"


def choose_knob(scenario: Scenario, solve: str | None, groups: list[str]) -> Knob:
    """The knob of those of `groups` that have the setting."""
    loads = {name: scenario.groups[name].spec.load.kind for name in groups}
    if solve is None:
        defaults = {PERIODIC: "period", BERNOULLI: "rate"}
        solve = next((name for kind, name in defaults.items() if kind in loads.values()), None)
    if solve is None:
        raise InputError(
            f"{scenario.origin}: no load to solve for. "
            "Add one, or give --solve capacity or initial."
        )
    if solve not in TABLES:
        raise InputError(f"solve: {solve!r} is not known. {suggest(solve, TABLES)}")
    every = (NO_LOAD, PERIODIC, BERNOULLI)
    kinds = {"period": (PERIODIC,), "rate": (BERNOULLI,), "reserve": (PERIODIC, BERNOULLI)}.get(
        solve, every
    )
    if not (having := tuple(name for name in groups if loads[name] in kinds)):
        need = {"period": "a periodic load", "rate": "a bernoulli load"}.get(solve, "a load")
        raise InputError(
            f"{scenario.origin}: solving for {solve} needs {need}. "
            "Add one, or solve for another key."
        )
    return Knob(scenario, solve, having)
