"""Uniform draws that depend only on a seed and each row's own counter.

Stored maps must sample alike in every release, so this is SplitMix64 (Steele, Lea and Flood, 2014)
written out, and not a library's generator or hash, which may change.
"""

import hashlib
from collections.abc import Iterable

import numpy as np
from numpy.typing import NDArray

from evenhand.solvers.base import Floats
from evenhand.solvers.transport.blocks import cached_parts

Counters = NDArray[np.uint64]

_GOLDEN = 0x9E3779B97F4A7C15
_ROUNDS = (30, 0xBF58476D1CE4E5B9), (27, 0x94D049BB133111EB)


def text_counter(text: str) -> int:
    return int.from_bytes(hashlib.blake2b(text.encode(), digest_size=8).digest(), "little")


def text_counters(texts: Iterable[str]) -> Counters:
    """`text_counter` of each. Copying a prepared hash is quicker than making one."""
    digests, prepared = bytearray(), hashlib.blake2b(digest_size=8)
    for text in texts:
        digest = prepared.copy()
        digest.update(text.encode())
        digests += digest.digest()
    return np.frombuffer(digests, dtype="<u8")


def uniform(counter: int, seed: str) -> float:
    """What `uniforms` gives for one counter, without the overhead of arrays."""
    state = (counter * _GOLDEN + text_counter(seed)) % 2**64
    for shift, multiplier in _ROUNDS:
        state = (state ^ state >> shift) * multiplier % 2**64
    return ((state ^ state >> 31) >> 11) * 2.0**-53


def uniforms(counters: Counters, seed: str) -> Floats:
    """One number in [0, 1) for each counter. Different seeds give independent streams."""
    draws, start = np.empty(len(counters)), np.uint64(text_counter(seed))
    for part in cached_parts(len(counters)):
        state = counters[part] * np.uint64(_GOLDEN)
        state += start
        for shift, multiplier in _ROUNDS:
            state ^= state >> np.uint64(shift)
            state *= np.uint64(multiplier)
        state ^= state >> np.uint64(31)
        state >>= np.uint64(11)
        np.multiply(state.view(np.int64), 2.0**-53, out=draws[part])
    return draws
