"""The `text` driver: any line-based controller, described by templates in the rig."""

import time
from collections.abc import Callable
from functools import cached_property, partial
from typing import Self, TypeVar

import numpy as np
from pydantic import Field, model_validator

from beamwright.files.errors import InputError
from beamwright.hardware.device import Bench, Device, PortKeys
from beamwright.hardware.drivers.stepped import SteppedDriver
from beamwright.hardware.emulators.base import Emulator, Wiring
from beamwright.hardware.emulators.text import TextEmulator
from beamwright.hardware.errors import DeviceError
from beamwright.hardware.link import Link
from beamwright.hardware.states import Integers, Settings, StateTable
from beamwright.hardware.templates import Template

T = TypeVar("T")
_QUANTITIES = {
    "phase": {"phase_code", "phase_deg"},
    "attenuation": {"attenuation_code", "attenuation_db"},
    "on": {"on"},
}
_FIELDS = ("channel", "phase_code", "phase_deg", "attenuation_code", "attenuation_db", "on")


class TextDriver(SteppedDriver, PortKeys):
    first_channel: int = Field(0, ge=0, le=1_000_000)
    boot_s: float = Field(0.0, ge=0, le=30)
    set: str
    commit: str | None = None
    ack: str | None = Field(None, pattern=r"^[ -~]*[!-~][ -~]*\s*$")
    query: str | None = None
    reply: str | None = None

    @cached_property
    def templates(self) -> dict[str, Template]:
        texts = {
            "set": (self.set, _FIELDS),
            "commit": (self.commit, ()),
            "query": (self.query, ("channel",)),
            "reply": (self.reply and self.reply.strip(), _FIELDS),
        }
        return {key: Template(key, text, allowed) for key, (text, allowed) in texts.items() if text is not None}

    @model_validator(mode="after")
    def _check(self) -> Self:
        for key, template in self.templates.items():
            if key != "reply" and (template.text[-1].isalnum() or template.text[-1] == "}"):
                raise InputError(key, 'has no line end. Finish it with one, such as "\\n", in double quotes.')
        sent = self._quantities("set")
        if not sent:
            raise InputError("set", "sends no phase, attenuation or {on}.")
        attenuator_keys = {
            "attenuation_step_db": self.attenuation_step_db,
            "attenuation_max_db": self.attenuation_max_db,
        }
        for quantity, keys in (("phase", {"phase_bits": self.phase_bits}), ("attenuation", attenuator_keys)):
            for key, value in keys.items():
                if quantity in sent and not value:
                    raise InputError(key, f"is missing, and set sends the {quantity}.")
                if value and quantity not in sent:
                    raise InputError(key, f"is given, but set has no {{{quantity}_code}} to send.")
        if (self.query is None) != (self.reply is None):
            raise InputError("reply" if self.query else "query", "is missing: query and reply go together.")
        if self.reply and self._quantities("reply") != sent:
            raise InputError("reply", f"should report exactly what set sends: {', '.join(sent)}.")
        self._check_precision()
        return self

    def _quantities(self, key: str) -> list[str]:
        return [name for name, fields in _QUANTITIES.items() if fields & self.templates[key].formats.keys()]

    def _check_precision(self) -> None:
        steps = {"phase_deg": 360 / 2**self.phase_bits, "attenuation_db": self.attenuation_step_db}
        for key, template in self.templates.items():
            for name, step in steps.items():
                values = [step * code for code in range(1, 64)]
                form = template.formats.get(name)
                if form and any(abs(float(format(value, form)) - value) > 0.49 * step for value in values):
                    raise InputError(key, f"writes {name} too coarsely to tell steps of {step:g} apart.")

    def states(self) -> StateTable:
        return self.stepped_states(has_switch="on" in self.templates["set"].formats)

    def check_channels(self, count: int) -> None:
        for key in ("set", "query"):
            if count > 1 and key in self.templates and "channel" not in self.templates[key].formats:
                raise InputError(key, f"has no {{channel}}, but the device has {count} channels.")

    def channel_name(self, channel: int) -> str:
        return f"channel {channel + self.first_channel}"

    def connect(self, bench: Bench, elements: Integers) -> Device:
        return _TextDevice(self, bench.link(self.port, self.baud, self.timeout_s), len(elements))

    def emulator(self, wiring: Wiring, beside: Emulator | None) -> Emulator:
        step_deg = (360 if self.phase_direction == "lead" else -360) / 2**self.phase_bits
        return TextEmulator(
            wiring,
            self.templates,
            self.ack,
            self.first_channel,
            step_deg,
            self.attenuation_step_db,
            self.attenuation_max_db,
        )


class _TextDevice(Device):
    def __init__(self, keys: TextDriver, link: Link, channels: int) -> None:
        self._keys, self._link = keys, link
        numbers = range(keys.first_channel, keys.first_channel + channels) if keys.query else ()
        self._queries = [keys.templates["query"].fill({"channel": number}) for number in numbers]
        self._step_deg = 360 / 2**keys.phase_bits
        self._waiting: list[tuple[int, bytes]] = []
        self._unexpected = False

    def open(self) -> None:
        if self._link.open():
            time.sleep(self._keys.boot_s)
        self._link.drain()
        self._unexpected = False

    def close(self) -> None:
        self._link.close()

    def disturbed(self) -> bool:
        # A controller that speaks unasked has probably restarted.
        heard, self._unexpected = bool(self._link.discard().strip()) or self._unexpected, False
        return heard and self._keys.ack is not None

    def stage(self, channels: Integers, settings: Settings) -> None:
        self._waiting = [
            (channel, self._keys.templates["set"].fill(self._values(channel, *setting)))
            for channel, setting in zip(channels.tolist(), settings.tolist(), strict=True)
        ]
        if self._keys.commit:
            self._send_waiting()

    def commit(self) -> None:
        self._send_waiting()
        if self._keys.commit:
            self._command(self._keys.templates["commit"].fill({}), None)

    def read(self) -> Settings | None:
        if not self._keys.query:
            return None
        # Only what decides the next command is done between exchanges, while the line stands idle.
        replies = [
            self._ask(query, channel, partial(self._reply_of, channel)) for channel, query in enumerate(self._queries)
        ]
        return np.array([self._codes(reply) for reply in replies])

    def _values(self, channel: int, phase: int, attenuation: int, on: int) -> dict[str, float]:
        return {
            "channel": channel + self._keys.first_channel,
            "phase_code": phase,
            "phase_deg": phase * self._step_deg,
            "attenuation_code": attenuation,
            "attenuation_db": round(attenuation * self._keys.attenuation_step_db, 9),
            "on": on,
        }

    def _send_waiting(self) -> None:
        waiting, self._waiting = self._waiting, []
        for channel, command in waiting:
            self._command(command, channel)

    def _command(self, command: bytes, channel: int | None) -> None:
        if ack := self._keys.ack:
            self._ask(command, channel, lambda line: line == ack.strip() or None)
        else:
            self._link.give_way()
            self._link.discard()
            self._link.write(command)

    def _reply_of(self, channel: int, line: str) -> dict[str, float] | None:
        found, number = self._keys.templates["reply"].match(line), channel + self._keys.first_channel
        return found if found and found.get("channel", number) == number else None

    def _codes(self, found: dict[str, float]) -> list[int]:
        phase = found.get("phase_code", found.get("phase_deg", 0) / self._step_deg)
        loss = found.get("attenuation_code", found.get("attenuation_db", 0) / (self._keys.attenuation_step_db or 1))
        return [round(phase), round(loss), round(found.get("on", 1))]

    def _ask(self, command: bytes, channel: int | None, understand: Callable[[str], T | None]) -> T:
        """Send a command and wait for its answer, passing over an echo or a banner."""
        other = ""
        self._link.give_way()
        try:
            self._unexpected |= bool(self._link.discard().strip())
            self._link.write(command)
            deadline = self._link.deadline()
            while (answer := understand(line := self._link.read_line(deadline))) is None:
                if line not in map(str.strip, command.decode().splitlines()):
                    other, self._unexpected = line, True
        except DeviceError as error:
            heard = f"answered {other[:60]!r} to" if other else f"{error}, after"
            raise DeviceError(f"{heard} {command.decode().strip()!r}", channel) from None
        return answer
