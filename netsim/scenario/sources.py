"""From a source's settings to its numbers."""

import numpy as np

from netsim.model.randomness import NEVER
from netsim.model.sources import Source
from netsim.scenario.context import Context, Key
from netsim.scenario.source_schema import GilbertElliott
from netsim.scenario.units import si


def resolve_source(context: Context, key: Key, settings: GilbertElliott) -> Source:
    p, q = settings.chances
    if settings.start == "stationary" and p + q == 0:
        raise context.error(
            (*key, "start"), 'with p = q = 0 the source never moves. Set start = "good" or "bad".'
        )
    start = {"good": [0.0, 1.0], "bad": [1.0, 0.0]}.get(settings.start) or [
        p / (p + q),
        q / (p + q),
    ]
    return Source(
        good=np.array([False, True]),
        power=np.array([0.0, si(settings.eirp or settings.power or 0)]),
        ends=np.array([NEVER]),
        transitions=np.array([[[1 - q, q], [p, 1 - p]]]),
        start=np.array(start),
        seen=settings.start != "stationary",
        shared=settings.shared,
    )
