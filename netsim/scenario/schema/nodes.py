"""The keys of a `[nodes.NAME]` table."""

from typing import TYPE_CHECKING, Annotated, Self, Union

from pydantic import Field, model_validator

from netsim import limits
from netsim.model.policies import POLICIES, PolicySettings
from netsim.model.settings import ONE_OR_MANY, WHOLE, BadKey, Settings, by_kind
from netsim.readers.units import Flow, Gain
from netsim.scenario.schema.battery import Battery
from netsim.scenario.schema.loads import Bernoulli, Periodic
from netsim.scenario.schema.places import AnyLayout, Positions
from netsim.scenario.schema.radio import Radio
from netsim.scenario.schema.rectifiers import AnyRectifier

if TYPE_CHECKING:
    AnyPolicy = PolicySettings
else:
    _POLICY = Union[POLICIES]  # noqa: UP007
    AnyPolicy = Annotated[_POLICY, *by_kind(_POLICY)]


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
