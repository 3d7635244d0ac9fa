"""The simulated array: physics only, with errors that it hides from everyone else."""

import threading
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from beamwright.files.errors import InputError
from beamwright.files.validation import validate
from beamwright.hardware.simulated_elements import SimulatedElements
from beamwright.hardware.simulated_network import SimulatedNetwork
from beamwright.hardware.simulated_parts import SimulatedParts
from beamwright.hardware.simulation_keys import Hidden
from beamwright.hardware.states import Complexes, Floats, Integers

_TERMS_AT_ONCE = 1_000_000
_MOST_COUPLED = 4096
_DRIFT_READINGS = 5000  # in which the receiver swings once, by drift_db and drift_deg
_OWN_DRIFT = 0.03  # each element's, as a share of the receiver's


class SimulatedArray:
    """Each element radiates the product of what its devices do to it, times its own error."""

    def __init__(
        self,
        points_wl: Floats,
        table: object,
        failed: ArrayLike = (),
        element: Mapping[str, Any] | None = None,
        frames: Floats | None = None,
        network: SimulatedNetwork | None = None,
    ) -> None:
        hidden = validate(Hidden, table, "simulation")
        count = len(points_wl)
        for place, index in enumerate(hidden.dead):
            if not 0 <= index < count:
                raise InputError(f"simulation.dead[{place}]", f"is {index}, but elements run from 0 to {count - 1}.")
        self._points = points_wl
        self._hidden = hidden
        self._elements = SimulatedElements(hidden.element or element or {}, frames)
        self._network = network
        self.frequency_hz = network.frequency_hz if network else 0.0
        self._rng = np.random.default_rng(hidden.seed)
        self._errors: Complexes = 10 ** (self._rng.normal(0, hidden.gain_error_db, count) / 20) * np.exp(
            1j * np.radians(self._rng.normal(0, hidden.phase_error_deg, count))
        )
        self._errors[np.r_[hidden.dead, np.asarray(failed)].astype(int)] = 0
        self._stages: dict[object, tuple[Integers, Callable[[], Complexes]]] = {}
        self._lock = threading.Lock()
        builder = np.random.default_rng([hidden.seed, 1])  # so that these keys leave a seed's other errors alone
        self.parts = SimulatedParts(hidden, count, builder) if hidden.has_part_errors else None
        self._coupling = None if hidden.coupling_db is None else _coupling(points_wl, hidden.coupling_db, builder)
        self._own_drifts = _OWN_DRIFT * builder.normal(size=count)
        self._readings = 0
        # With an emulated positioner: where the probe really is, whatever its reader believes.
        self.probe_angles: Callable[[], tuple[float, float]] | None = None

    def set(self, device: object, elements: Integers, factors: Callable[[], Complexes]) -> None:
        """`factors` is called only when someone looks, which keeps physics out of steering's time."""
        with self._lock:
            self._stages[device] = (elements, factors)

    def weights(self) -> Complexes:
        """The truth, for tests."""
        weights = self._errors.copy()
        with self._lock:
            for elements, factors in self._stages.values():
                weights[elements] *= factors()
        return weights

    def receive(self, theta_deg: ArrayLike, phi_deg: ArrayLike, heard: ArrayLike = 1) -> Complexes:
        """Noisy far-field voltages; 1 is every element in phase at full amplitude.

        `heard` is 0 for each element that is wired to another receiver.
        """
        angles = np.broadcast_arrays(np.atleast_1d(theta_deg), np.atleast_1d(phi_deg))
        if self.probe_angles:
            angles = tuple(np.full(len(angles[0]), angle) for angle in self.probe_angles())
        theta, phi = np.radians(angles)
        towards = np.c_[np.sin(theta) * np.cos(phi), np.sin(theta) * np.sin(phi), np.cos(theta)]
        hidden = self._hidden
        drift = hidden.drift_db * np.log(10) / 20 + 1j * np.radians(hidden.drift_deg)
        swings = drift * np.sin(2 * np.pi * (self._readings + np.arange(len(theta))) / _DRIFT_READINGS)
        self._readings += len(theta)
        weights = self.weights() * np.asarray(heard) * np.exp(swings[0] * self._own_drifts) / len(self._points)
        if self._network:
            weights = self._network.radiated(weights)
        if self._coupling is not None:
            weights = weights + self._coupling @ weights
        blocks = np.array_split(towards, 1 + len(towards) * len(weights) // _TERMS_AT_ONCE)
        field = np.concatenate(
            [(np.exp(2j * np.pi * (b @ self._points.T)) * self._elements.fields(b)) @ weights for b in blocks]
        )
        # A cable's phase follows its twist, with a ripple where it rubs.
        cable = np.radians(hidden.cable_phase_deg) * (2 / np.pi * (theta + phi) + 0.2 * np.sin(9 * (theta + phi)))
        # The same relative error in phase as in amplitude.
        nepers = self._rng.normal(0, hidden.noise_db * np.log(10) / 20, (2, len(field)))
        field *= np.exp(swings + 1j * cable + nepers[0] + 1j * nepers[1])
        if hidden.noise_floor_db is not None:
            floor = 10 ** (hidden.noise_floor_db / 20) / len(self._points)
            field += self._rng.normal(0, floor / np.sqrt(2), (len(field), 2)) @ [1, 1j]
        return field


def _coupling(points: Floats, neighbours_db: float, rng: np.random.Generator) -> Complexes:
    """A wave that spreads from each element, with a tenth of scatter, since no two are built alike."""
    if len(points) > _MOST_COUPLED:
        raise InputError("simulation.coupling_db", f"is for {_MOST_COUPLED:,} elements at most.")
    distances = np.sqrt(sum((axis[:, None] - axis) ** 2 for axis in points.T))
    distances[distances < 1e-9] = np.inf
    if not np.isfinite(distances).any():
        return np.zeros(distances.shape, complex)
    sizes = 10 ** (neighbours_db / 20) * (distances.min() / distances) ** 1.5
    scatter = np.triu(rng.normal(0, 0.1, (*distances.shape, 2)) @ [1, 1j], 1)
    return sizes * np.exp(scatter + scatter.T + 1j * (np.pi / 4 - 2 * np.pi * np.nan_to_num(distances, posinf=0)))
