"""An Adaura attenuator. Its replies are those that public drivers look for; the lines around them are a guess."""

import re

from beamwright.hardware.emulators.base import Emulator, Wiring


def _printed(level: float) -> str:
    return f"{level:.2f}" if level % 0.5 else f"{level:.1f}"


class AdauraEmulator(Emulator):
    idle_gap_s = 0.001

    def __init__(self, wiring: Wiring, channels: int, max_db: float) -> None:
        super().__init__()
        self._wiring = wiring
        self._channels = channels
        self._max_db = max_db // 0.25 * 0.25
        self.power_up()

    def power_up(self) -> None:
        self._levels = [self._max_db] * self._channels
        self._set({})

    def receive(self, data: bytes) -> list[bytes]:
        return ["".join(f"{line}\r\n" for line in ["", *self._obey(data.decode("latin-1"))]).encode()]

    def _obey(self, command: str) -> list[str]:
        if command == "status":
            return [f"Channel {number}: {_printed(level)}" for number, level in enumerate(self._levels, 1)]
        if command == "info":
            defaults = " ".join([_printed(self._max_db)] * self._channels)
            return ["Model: EMULATED", "SN: 0", f"Default Attenuations: {defaults}", "DHCP: Disabled"]
        match = re.fullmatch(r"(?:set (\d{1,2})|saa) (\d{1,3}(?:\.\d\d?)?)", command)
        if not match or float(match[2]) > self._max_db or not 1 <= int(match[1] or 1) <= self._channels:
            return ["Invalid command"]
        level = round(float(match[2]) * 4) / 4
        if match[1]:
            self._set({int(match[1]) - 1: level})
            return [f"Channel {match[1]} successfully set to {_printed(level)}"]
        self._set(dict.fromkeys(range(self._channels), level))
        return [f"All channels set to {_printed(level)}."]

    def _set(self, levels: dict[int, float]) -> None:
        for channel in levels.keys() - self.stuck:
            self._levels[channel] = levels[channel]
        self._wiring.radiate([10 ** (-level / 20) for level in self._levels])
