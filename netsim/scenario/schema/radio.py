"""The keys of a group's `radio`."""

from typing import Annotated, Any, Literal, Self

from pydantic import BeforeValidator, Field, model_validator

from netsim import limits
from netsim.model.settings import WHOLE, BadKey, Settings
from netsim.readers.units import Energy, Level

Queue = Annotated[int, Field(ge=1, le=limits.QUEUE), WHOLE]


def _lower(value: Any) -> Any:
    return value.lower() if isinstance(value, str) else value


class Radio(Settings):
    """What packets cost. A load without a cost of its own uses this too."""

    preset: Annotated[Literal["at86rf231", "cc2420"], BeforeValidator(_lower)] | None = None
    """A transceiver, run at the battery's voltage or else at 3 V."""
    packet_bytes: Annotated[int, Field(ge=1, le=10**6), WHOLE] | None = None
    """The bytes on the air, headers included. A preset needs it."""
    send_cost: Energy | None = None
    """The energy to send or forward a packet. By default the preset's, or the load's cost."""
    receive_cost: Energy | None = None
    """The energy to receive a packet. By default the preset's, or the same as to send."""
    reserve: Level | None = None
    """As in a load, for a node that has none."""
    queue: Queue | None = None
    """As in a load, for a node that has none."""

    @model_validator(mode="after")
    def _sized(self) -> Self:
        if (self.preset is None) != (self.packet_bytes is None):
            missing = "preset" if self.preset is None else "packet_bytes"
            raise BadKey(missing, "missing. A preset and packet_bytes go together.")
        return self
