"""The tables and keys of a scenario file. Checks across tables come later, in `resolve`."""

from typing import TYPE_CHECKING, Annotated, Any, Literal, Self, Union

from pydantic import BeforeValidator, Field, model_validator

from netsim.model.policies import POLICIES, PolicySettings
from netsim.model.settings import ONE_OR_MANY, WHOLE, BadKey, Chance, Discount, Settings
from netsim.scenario import limits
from netsim.scenario.source_schema import AnySource
from netsim.scenario.units import Energy, Flow, Level, Slots, Store, Time, Voltage

FORMAT = 1
Queue = Annotated[int, Field(ge=1, le=limits.QUEUE), WHOLE]


def _kind_alone(value: Any) -> Any:
    return {"kind": value} if isinstance(value, str) else value


BY_KIND = Field(discriminator="kind")
KIND_ALONE = BeforeValidator(_kind_alone)  # "always" stands for { kind = "always" }


if TYPE_CHECKING:
    AnyPolicy = PolicySettings
else:
    AnyPolicy = Annotated[Union[POLICIES], BY_KIND, KIND_ALONE]  # noqa: UP007


class Run(Settings):
    slots: Annotated[int, Field(ge=1, le=limits.SLOTS), WHOLE] | None = None
    """The length of the run, in slots."""
    duration: Time | None = None
    """The length of the run as a time, in place of `slots`."""
    slot: Time | None = None
    """The length of one slot."""
    replications: Annotated[int, Field(ge=1), WHOLE] = 100
    """Independent repeats of the run."""
    seed: Annotated[int, Field(ge=0, lt=2**63), WHOLE] = 1
    """Fixes every random draw."""
    discount: Discount | None = None
    """Report each node's discounted reward at this discount. By default, its policy's."""

    @model_validator(mode="after")
    def _one_length(self) -> Self:
        self.one_of("slots", "duration")
        return self


class Harvest(Settings):
    gain: Flow
    """What a good slot adds (the paper's r1)."""
    cost: Flow
    """What a bad slot takes (the paper's r0)."""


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
    when_empty: Literal["stop"] = "stop"
    """Stop for good."""


class Load(Settings):
    cost: Energy
    """The energy to send one packet."""
    reserve: Level | None = None
    """Send only if this much would be left."""
    queue: Queue = 8
    """The most packets that can wait."""


class Periodic(Load):
    """One packet in every period."""

    kind: Literal["periodic"]
    period: Slots
    """Slots, or a time, from packet to packet."""
    offset: int | str = 0
    """Shifts the packets within the period: slots, a time, or "random" for each node."""


class Bernoulli(Load):
    """A packet by chance in each slot."""

    kind: Literal["bernoulli"]
    rate: Chance
    """The chance of a packet in a slot."""


class Nodes(Settings):
    count: Annotated[int, Field(ge=1, le=limits.NODES), WHOLE]
    """The number of nodes."""
    source: Annotated[list[str], Field(min_length=1), ONE_OR_MANY]
    """The source that they hear."""
    harvest: Harvest
    policy: AnyPolicy
    battery: Battery
    load: Annotated[Periodic | Bernoulli, BY_KIND] | None = None


class ScenarioFile(Settings):
    """A netsim scenario."""

    format: int = FORMAT
    """The version of this file format."""
    name: str = ""
    """A title for results."""
    run: Run
    sources: Annotated[dict[str, AnySource], Field(min_length=1, max_length=limits.SOURCES)]
    nodes: Annotated[dict[str, Nodes], Field(min_length=1, max_length=limits.GROUPS)]

    @model_validator(mode="before")
    @classmethod
    def _known_format(cls, table: Any) -> Any:
        if isinstance(table, dict) and table.get("format", FORMAT) != FORMAT:
            found = table["format"]
            raise BadKey("format", f"is {found!r}; this netsim reads {FORMAT}. Upgrade netsim.")
        return table
