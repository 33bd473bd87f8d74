"""What the stages share: the scenario's settings, where they came from, and the notes so far."""

from dataclasses import dataclass, field
from fractions import Fraction
from functools import cached_property
from pathlib import Path

import numpy as np

from netsim import limits
from netsim.errors import InputError
from netsim.model.randomness import generator, named_key
from netsim.readers import units
from netsim.readers.messages import dotted
from netsim.scenario.schema.file import ScenarioFile

Key = tuple[str | int, ...]


@dataclass
class Context:
    origin: str
    folder: Path
    settings: ScenarioFile
    notes: list[str] = field(default_factory=list)
    inputs: dict[Key, Path] = field(default_factory=dict)

    @cached_property
    def slot(self) -> Fraction | None:
        slot = self.settings.run.slot
        return units.parse(slot).value if slot else None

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
        run = self.settings.run
        return generator(
            named_key(run.seed if run.layout_seed is None else run.layout_seed, *names)
        )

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

    def offset(self, key: Key, given: int | str) -> int | None:
        """A number of slots from 0, or None for "random"."""
        if given == "random":
            return None
        try:
            units.checked(given, ("number", "time"), "")
        except ValueError:
            raise self.error(
                key, f'is {given!r}. Give slots (0 or more), a time or "random".'
            ) from None
        return self.slots(key, given)
