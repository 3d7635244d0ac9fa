"""Rigs, drivers, emulators and the simulated array. The names here are public, for drivers in other packages."""

from beamwright.files.errors import InputError
from beamwright.hardware.device import Bench, Device, Driver, PortKeys, Probe, ProbeDriver
from beamwright.hardware.emulators.base import Emulator, LineEmulator, Wiring
from beamwright.hardware.emulators.motors import Motors
from beamwright.hardware.errors import DeviceError
from beamwright.hardware.link import Link
from beamwright.hardware.positioner import Positioner, PositionerDriver
from beamwright.hardware.states import StateTable

__all__ = [
    "Bench",
    "Device",
    "DeviceError",
    "Driver",
    "Emulator",
    "InputError",
    "LineEmulator",
    "Link",
    "Motors",
    "PortKeys",
    "Positioner",
    "PositionerDriver",
    "Probe",
    "ProbeDriver",
    "StateTable",
    "Wiring",
]
