"""The keys of a `[sources.NAME]` table."""

from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from netsim.model.settings import BadKey, Chance, Settings
from netsim.scenario.place_schema import Position
from netsim.scenario.radio_schema import PathLoss
from netsim.scenario.units import Frequency, Power


class Switching(Settings):
    p: Chance | None = None
    """The chance that a good slot is followed by a bad one."""
    q: Chance | None = None
    """The chance that a bad slot is followed by a good one."""
    good_fraction: Annotated[float, Field(gt=0, le=1)] | None = None
    """The share of good slots, in place of `p`."""
    mean_bad_slots: Annotated[float, Field(ge=1)] | None = None
    """The mean length of a bad spell, in place of `q`."""

    @model_validator(mode="after")
    def _one_way(self) -> Self:
        self.one_of("p", "good_fraction")
        self.one_of("q", "mean_bad_slots")
        if self.good_fraction is not None:
            q = self.chances[1]
            if q == 0:
                raise BadKey("good_fraction", "does not fix p when q is 0. Give p.")
            if self.good_fraction < q / (1 + q) - 1e-12:
                raise BadKey(
                    "good_fraction",
                    f"{self.good_fraction} would need good spells shorter than one slot. "
                    f"Raise it to {q / (1 + q):.4g}, or lengthen the bad spells.",
                )
        return self

    @property
    def chances(self) -> tuple[float, float]:
        q = 1 / self.mean_bad_slots if self.mean_bad_slots else self.q or 0.0
        share = self.good_fraction
        return (min(q * (1 - share) / share, 1.0) if share else self.p or 0.0), q


class Emitter(Settings):
    shared: bool = True
    """Whether all nodes see one path of the source, or each its own."""
    position: Position | None = None
    """Where the transmitter is."""
    frequency: Frequency | None = None
    """Its carrier."""
    path_loss: PathLoss | None = None
    """From its position to the nodes. By default, free space."""

    @model_validator(mode="after")
    def _placed(self) -> Self:
        if self.position and not self.frequency:
            raise BadKey("frequency", "missing. A source with a position needs it.")
        if self.path_loss and not self.position:
            raise BadKey("position", "missing. A source with a path loss needs it.")
        return self

    def lacks(self, for_rectifier: bool) -> str | None:
        """What keeps a node with a rectifier, or one with a fixed gain, from hearing it."""
        raise NotImplementedError


class Switched(Emitter):
    """A source with one power, which is on when it is good."""

    eirp: Power | None = None
    """What it radiates from its `position` when good."""
    power: Power | None = None
    """In place of a position: what every node receives when it is good."""

    @model_validator(mode="after")
    def _powered(self) -> Self:
        if self.position and not self.eirp:
            raise BadKey("eirp", "missing. A source with a position needs it, in place of power.")
        if self.eirp:
            self.one_of("eirp", "power")
            self.one_of("position")
        return self

    def lacks(self, for_rectifier: bool) -> str | None:
        if for_rectifier and not (self.eirp or self.power):
            return "a rectifier hears it, but it has no power. Give position, eirp and frequency, or power."
        return None


class GilbertElliott(Switching, Switched):
    """A two-state Markov chain."""

    kind: Literal["gilbert-elliott"]
    start: Literal["stationary", "good", "bad"] = "stationary"
    """The state in the slot before slot 0. Nodes have seen "good" or "bad"."""


AnySource = Annotated[GilbertElliott, Field(discriminator="kind")]
