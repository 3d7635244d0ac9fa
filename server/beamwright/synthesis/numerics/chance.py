"""SplitMix64. Its state is one array cell, so an island's random numbers travel with the island."""

import numpy as np

from beamwright.synthesis._typing import Integers
from beamwright.synthesis.numerics.compiling import kernel

Stream = Integers


def stream_from(rng: np.random.Generator) -> Stream:
    return rng.integers(2**64, size=1, dtype=np.uint64)


@kernel
def uniform(stream: Stream) -> float:
    """From 0 up to 1."""
    stream[0] += np.uint64(0x9E3779B97F4A7C15)
    bits = stream[0]
    bits = (bits ^ (bits >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    bits = (bits ^ (bits >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return np.int64((bits ^ (bits >> np.uint64(31))) >> np.uint64(11)) * 2.0**-53


@kernel
def below(stream: Stream, count: int) -> int:
    return int(uniform(stream) * count)
