"""The simulated array: physics only, with errors that it hides from everyone else."""

import threading
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from pydantic import BaseModel, ConfigDict, Field

from beamwright.files.errors import InputError
from beamwright.files.validation import validate
from beamwright.hardware.simulated_elements import SimulatedElements
from beamwright.hardware.simulated_network import SimulatedNetwork
from beamwright.hardware.states import Complexes, Floats, Integers

_TERMS_AT_ONCE = 1_000_000


class _Hidden(BaseModel):
    model_config = ConfigDict(extra="forbid", allow_inf_nan=False, strict=True, defer_build=True)

    seed: int = Field(1, ge=0)
    gain_error_db: float = Field(0.0, ge=0, le=20)
    phase_error_deg: float = Field(0.0, ge=0, le=360)
    noise_db: float = Field(0.0, ge=0, le=20)
    dead: list[int] = []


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
        hidden = validate(_Hidden, table, "simulation")
        count = len(points_wl)
        for place, index in enumerate(hidden.dead):
            if not 0 <= index < count:
                raise InputError(f"simulation.dead[{place}]", f"is {index}, but elements run from 0 to {count - 1}.")
        self._points = points_wl
        self._noise_db = hidden.noise_db
        self._elements = SimulatedElements(element or {}, frames)
        self._network = network
        self.frequency_hz = network.frequency_hz if network else 0.0
        self._rng = np.random.default_rng(hidden.seed)
        self._errors: Complexes = 10 ** (self._rng.normal(0, hidden.gain_error_db, count) / 20) * np.exp(
            1j * np.radians(self._rng.normal(0, hidden.phase_error_deg, count))
        )
        self._errors[np.r_[hidden.dead, np.asarray(failed)].astype(int)] = 0
        self._stages: dict[object, tuple[Integers, Callable[[], Complexes]]] = {}
        self._lock = threading.Lock()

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

    def receive(self, theta_deg: ArrayLike, phi_deg: ArrayLike) -> Complexes:
        """Noisy far-field voltages; 1 is every element in phase at full amplitude."""
        theta = np.radians(np.atleast_1d(theta_deg))
        phi = np.radians(np.atleast_1d(phi_deg))
        towards = np.c_[np.sin(theta) * np.cos(phi), np.sin(theta) * np.sin(phi), np.cos(theta)]
        weights = self.weights() / len(self._points)
        if self._network:
            weights = self._network.radiated(weights)
        blocks = np.array_split(towards, 1 + len(towards) * len(weights) // _TERMS_AT_ONCE)
        field = np.concatenate(
            [(np.exp(2j * np.pi * (b @ self._points.T)) * self._elements.fields(b)) @ weights for b in blocks]
        )
        # The same relative error in phase as in amplitude.
        nepers = self._rng.normal(0, self._noise_db * np.log(10) / 20, (2, len(field)))
        return field * np.exp(nepers[0] + 1j * nepers[1])
