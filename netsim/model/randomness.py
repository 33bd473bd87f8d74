"""Random streams without state: draw number n of a stream is a hash of its key and n.

Nothing depends on the order of the draws, so engines and workers cannot change a result. The hash
is the output function of SplitMix64 (Steele, Lea and Flood, 2014).
"""

import hashlib
import json
import math
from typing import Any

import numpy as np

from analysis.jit import kernel, rule

NEVER = 1 << 60  # a slot that no run reaches, and a sleep that never ends

# A node's draw number is STREAMS * count + one of these.
LOAD, POLICY, ACCESS, LINK, BACKOFF = range(5)
STREAMS = 8


def named_key(seed: int, *names: str) -> int:
    """The key of a stream known by name, so that other sources and groups do not shift it."""
    digest = hashlib.blake2b(json.dumps([seed, *names]).encode(), digest_size=8).digest()
    return int.from_bytes(digest, "little", signed=True)


def generator(key: int) -> np.random.Generator:
    return np.random.default_rng(key % (1 << 64))


@rule
def _hash(key: int, count: int) -> Any:
    z = np.uint64(key) + np.uint64(count + 1) * np.uint64(0x9E3779B97F4A7C15)
    z = (z ^ (z >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    z = (z ^ (z >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return z ^ (z >> np.uint64(31))


@kernel
def derive(key: int, index: int) -> int:
    """The key of the sub-stream `index`."""
    return np.int64(_hash(~key, index))  # type: ignore[return-value]


@kernel
def uniform(key: int, count: int) -> float:
    """Draw number `count`, strictly between 0 and 1."""
    return float((np.int64(_hash(key, count) >> np.uint64(12)) + 0.5) * 2.0**-52)


def wait_scale(chance: float) -> float:
    """What `wait` needs to know of an event with this chance in each slot."""
    return 0.0 if chance >= 1 else 1 / math.log1p(-max(chance, 1e-300))


@kernel
def wait(key: int, count: int, scale: float) -> int:
    """The geometric number of slots before an event, 0 or more."""
    return int(min(math.log(uniform(key, count)) * scale, float(NEVER)))
