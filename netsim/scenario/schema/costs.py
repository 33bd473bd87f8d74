"""What something costs: an energy, or the steps that it takes."""

from typing import TYPE_CHECKING, Annotated, Any

from pydantic import Discriminator, Field, Tag

from netsim.model.settings import Settings
from netsim.readers.units import Draw, Energy, Flow, Leak, Time


class Step(Settings):
    """A part of a cost. All its steps are paid at once."""

    time: Time
    """How long it lasts."""
    draw: Draw
    """The current or the power that it takes."""


def _form(value: Any) -> str:
    return "several" if isinstance(value, list) else "one"


def one_or_list(one: Any, item: Any) -> Any:
    """A value or a list. Only the form that was written is checked, and it is kept as written."""
    several = Annotated[list[item], Field(min_length=1, max_length=1000), Tag("several")]
    return Annotated[Annotated[one, Tag("one")] | several, Discriminator(_form)]


if TYPE_CHECKING:
    Cost = float | str | list[Step]
    FlowOrSteps = Cost
    Leaks = float | str | list[float | str]
else:
    Cost, FlowOrSteps, Leaks = (
        one_or_list(Energy, Step),
        one_or_list(Flow, Step),
        one_or_list(Leak, Leak),
    )
