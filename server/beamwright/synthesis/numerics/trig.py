"""Sine and cosine as polynomials, which vectorise where the library's functions do not."""

import numpy as np

from beamwright.synthesis.numerics.compiling import inlined

single = np.float32


@inlined
def cis(turns: float) -> tuple[float, float]:
    """cos and sin of 2 pi `turns`, to 1e-15: Taylor series of the half angle, doubled."""
    half = np.pi * (turns - np.rint(turns))
    square = half * half
    sin = cos = 1.0
    for order in (20, 18, 16, 14, 12, 10, 8, 6, 4, 2):
        sin = 1.0 - sin * square * (1.0 / (order * (order + 1)))
        cos = 1.0 - cos * square * (1.0 / (order * (order - 1)))
    sin *= half
    return 1.0 - 2.0 * sin * sin, 2.0 * sin * cos


@inlined
def cis32(turns: np.float32) -> tuple[np.float32, np.float32]:
    """The same in float32, to 2e-5."""
    half = single(np.pi) * (turns - np.rint(turns))
    x = half * half
    sin = half * (
        single(1) + x * (single(-1 / 6) + x * (single(1 / 120) + x * (single(-1 / 5040) + x * single(2.695e-6))))
    )
    cos = single(1) + x * (
        single(-1 / 2) + x * (single(1 / 24) + x * (single(-1 / 720) + x * (single(1 / 40320) - x * single(2.7e-7))))
    )
    return single(1) - single(2) * sin * sin, single(2) * sin * cos
