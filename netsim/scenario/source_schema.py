"""The keys of a `[sources.NAME]` table."""

from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from netsim.model.settings import BadKey, Chance, Settings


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


class GilbertElliott(Switching, Emitter):
    """A two-state Markov chain."""

    kind: Literal["gilbert-elliott"]
    start: Literal["stationary", "good", "bad"] = "stationary"
    """The state in the slot before slot 0. Nodes have seen "good" or "bad"."""


AnySource = Annotated[GilbertElliott, Field(discriminator="kind")]
