"""What ordinary shifters and attenuators do beyond their nominal steps.

Each is a chain of switched sections, halving in size, and every section that is switched in adds its own error. Where
one device has both, a wave also bounces between them, so that no product of two tables describes it exactly.
"""

import numpy as np

from beamwright.hardware.simulation_keys import Hidden
from beamwright.hardware.states import Complexes, Floats, Integers

_SECTIONS = 8
_LARGEST_SECTION_DB = 32.0
_SPREAD = 0.15  # of the phase per decibel, between elements


class SimulatedParts:
    def __init__(self, hidden: Hidden, count: int, rng: np.random.Generator) -> None:
        def errors(gain_db: float, phase_deg: float) -> Complexes:
            real, imag = rng.normal(size=(2, count, _SECTIONS))
            return real * gain_db * np.log(10) / 20 + 1j * imag * np.radians(phase_deg)

        self._shifter = errors(hidden.shifter_bit_error_db, hidden.shifter_bit_error_deg)
        self._attenuator = errors(hidden.attenuator_bit_error_db, 0.0)
        self._slopes = np.radians(hidden.attenuator_deg_per_db) * rng.normal(1, _SPREAD, count)
        reflection = 0.0 if hidden.return_loss_db is None else 10 ** (-hidden.return_loss_db / 20)
        self._bounce = reflection**2 * np.exp(2j * np.pi * rng.random(count))

    def errors(self, elements: Integers, nominal: Complexes) -> Complexes:
        """What multiplies these elements' nominal gains."""
        loss_db = -20 * np.log10(np.where(nominal == 0, 1, abs(nominal)))
        turns = np.angle(nominal) / (2 * np.pi)
        exponents = (_switched_in(turns) * self._shifter[elements]).sum(axis=1)
        exponents += (_switched_in(loss_db / (2 * _LARGEST_SECTION_DB)) * self._attenuator[elements]).sum(axis=1)
        exponents += 1j * self._slopes[elements] * loss_db
        return np.exp(exponents) / (1 - self._bounce[elements] * nominal**2)


def _switched_in(shares: Floats) -> Integers:
    """(elements, sections): the binary digits of each share of the whole range."""
    codes = np.rint(shares * 2**_SECTIONS).astype(np.int64)
    return codes[:, None] >> np.arange(_SECTIONS) & 1
