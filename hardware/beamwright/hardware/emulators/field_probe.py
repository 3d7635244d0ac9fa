from beamwright.hardware.emulators.base import LineEmulator
from beamwright.hardware.simulation import SimulatedArray


class FieldProbeEmulator(LineEmulator):
    """Lets another process read the simulated array: "FIELD theta phi" gives a complex voltage."""

    def __init__(self, simulated: SimulatedArray) -> None:
        super().__init__()
        self._simulated = simulated

    def answer(self, line: str) -> str:
        try:
            theta_deg, phi_deg = map(float, line.removeprefix("FIELD").split())
        except ValueError:
            return "ERR\n"
        return f"{complex(self._simulated.receive(theta_deg, phi_deg)[0])}\n"
