"""Hamlib's daemon with an azimuth and elevation rotator, in the extended protocol."""

from beamwright.hardware.emulators.base import LineEmulator
from beamwright.hardware.emulators.motors import Motors


class RotctldEmulator(LineEmulator):
    def __init__(self, motors: Motors) -> None:
        super().__init__()
        self.motors = motors
        self.whole_degrees = False  # as a GS-232B reports, with 360 added to negative ones

    def keep_time(self, now: float) -> None:
        self.motors.keep_time(now)

    def answer(self, line: str) -> str:
        match line.split():
            case ["+P", azimuth, elevation]:
                return f"set_pos: {azimuth} {elevation}\nRPRT {self._go(azimuth, elevation)}\n"
            case ["+p"]:
                first, second = (*self.motors.angles_deg, 0.0)[:2]
                if self.whole_degrees:
                    first = round(first) % 360
                return f"get_pos:\nAzimuth: {first:.2f}\nElevation: {second:.2f}\nRPRT 0\n"
            case ["+S"]:
                self.motors.stop()
                return "stop:\nRPRT 0\n"
        return ""

    def _go(self, *words: str) -> int:
        try:
            angles = [float(word) for word in words]
        except ValueError:
            return -1
        if not (-180 <= angles[0] <= 450 and -180 <= angles[1] <= 180):
            return -21
        for axis, angle in enumerate(angles):
            self.motors.go(axis, round(angle) if self.whole_degrees else angle)
        return 0
