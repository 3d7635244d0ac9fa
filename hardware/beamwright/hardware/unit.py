"""One device, with what is known of it. Only changed channels are sent, but all are after any doubt."""

import numpy as np

from beamwright.hardware.device import Device
from beamwright.hardware.errors import DeviceError
from beamwright.hardware.rig import Wired
from beamwright.hardware.states import ATTENUATION, ON, PHASE, Integers, Settings


class _MismatchError(DeviceError):
    """The device answers, so reconnecting would not help."""


def _differing(first: Settings, second: Settings) -> Integers:
    unequal = first != second
    return (unequal[:, PHASE] | unequal[:, ATTENUATION] | unequal[:, ON]).nonzero()[0]


class Unit:
    def __init__(self, wired: Wired, device: Device) -> None:
        self.wired, self.device = wired, device
        self.settings: Settings | None = None  # what it holds, if that is known
        self.wanted: Settings = np.zeros((0, 3), np.int64)
        roles = {PHASE: wired.states.shifts, ATTENUATION: wired.states.attenuates, ON: wired.states.has_switch}
        self._unused = [(column, int(column == ON)) for column, used in roles.items() if not used]
        self._channels = np.arange(len(wired.elements))
        is_plain = not self._unused and np.array_equal(wired.elements, self._channels)
        self._takes_all_of = len(self._channels) if is_plain else -1
        self.verified = False
        self.connected = False
        self.fault = ""
        self.needs_attention = False  # lost or restarted
        self._written = False
        self._changed: Integers = np.zeros(0, np.int64)

    def want(self, codes: Settings) -> None:
        """Take this device's part of the elements' codes."""
        self.wanted = codes if self._takes_all_of == len(codes) else codes.take(self.wired.elements, axis=0)
        for column, fixed in self._unused:
            self.wanted[:, column] = fixed

    def doubt(self) -> None:
        self._written = False

    def blame(self, error: DeviceError) -> str:
        """Record a fault, and return it as a sentence that names the device and the channel."""
        place = ""
        if error.channel is not None:
            place = f", {self.wired.driver.channel_name(error.channel)} (element {self.wired.elements[error.channel]}),"
        self.connected = isinstance(error, _MismatchError)
        self.needs_attention = not self.connected
        self.settings, self._written = None, False
        self.fault = f"{self.wired.name}{place} {error}"
        return self.fault

    def look(self) -> None:
        """Connect and read, changing nothing."""
        self._connect()
        found = self.device.read()
        self.settings = found if found is not None and self.wired.states.holds(found) else None
        self.fault, self.needs_attention = "", False

    def check(self) -> None:
        if self.connected and self.device.disturbed():
            self.needs_attention, self._written = True, False

    def stage(self) -> None:
        try:
            self.check()
        except DeviceError:  # unplugged, but perhaps plugged in again since
            self.connected = False
        self._connect()
        if not self._written or self.settings is None or self.device.wants_every_channel:
            self._changed = self._channels
            self.device.stage(self._channels, self.wanted.copy())
            return
        self._changed = _differing(self.wanted, self.settings)
        if len(self._changed):
            self.device.stage(self._changed, self.wanted.take(self._changed, axis=0))

    def commit(self) -> None:
        if len(self._changed):
            self.device.commit()

    def verify(self) -> None:
        """Read every channel: one that was not sent may have been lost to a restart."""
        found = self.device.read()
        wrong = (
            [] if found is None or found.tobytes() == self.wanted.tobytes() else _differing(self.wanted, found).tolist()
        )
        suspect = len(wrong) > 0 or (found is None and self.device.disturbed())
        if suspect and len(self._changed) < len(self.wanted):
            self.doubt()
            self.write_alone()
            return
        if found is not None and len(wrong):
            told, read = (self.wired.states.describe(each[wrong[0]]) for each in (self.wanted, found))
            raise _MismatchError(f"read back {read} after being sent {told}", int(wrong[0]))
        if suspect:
            raise DeviceError("may have restarted while it was being written")
        self.settings, self.verified, self._written = self.wanted, found is not None, True
        self.fault, self.needs_attention = "", False

    def write_alone(self) -> None:
        self.stage()
        self.commit()
        self.verify()

    def _connect(self) -> None:
        if not self.connected:
            self._written = False
            self.device.open()
            self.connected = True
