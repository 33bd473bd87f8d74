"""The keys of a group's `battery`."""

from typing import Literal, Self

from pydantic import model_validator

from netsim.model.settings import BadKey, Chance, Settings
from netsim.readers.units import Flow, Level, Store, Voltage


class Battery(Settings):
    capacity: Store
    """The most that it holds."""
    initial: Level = "100 %"
    """Its level at the start."""
    leak: Flow = 0
    """Taken in every slot."""
    voltage: Voltage | None = None
    """Turns charges and currents into energies."""
    when_full: Literal["spill", "stop"] = "spill"
    """Lose the excess and go on, or stop for good."""
    when_empty: Literal["stop", "restart"] = "stop"
    """Stop for good, or charge passively and return."""
    restart_level: Level | None = None
    """The level at which a dead node returns, if it restarts."""
    cold_start_efficiency: Chance | None = None
    """The share of the harvest that a dead node collects."""

    @model_validator(mode="after")
    def _restartable(self) -> Self:
        restart = self.when_empty == "restart"
        for key in ("restart_level", "cold_start_efficiency") if restart else ():
            if getattr(self, key) is None:
                raise BadKey(key, 'missing. when_empty = "restart" needs it.')
        if restart and self.when_full == "stop":
            raise BadKey("when_full", 'a node that restarts cannot stop when full. Use "spill".')
        return self
