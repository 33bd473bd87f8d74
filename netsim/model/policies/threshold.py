"""Policies whose sleep the user sets."""

from typing import Annotated, Literal

from pydantic import Field

from netsim.model.policies.base import Outlook, PolicySettings, Program
from netsim.model.settings import WHOLE

Sleep = Annotated[int, Field(ge=0, le=10**12), WHOLE]


class Always(PolicySettings):
    """Harvest in every slot."""

    uses_outlook = False
    kind: Literal["always"]

    def program(self, outlook: Outlook) -> Program:
        return Program()


class Threshold(PolicySettings):
    """Sleep a fixed time after a bad slot."""

    uses_outlook = False
    kind: Literal["threshold"]
    sleep_slots: Sleep
    """Slots asleep after a bad slot."""

    def program(self, outlook: Outlook) -> Program:
        return Program(sleep_after_bad=self.sleep_slots)
