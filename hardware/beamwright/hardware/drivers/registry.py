"""The drivers by name."""

from beamwright.hardware.device import Driver, ProbeDriver
from beamwright.hardware.drivers.simulated import SimulatedDriver, SimulatedProbeDriver
from beamwright.hardware.drivers.text import TextDriver

DRIVERS: dict[str, type[Driver]] = {
    "simulated": SimulatedDriver,
    "text": TextDriver,
}

PROBES: dict[str, type[ProbeDriver]] = {
    "simulated": SimulatedProbeDriver,
}
