"""A line-based controller that obeys a rig's templates."""

from collections.abc import Mapping

import numpy as np

from beamwright.hardware.emulators.base import Emulator, Wiring
from beamwright.hardware.templates import Template

_REFUSAL = b"ERR\r\n"


class TextEmulator(Emulator):
    banner = b"controller ready\r\n"

    def __init__(
        self,
        wiring: Wiring,
        templates: Mapping[str, Template],
        ack: str | None,
        first_channel: int,
        step_deg: float,
        step_db: float,
        max_db: float,
    ) -> None:
        super().__init__()
        self._wiring, self._templates, self._first_channel = wiring, templates, first_channel
        self._step_deg, self._step_db = step_deg, step_db
        self._highest = [round(360 / abs(step_deg)) - 1, int(max_db / (step_db or 1) + 1e-6), 1]
        self._ack = f"{ack.strip()}\r\n".encode() if ack else b""
        self._commands = {key: template for key, template in templates.items() if key != "reply"}
        self._endings = {template.text[-1] for template in self._commands.values()}
        self._most_endings = max(self._count_endings(template.text) for template in self._commands.values())
        self.power_up()

    def power_up(self) -> None:
        self._heard = ""
        resting = [0, self._highest[1], "on" not in self._templates["set"].formats]
        self._staged = np.tile(resting, (len(self._wiring), 1))
        self._live = self._staged.copy()
        self._latch()

    def receive(self, data: bytes) -> list[bytes]:
        replies = []
        for character in data.decode("latin-1"):
            self._heard = self._heard[-4096:] + character
            if character in self._endings and (reply := self._obey()):
                replies.append(reply)
        return replies

    def _count_endings(self, text: str) -> int:
        return sum(text.count(ending) for ending in self._endings)

    def _obey(self) -> bytes:
        for key, template in self._commands.items():
            if (values := template.match(self._heard)) is not None:
                self._heard = ""
                channel = int(values.get("channel", self._first_channel)) - self._first_channel
                if not 0 <= channel < len(self._live):
                    return _REFUSAL
                if key == "commit":
                    self._latch()
                    return self._ack
                return self._report(channel) if key == "query" else self._set(channel, values)
        if self._count_endings(self._heard) < self._most_endings:
            return b""
        self._heard = ""
        return _REFUSAL

    def _set(self, channel: int, values: Mapping[str, float]) -> bytes:
        phase = values.get("phase_code", values.get("phase_deg", 0) / abs(self._step_deg))
        loss = values.get("attenuation_code", values.get("attenuation_db", 0) / (self._step_db or 1))
        codes = [round(phase), round(loss), round(values.get("on", 1))]
        if not all(0 <= code <= highest for code, highest in zip(codes, self._highest, strict=True)):
            return _REFUSAL
        self._staged[channel] = codes
        if "commit" not in self._templates:
            self._latch()
        return self._ack

    def _report(self, channel: int) -> bytes:
        phase, loss, on = self._live[channel].tolist()
        values = {
            "channel": channel + self._first_channel,
            "phase_code": phase,
            "phase_deg": phase * abs(self._step_deg),
            "attenuation_code": loss,
            "attenuation_db": round(loss * self._step_db, 9),
            "on": on,
        }
        return self._templates["reply"].fill(values) + b"\r\n"

    def _latch(self) -> None:
        stuck = list(self.stuck)
        self._staged[stuck] = self._live[stuck]
        self._live = self._staged.copy()
        phase, loss, on = self._live.T
        self._wiring.radiate(on * 10 ** (-loss * self._step_db / 20) * np.exp(1j * np.radians(phase * self._step_deg)))
