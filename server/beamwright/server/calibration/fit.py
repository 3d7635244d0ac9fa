"""Elements' complex gains, with their standard uncertainties, from probe readings.

Row n of `changes` is what element n's weight was changed by in each reading, from a background that
is the same for all. Noise is taken to grow with the reading, as a meter's does.
"""

from dataclasses import dataclass

import numpy as np

from beamwright.synthesis._typing import Complexes, Floats, Integers


@dataclass(frozen=True, eq=False)
class Readings:
    base: Complexes  # every slot's nominal weight in the background
    elements: Integers  # those that were turned, one at a time
    changes: Complexes  # (elements, phases)
    values: Complexes  # (elements, phases)
    backgrounds: Floats | None = None  # readings of the background alone, if only magnitudes count
    reference: int | None = None  # the element that makes the background, if one does


def fit_errors(readings: Readings) -> tuple[Complexes, Floats]:
    """Every slot's gain, with the path to the probe, and its uncertainty."""
    gains = np.zeros(len(readings.base), complex)
    errors = np.zeros(len(readings.base))
    changes = readings.changes
    turned = readings.elements
    if readings.backgrounds is None:
        # Over a whole turn an element's own field averages out, leaving the rest.
        terms = np.stack([np.ones(changes.shape), changes], -1)
        rest = (np.linalg.pinv(terms) @ readings.values[..., None])[:, 0].mean()
        gains[turned], errors[turned] = fit_voltages(changes, readings.values, rest)
        return gains, errors
    background = max(float(readings.backgrounds.mean()), 1e-30)
    gains[turned], errors[turned] = fit_magnitudes(changes, abs(readings.values), background)
    if (reference := readings.reference) is not None:
        # The background is the reference's field and the others' leakage.
        gains[reference] = (background - readings.base @ gains) / readings.base[reference]
        errors[reference] = readings.backgrounds.std() / np.sqrt(len(readings.backgrounds))
    return gains, errors


def fit_voltages(changes: Complexes, readings: Complexes, background: complex) -> tuple[Complexes, Floats]:
    """reading = background + gain * change. The uncertainty is that of each of the gain's two parts."""
    powers = (abs(changes) ** 2).sum(axis=1)
    gains = (changes.conj() * (readings - background)).sum(axis=1) / powers
    residuals = readings - background - gains[:, None] * changes
    variances = (abs(residuals) ** 2).sum(axis=1) / (2 * changes.shape[1] - 2)
    # One element's few readings say little of its noise, so the typical variance is a floor.
    return gains, np.sqrt(np.maximum(variances, np.median(variances)) / powers)


def fit_magnitudes(changes: Complexes, sizes: Floats, background: float) -> tuple[Complexes, Floats]:
    """size = |background + gain * change|: a linear fit of the powers, refined by Gauss-Newton."""
    terms = np.stack([np.ones(changes.shape), changes.real, -changes.imag], -1)
    _, real, imag = (np.linalg.pinv(terms) @ (sizes**2)[..., None])[..., 0].T
    gains = (real + 1j * imag) / (2 * background)
    # The floor keeps readings near a cancellation from outweighing the states' own errors.
    trust = 1 / (sizes + 0.3 * background)
    for _ in range(12):
        fields = background + gains[:, None] * changes
        pulls = fields.conj() * changes / (abs(fields) + 1e-12 * background) * trust
        slopes = np.stack([pulls.real, -pulls.imag], -1)
        residuals = (sizes - abs(fields)) * trust
        inverse = np.linalg.pinv(slopes)
        gains = gains + (inverse @ residuals[..., None])[..., 0] @ [1, 1j]
    variance = (residuals**2).sum() / max(residuals.size - 2 * len(gains), 1)
    return gains, np.sqrt(variance * (inverse**2).sum(axis=(1, 2)) / 2)


def fit_shared(weights: Complexes, voltages: Complexes) -> tuple[Complexes, Floats]:
    """voltages = weights @ gains. Elements that are only ever set together cannot be told apart, and share one gain."""
    inverse = np.linalg.pinv(weights, 1e-9)
    gains = inverse @ voltages
    variance = (abs(voltages - weights @ gains) ** 2).sum() / (2 * max(len(voltages) - len(gains), 1))
    return gains, np.sqrt(variance * (abs(inverse) ** 2).sum(axis=1))
