"""The keys of a `harvest.rectifier`."""

from typing import Annotated, Literal

from pydantic import Field

from netsim.model.settings import Chance, Positive, Settings
from netsim.readers.curves import CurveFile
from netsim.readers.units import Power


class Rectifier(Settings):
    sensitivity: Power = "0 W"
    """Below this input it gives nothing."""


class Constant(Rectifier):
    """A rectifier of one efficiency."""

    kind: Literal["constant"]
    efficiency: Chance
    """Power out over power in."""


class Logistic(Rectifier):
    """The logistic rectifier of Boshkovska et al."""

    kind: Literal["logistic"]
    max_output: Power
    """The output that it saturates at (M)."""
    steepness: Positive
    """In 1/W (a)."""
    midpoint: Power
    """The input at the curve's steepest point (b)."""


class Measured(Rectifier, CurveFile):
    """A rectifier from a table of efficiency by input power."""

    kind: Literal["measured"]


AnyRectifier = Annotated[Constant | Logistic | Measured, Field(discriminator="kind")]
