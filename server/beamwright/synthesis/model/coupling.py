"""The ports' scattering matrix across frequency. Mailloux, "Phased Array Antenna Handbook", chapter 6."""

from dataclasses import dataclass

import numpy as np

from beamwright.synthesis._typing import Complexes, Floats, Integers
from beamwright.synthesis.errors import SpecError
from beamwright.synthesis.spec import Spec

_NEAR = 1e-6  # of the frequency
_MOST_GAIN = 1.1  # solvers and analysers give matrices that are slightly active


@dataclass(frozen=True, eq=False)
class Scattering:
    scales: Floats  # frequencies over the nominal one
    matrices: Complexes  # (frequencies, ports, ports)
    sign: int  # elements radiate (I + sign S) w; 0 if their patterns hold the coupling already

    def at(self, scale: float) -> Complexes:
        lower, share = self._places(np.array([scale]))
        return (1 - share[0]) * self.matrices[lower[0]] + share[0] * self.matrices[
            min(lower[0] + 1, len(self.scales) - 1)
        ]

    def times(self, rows: Complexes, scales: Floats, transposed: bool = False) -> Complexes:
        """Each row times S, or its transpose, at that row's own frequency."""
        matrices = self.matrices.swapaxes(1, 2) if transposed else self.matrices
        lower, share = self._places(scales)
        found = np.empty(rows.shape, complex)
        for index in np.unique(lower).tolist():
            own = lower == index
            found[own] = rows[own] @ matrices[index]
            if share[own].any():
                found[own] += share[own, None] * (rows[own] @ matrices[index + 1] - found[own])
        return found

    def _places(self, scales: Floats) -> tuple[Integers, Floats]:
        places = np.asarray(np.interp(scales, self.scales, np.arange(len(self.scales))))
        return places.astype(int), places % 1


def build_scattering(spec: Spec, slots: int, has_own_patterns: bool) -> Scattering | None:
    table = spec.array.coupling
    if table is None:
        return None
    field = "array.coupling"
    frequencies = np.array(table.frequencies_hz)
    if len(table.real) != len(frequencies) * slots**2 or len(table.imag) != len(table.real):
        ports = np.sqrt(len(table.real) / len(frequencies))
        raise SpecError(field, f"has {ports:g} ports, but the array has {slots} elements. Choose theirs with ports.")
    if (np.diff(frequencies) <= 0).any():
        raise SpecError(f"{field}.frequencies_hz", "should rise.")
    if spec.frequency_hz is None:
        raise SpecError("frequency_hz", "is missing, and array.coupling needs it.")
    half_band = (spec.goal.bandwidth_hz or 0) / 2
    low = spec.frequency_hz - half_band
    high = spec.frequency_hz + half_band
    if low < frequencies[0] * (1 - _NEAR) or high > frequencies[-1] * (1 + _NEAR):
        needed = f"{low:g} to {high:g}" if half_band else f"{low:g}"
        raise SpecError(field, f"covers {frequencies[0]:g} to {frequencies[-1]:g} Hz, but {needed} Hz is needed.")
    if table.model and has_own_patterns:
        raise SpecError(f"{field}.model", "is given, but a pattern for each element holds the coupling already.")
    matrices = (np.array(table.real) + 1j * np.array(table.imag)).reshape(-1, slots, slots)
    if (gain := np.linalg.norm(matrices.clip(-1e9, 1e9), axis=1).max()) > _MOST_GAIN:
        raise SpecError(field, f"returns {gain**2:.3g} times the power sent into one port, so it is no antenna's.")
    return Scattering(
        frequencies / spec.frequency_hz, matrices, 0 if has_own_patterns else 1 if table.model == "voltage" else -1
    )
