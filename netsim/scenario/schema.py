"""The tables and keys of a scenario file. Checks across tables come later, in `load`."""

from typing import TYPE_CHECKING, Annotated, Any, Literal, Self, Union

from pydantic import Field, model_validator

from netsim.model.policies import POLICIES, PolicySettings
from netsim.model.settings import ONE_OR_MANY, WHOLE, BadKey, Chance, Discount, Settings, by_kind
from netsim.scenario import limits
from netsim.scenario.place_schema import AnyLayout, Positions
from netsim.scenario.radio_schema import AnyRectifier, Network, Queue, Radio
from netsim.scenario.source_schema import AnySource
from netsim.scenario.units import Energy, Flow, Gain, Level, Slots, Store, Time, Voltage

FORMAT = 1

if TYPE_CHECKING:
    AnyPolicy = PolicySettings
else:
    _POLICY = Union[POLICIES]  # noqa: UP007
    AnyPolicy = Annotated[_POLICY, *by_kind(_POLICY)]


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
    layout_seed: Annotated[int, Field(ge=0, lt=2**63), WHOLE] | None = None
    """Fixes random layouts and shadowing, which all replications share. By default, `seed`."""
    stop: Literal["end", "first-death"] = "end"
    """When a replication ends."""
    quantum: Store | None = None
    """The unit that energies are counted in. By default the largest that divides them all."""
    discount: Discount | None = None
    """Report each node's discounted reward at this discount. By default, its policy's."""

    @model_validator(mode="after")
    def _one_length(self) -> Self:
        self.one_of("slots", "duration")
        return self


class Harvest(Settings):
    gain: Flow | None = None
    """What a good slot adds (the paper's r1)."""
    cost: Flow
    """What a bad slot takes (the paper's r0): the cost of waking."""
    rectifier: AnyRectifier | None = None
    """In place of `gain`: a good slot adds what this yields, less `cost`."""
    antenna_gain: Gain = "0 dBi"
    """Of the antenna before the rectifier."""

    @model_validator(mode="after")
    def _one_way(self) -> Self:
        self.one_of("gain", "rectifier")
        return self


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


class Load(Settings):
    cost: Energy | None = None
    """The energy to send one packet. By default the radio's."""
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
    count: Annotated[int, Field(ge=1, le=limits.NODES), WHOLE] | None = None
    """The number of nodes. Their ids are "1", "2", and so on."""
    layout: AnyLayout | None = None
    """Where the `count` nodes lie."""
    positions: Positions | None = None
    """In place of `count`: a file of ids and places, or a list of places."""
    source: Annotated[list[str], Field(min_length=1), ONE_OR_MANY]
    """The source that they hear, or a list of sources whose powers add."""
    harvest: Harvest
    policy: AnyPolicy
    battery: Battery
    load: Annotated[Periodic | Bernoulli, Field(discriminator="kind")] | None = None
    radio: Radio | None = None

    @model_validator(mode="after")
    def _one_way(self) -> Self:
        self.one_of("count", "positions")
        if self.layout:
            self.one_of("layout", "positions")
        if self.load and self.radio and (self.radio.queue or self.radio.reserve is not None):
            raise BadKey("radio", "this node has a load. Set queue and reserve there.")
        return self


class ScenarioFile(Settings):
    """A netsim scenario."""

    format: int = FORMAT
    """The version of this file format."""
    name: str = ""
    """A title for results."""
    run: Run
    sources: Annotated[dict[str, AnySource], Field(min_length=1, max_length=limits.SOURCES)]
    nodes: Annotated[dict[str, Nodes], Field(min_length=1, max_length=limits.GROUPS)]
    network: Network | None = None
    sweep: dict[str, Any] | None = None
    """For `netsim sweep`: keys, each with a list of values or a range such as "10:50:10"."""

    @model_validator(mode="before")
    @classmethod
    def _known_format(cls, table: Any) -> Any:
        if isinstance(table, dict) and table.get("format", FORMAT) != FORMAT:
            found = table["format"]
            raise BadKey("format", f"is {found!r}; this netsim reads {FORMAT}. Upgrade netsim.")
        return table


def json_schema() -> dict[str, Any]:
    return {
        "$schema": "https://json-schema.org/draft/2020-12/schema"
    } | ScenarioFile.model_json_schema()
