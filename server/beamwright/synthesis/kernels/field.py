"""Direct sums over elements, in float64."""

import numpy as np

from beamwright.synthesis.arrays import Complexes, Floats
from beamwright.synthesis.compiling import kernel
from beamwright.synthesis.kernels.trig import cis


@kernel
def sum_field(axes: Floats, parts: Floats, directions: Floats, field: Complexes) -> None:
    """Fill `field`. `axes` is (3, elements), and `parts` the weights' real and imaginary rows."""
    x, y, z, real, imag = axes[0], axes[1], axes[2], parts[0], parts[1]
    for row in range(len(directions)):
        u, v, w = directions[row, 0], directions[row, 1], directions[row, 2]
        total_real = total_imag = 0.0
        for n in range(len(x)):
            cos, sin = cis(x[n] * u + y[n] * v + z[n] * w)
            total_real += real[n] * cos - imag[n] * sin
            total_imag += real[n] * sin + imag[n] * cos
        field[row] = complex(total_real, total_imag)


@kernel
def mean_power(axes: Floats, parts: Floats) -> float:
    """|F|^2 averaged over the sphere, in closed form: a sinc for each pair of elements."""
    x, y, z, real, imag = axes[0], axes[1], axes[2], parts[0], parts[1]
    total = 0.0
    for m in range(len(x)):
        pairs = 0.0
        for n in range(m):
            distance = np.sqrt((x[m] - x[n]) ** 2 + (y[m] - y[n]) ** 2 + (z[m] - z[n]) ** 2 + 1e-30)
            pairs += (real[m] * real[n] + imag[m] * imag[n]) * cis(distance)[1] / distance
        total += pairs / np.pi + real[m] ** 2 + imag[m] ** 2
    return total
