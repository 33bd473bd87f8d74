"""Flat records: objects for the SimPy engine, rows of a structured array for the compiled one.

A rule reads and writes `node.level` in the same way on either.
"""

import dataclasses
import operator
from collections.abc import Sequence
from typing import Any, TypeVar, dataclass_transform

import numpy as np

T = TypeVar("T")
_TYPES = {int: np.int64, float: np.float64, bool: np.bool_}


@dataclass_transform()
def record(cls: type[T]) -> type[T]:
    """Make a class of `int`, `float` and `bool` fields into a record."""
    return dataclasses.dataclass(slots=True)(cls)


def dtype_of(cls: Any) -> np.dtype[Any]:
    return np.dtype([(f.name, _TYPES[f.type]) for f in dataclasses.fields(cls)], align=True)  # type: ignore[index]


def pack(cls: type[T], records: Sequence[T]) -> Any:
    """The records as one structured array."""
    fields = operator.attrgetter(*(dtype_of(cls).names or ()))
    return np.array([fields(each) for each in records], dtype=dtype_of(cls))


def unpack(cls: type[T], array: Any) -> list[T]:
    return [cls(*row) for row in array.tolist()]
