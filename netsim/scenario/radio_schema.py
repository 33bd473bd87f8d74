"""The keys of propagation, rectifiers, radios and the network."""

from typing import Annotated, Any, Literal, Self

from pydantic import BeforeValidator, Field, model_validator

from netsim.model.settings import WHOLE, BadKey, Chance, Positive, Settings, by_kind
from netsim.scenario import limits
from netsim.scenario.place_schema import Position
from netsim.scenario.table_schema import Column, TableFormat
from netsim.scenario.units import Energy, Frequency, Length, Level, Power, Slots, Spread

Queue = Annotated[int, Field(ge=1, le=limits.QUEUE), WHOLE]


class Shadowed(Settings):
    shadowing: Spread = "0 dB"
    """The standard deviation of a log-normal loss, drawn once for each path."""


class FreeSpace(Shadowed):
    """Friis's law."""

    kind: Literal["free-space"]


class LogDistance(Shadowed):
    """Free space out to a reference distance, and a power law beyond it."""

    kind: Literal["log-distance"]
    exponent: Annotated[float, Field(ge=1, le=10)]
    """2 in free space, and 3 to 4 indoors."""
    reference: Length = "1 m"
    """Where free space ends."""


PathLoss = Annotated[FreeSpace | LogDistance, *by_kind(FreeSpace | LogDistance)]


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


class Measured(Rectifier, TableFormat):
    """A rectifier from a table of efficiency by input power."""

    kind: Literal["measured"]
    file: str
    """The table, relative to the scenario."""
    frequency: Frequency | None = None
    """Which of the table's frequencies to use. By default, that of the node's sources."""
    input: Column | None = None
    """The column of input powers."""
    input_unit: str | None = None
    """Their unit, such as "dBm", if the header has none."""
    efficiency: Column | None = None
    """The column of efficiencies."""
    efficiency_unit: Literal["percent", "fraction"] | None = None
    """Their unit, if neither the header nor the values tell."""


AnyRectifier = Annotated[Constant | Logistic | Measured, Field(discriminator="kind")]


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


class InRange(Settings):
    """Links between all nodes within `range`."""

    kind: Literal["range"]


class FromFile(Settings):
    """The links of the GraphML files that give the positions."""

    kind: Literal["file"]


class Budget(Settings):
    """Links whose chance of delivery follows from their margin over the sensitivity."""

    kind: Literal["budget"]
    power: Power | None = None
    """The EIRP of a node. By default that of the radio preset."""
    sensitivity: Power | None = None
    """The level at which half of the tries get through. By default that of the radio preset."""
    frequency: Frequency = "2.45 GHz"
    """The carrier."""
    path_loss: PathLoss = FreeSpace(kind="free-space")
    fading: Spread = "4 dB"
    """The standard deviation of the level from try to try."""
    min_delivery: Annotated[float, Field(ge=0.001, le=0.999)] = 0.1
    """Worse links are not used."""


class Ideal(Settings):
    """No packet disturbs another."""

    kind: Literal["ideal"]


class Aloha(Settings):
    """Slotted ALOHA: a packet is lost if its receiver, or another of its neighbours, sends too."""

    kind: Literal["aloha"]
    send_chance: Annotated[float, Field(gt=0, le=1)] = 1.0
    """The chance that a node with a packet sends in a slot."""
    max_backoff: Annotated[int, Field(ge=0, le=10**9), WHOLE] = 31
    """After its n-th failure a node waits 0 to 2^n - 1 slots, and this at most."""


class Gateway(Settings):
    """A sink that is not one of the nodes."""

    id: str
    """Its name."""
    position: Position


def _as_text(value: Any) -> Any:
    many = value if isinstance(value, list) else [value]
    return [str(each) if type(each) is int else each for each in many]


class Network(Settings):
    """Without this table, every packet sent is delivered."""

    sinks: Annotated[list[str | Gateway], Field(min_length=1), BeforeValidator(_as_text)]
    """The ids of mains-powered nodes that collect packets; "group:id" where an id is not unique."""
    range: Length | None = None
    """Nodes this near are linked."""
    links: Annotated[InRange | FromFile | Budget, *by_kind(InRange | FromFile | Budget)] = InRange(
        kind="range"
    )
    loss: Annotated[float, Field(ge=0, lt=1)] = 0.0
    """The chance that a try fails on any link, beyond what a link budget gives."""
    retries: Annotated[int, Field(ge=0, le=10**9), WHOLE] = 3
    """Further tries after a failure, on each hop."""
    routing: Literal["hops", "transmissions", "energy"] = "hops"
    """Fewest hops, fewest expected transmissions, or those weighted against low batteries."""
    reroute_period: Slots = 100
    """How often routing by energy looks at the batteries."""
    access: Annotated[Ideal | Aloha, *by_kind(Ideal | Aloha)] = Ideal(kind="ideal")

    @model_validator(mode="after")
    def _ranged(self) -> Self:
        if self.links.kind == "range" and self.range is None:
            raise BadKey("range", 'missing. Give a range, or links = "budget" or "file".')
        if self.links.kind != "range" and self.range is not None:
            raise BadKey(
                "range", f"has no use with links = {self.links.kind!r}. Remove one of the two."
            )
        return self
