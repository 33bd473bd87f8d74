"""A variant that keeps some stages of its scenario equals one that is resolved from the start."""

import dataclasses
import re
from dataclasses import replace

import numpy as np
import pytest
from random_sites import site, star

import netsim
from netsim.readers.messages import dotted
from tests.support import EXAMPLES

SCENARIOS = {
    name: EXAMPLES / f"{name}.toml" for name in ("office", "lora-star", "relay-bottleneck")
}
SCENARIOS |= {f"site {n}": site(n).data for n in range(8)} | {"star": star(3, True).data}


def nudged(value, path=()):
    """Each number of a scenario in turn, a little changed."""
    if isinstance(value, dict):
        for key, each in value.items():
            yield from nudged(each, (*path, key))
    elif isinstance(value, list):
        for _, first in (
            list(nudged(value[0]))[:1] if value and not isinstance(value[0], dict) else ()
        ):
            yield path, [first, *value[1:]]
    elif isinstance(value, str) and (number := re.fullmatch(r"([-\d.]+)( .*)", value)):
        yield path, f"{float(number[1]) * 2 or 1:g}{number[2]}"
    elif isinstance(value, int | float) and not isinstance(value, bool):
        yield path, value + 1 if isinstance(value, int) else 0.9 * value


def contents(value):
    if isinstance(value, np.ndarray):
        return repr(value.tolist())
    if dataclasses.is_dataclass(value):
        names = [each.name for each in dataclasses.fields(value)]
        return {n: contents(getattr(value, n)) for n in names if n not in ("stages", "snapshots")}
    if isinstance(value, dict):
        return {key: contents(each) for key, each in value.items()}
    return [contents(each) for each in value] if isinstance(value, list | tuple) else repr(value)


@pytest.mark.parametrize("name", SCENARIOS)
def test_a_change_of_any_number_gives_what_a_fresh_reading_does(name):
    base, compared, kept = netsim.load(SCENARIOS[name]), 0, 0
    for path, value in nudged(base.to_dict()):
        change = {dotted(path): value}
        try:
            fresh = netsim.load(replace(base, stages={}), change)
        except netsim.InputError:
            with pytest.raises(netsim.InputError):
                base.with_changes(change)
            continue
        variant, compared = base.with_changes(change), compared + 1
        assert contents(variant) == contents(fresh), change
        kept += any(variant.stages.get(stage) is each for stage, each in base.stages.items())
    assert compared > 12 and kept > 5
