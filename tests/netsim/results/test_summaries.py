"""A summary is a plain dict that holds what its type says, and nothing else."""

import types
import typing

import pytest

from tests.guard.surface import studies

STUDIES = studies()


def fits(value, kind):
    origin, inner = typing.get_origin(kind), typing.get_args(kind)
    if typing.is_typeddict(kind):
        hints = typing.get_type_hints(kind)
        extra = {key for key in value if key not in hints and "." not in key}  # a sweep's own keys
        assert not extra and not kind.__required_keys__ - set(value), kind
        return all(
            fits(value[key], hints[key]) or pytest.fail(key) for key in hints if key in value
        )
    if origin in (types.UnionType, typing.Union):
        return type(None) in inner if value is None else any(fits(value, each) for each in inner)
    if origin in (list, dict):
        items = value.values() if origin is dict else value
        return type(value) is origin and all(fits(each, inner[-1]) for each in items)
    return kind is typing.Any or type(value) is kind or (kind, type(value)) == (float, int)


@pytest.mark.parametrize("study", STUDIES)
def test_a_summary_fits_its_type(study):
    result = STUDIES[study]()
    (kind,) = typing.get_args(type(result).__orig_bases__[0])
    assert type(result.summary) is dict
    assert fits(result.summary, kind)
