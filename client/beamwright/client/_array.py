import numpy as np
from numpy.typing import ArrayLike

from beamwright.client._connection import Connection
from beamwright.client._design import Design
from beamwright.client._results import ArrayState, Measurement, on_grid
from beamwright.client._spec import PathLike, grid_message
from beamwright.v1 import array_service_pb2 as messages
from beamwright.v1 import spec_pb2


class Array:
    """One of the server's arrays. Get it from `Client.array`."""

    def __init__(self, connection: Connection, name: str) -> None:
        self._connection = connection
        self._stub = connection.arrays
        self.name = name

    def state(self) -> ArrayState:
        return ArrayState(self._connection.call(self._stub.GetState, messages.GetStateRequest(array=self.name)).state)

    def apply(self, design: Design | PathLike) -> ArrayState:
        """Quantize a design to the devices' states and send it. The result describes what was really sent."""
        source = "" if isinstance(design, Design) else design
        message = (design if isinstance(design, Design) else Design.load(design))._message
        request = messages.ApplyRequest(array=self.name, design=message)
        return ArrayState(self._connection.call(self._stub.Apply, request, source).state)

    def steer(self, theta_deg: float | None = None, phi_deg: float = 0.0) -> ArrayState:
        """Move the beam, keeping the applied taper and thinning."""
        request = messages.SteerRequest(array=self.name, beam=spec_pb2.Direction(theta_deg=theta_deg, phi_deg=phi_deg))
        return ArrayState(self._connection.call(self._stub.Steer, request).state)

    def safe(self) -> ArrayState:
        """Turn every element off."""
        return ArrayState(self._connection.call(self._stub.Safe, messages.SafeRequest(array=self.name)).state)

    def measure(self, theta_deg: ArrayLike | None = None, phi_deg: ArrayLike | None = None) -> Measurement:
        """Read the probe where it stands, or move a simulated one over evenly spaced angles."""
        request = messages.MeasureRequest(array=self.name)
        if theta_deg is not None or phi_deg is not None:
            grid = grid_message(90 if theta_deg is None else theta_deg, 0 if phi_deg is None else phi_deg)
            request.grid.CopyFrom(grid)
        return self._measure(request)

    def measure_cut(self, points: int | None = None) -> Measurement:
        """Move a simulated probe along the cut through the beam."""
        return self._measure(messages.MeasureRequest(array=self.name, cut=messages.BeamCut(points=points)))

    def _measure(self, request: messages.MeasureRequest) -> Measurement:
        found = self._connection.call(self._stub.Measure, request).measurement
        predicted = on_grid(found, found.predicted_db) if found.predicted_db else None
        return Measurement(
            np.array(found.theta_deg), np.array(found.phi_deg), on_grid(found, found.power_db), predicted
        )

    def __repr__(self) -> str:
        return f"<Array {self.name}>"
