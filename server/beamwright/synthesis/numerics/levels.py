"""Power ratios in decibels, with a floor."""

import numpy as np

from beamwright.synthesis._typing import Floats

FLOOR_DB = -300.0


def decibels(power_ratio: Floats | float) -> Floats:
    return 10 * np.log10(np.maximum(power_ratio, 10 ** (FLOOR_DB / 10)))
