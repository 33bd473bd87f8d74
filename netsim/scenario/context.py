"""What the steps of resolving a scenario share: where it came from, and its slot."""

from dataclasses import dataclass, field
from fractions import Fraction
from pathlib import Path

import numpy as np

from netsim.errors import InputError
from netsim.model.randomness import generator, named_key
from netsim.scenario import limits, units
from netsim.scenario.messages import dotted

Key = tuple[str | int, ...]


@dataclass
class Context:
    origin: str
    folder: Path
    layout_seed: int
    slot: Fraction | None
    # For each source: whether the groups that hear it have rectifiers.
    listeners: dict[str, set[bool]]
    notes: list[str] = field(default_factory=list)
    inputs: dict[Key, Path] = field(default_factory=dict)

    def error(self, key: Key, message: str) -> InputError:
        return InputError(f"{self.origin}: {dotted(key)}: {message}")

    def file(self, key: Key, name: str) -> Path:
        """The path of an input file, which is noted so that results can keep a copy."""
        path = self.folder / name
        if not path.exists():
            path = self.folder / name.replace("\\", "/")
        self.inputs[key] = path
        return path

    def layout_rng(self, *names: str) -> np.random.Generator:
        return generator(named_key(self.layout_seed, *names))

    def slot_seconds(self, key: Key) -> Fraction:
        if self.slot is None:
            raise self.error(key, 'needs the length of a slot. Add slot = "100 ms" to [run].')
        return self.slot

    def slots(self, key: Key, given: float | str) -> int:
        """A number of slots, from a count or a time."""
        value, kind = units.parse(given)
        count = value / self.slot_seconds(key) if kind == "time" else value
        if count.denominator != 1:
            raise self.error(
                key, f"{given!r} is {float(count):.6g} slots. Make it a whole number of slots."
            )
        if count > limits.SLOTS:
            raise self.error(key, f"{given!r} is over the limit of {limits.SLOTS:.0e} slots.")
        return int(count)
