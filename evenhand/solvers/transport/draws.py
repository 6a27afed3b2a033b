"""Uniform draws that depend only on a seed and each row's own counter.

Stored maps must sample alike in every release, so this is SplitMix64 (Steele, Lea and Flood, 2014)
written out, and not a library's generator or hash, which may change.
"""

import hashlib
from collections.abc import Iterable

import numpy as np
from numpy.typing import NDArray

from evenhand.solvers.base import Floats

Counters = NDArray[np.uint64]

_GOLDEN = 0x9E3779B97F4A7C15


def text_counters(texts: Iterable[str]) -> Counters:
    digests = b"".join(hashlib.blake2b(text.encode(), digest_size=8).digest() for text in texts)
    return np.frombuffer(digests, dtype="<u8")


def uniforms(counters: Counters, seed: str) -> Floats:
    """One number in [0, 1) for each counter. Different seeds give independent streams."""
    state = counters * np.uint64(_GOLDEN)
    state += text_counters([seed])
    for shift, multiplier in ((30, 0xBF58476D1CE4E5B9), (27, 0x94D049BB133111EB)):
        state ^= state >> np.uint64(shift)
        state *= np.uint64(multiplier)
    state ^= state >> np.uint64(31)
    state >>= np.uint64(11)
    return np.multiply(state.view(np.int64), 2.0**-53, dtype=np.float64)
