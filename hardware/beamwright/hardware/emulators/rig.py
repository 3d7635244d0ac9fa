"""All of a rig's devices as emulators, sharing one simulated array."""

from typing import Self

from beamwright.hardware.device import port_of
from beamwright.hardware.emulators.base import Emulator, Wiring
from beamwright.hardware.emulators.motors import Motors
from beamwright.hardware.emulators.port import EmulatedPort
from beamwright.hardware.errors import UnsupportedError
from beamwright.hardware.rig import Rig


class EmulatedRig:
    def __init__(self, rig: Rig) -> None:
        self.simulated = rig.simulate()
        self.ports: dict[str, EmulatedPort] = {}
        emulators: dict[str, Emulator] = {}
        for wired in rig.devices:
            port = port_of(wired.driver) or ""
            emulator = wired.driver.emulator(
                Wiring(self.simulated, wired.elements, wired.real_shifts, wired.fan_out), emulators.get(port)
            )
            if emulator is None or not port:
                raise UnsupportedError(f"{wired.name} has no emulator. A simulated device needs none: just serve it.")
            emulators[port] = emulator
        if rig.probe and (probe_port := port_of(rig.probe)) and (emulator := rig.probe.emulator(self.simulated)):
            emulators[probe_port] = emulator
        self.motors = None
        if (mount := rig.mount) and (turning_port := port_of(mount.driver)):
            motors = Motors(len(mount.driver._axes))
            if emulator := mount.driver.emulator(motors):
                emulators[turning_port] = emulator
                self.motors = motors
                self.simulated.probe_angles = lambda: mount.direction(motors.angles_deg.tolist())
        try:
            for port, emulator in emulators.items():
                self.ports[port] = EmulatedPort(port, emulator)
        except BaseException:
            self.close()
            raise

    def close(self) -> None:
        for port in self.ports.values():
            port.unplug()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()
