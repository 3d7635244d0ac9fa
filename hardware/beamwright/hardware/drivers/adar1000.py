"""Analog Devices ADAR1000 beamformers behind a SPIDriver: four channels a chip, up to four chips."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from functools import cached_property
from typing import Literal

import numpy as np
from numpy.typing import NDArray
from pydantic import Field

from beamwright.files.errors import InputError
from beamwright.hardware.adar1000_phases import PHASE_CODES
from beamwright.hardware.device import Bench, Device, RigPath
from beamwright.hardware.drivers.adar1000_gains import default_gains_db, read_gains_db
from beamwright.hardware.drivers.spidriver import Bridge, BridgeDevice, BridgeDriver
from beamwright.hardware.emulators.adar1000 import Adar1000Chips
from beamwright.hardware.emulators.base import Emulator, Wiring
from beamwright.hardware.errors import DeviceError
from beamwright.hardware.states import Integers, PhaseDirection, Settings, StateTable, even_phases

_INTERFACE, _SCRATCHPAD, _LOAD, _SWITCHES, _MEMORY, _TRIM = 0x000, 0x00A, 0x028, 0x031, 0x038, 0x400
_RESET, _SDO_ON, _BYPASS_RAM, _ALL_CHIPS = 0x81, 0x18, 0x60, 0x800
_SHARED_STAGES, _ENABLES = 0x07, np.array([0x40, 0x20, 0x10, 0x08])
_PHASE_STEPS = {codes: step for step, codes in enumerate(PHASE_CODES)}


@dataclass(frozen=True)
class _Path:
    """The registers and values of the receive side, or of the transmit side."""

    gains: int
    phases: int
    enables: int
    load: int
    biases: tuple[tuple[int, int], ...]
    switches: int


_PATHS = {
    "receive": _Path(0x010, 0x014, 0x02E, 0x01, ((0x034, 0x08), (0x035, 0x16)), 0x20),
    "transmit": _Path(0x01C, 0x020, 0x02F, 0x02, ((0x036, 0x16), (0x037, 0x06)), 0x42),
}


def write_frame(chip: int, register: int, value: int) -> bytes:
    return bytes([chip << 5 | register >> 8, register & 0xFF, value])


def read_frame(chip: int, register: int) -> bytes:
    return bytes([0x80 | chip << 5 | register >> 8, register & 0xFF, 0])


def channel_frames(mode: str, chip: int, channel: int, gain: int, phase_step: int) -> list[bytes]:
    path, (i, q) = _PATHS[mode], PHASE_CODES[phase_step]
    values = {path.gains + channel: gain, path.phases + 2 * channel: i, path.phases + 2 * channel + 1: q}
    return [write_frame(chip, register, value) for register, value in values.items()]


class Adar1000Driver(BridgeDriver):
    chips: list[int] = Field([0], min_length=1)
    mode: Literal["receive", "transmit"] = "receive"
    phase_direction: PhaseDirection = "lead"
    gain_table: RigPath | None = None

    @cached_property
    def gains_db(self) -> dict[int, float]:
        return read_gains_db(self.gain_table, self.decimal) if self.gain_table else default_gains_db()

    def transmits(self) -> bool:
        return self.mode == "transmit"

    def lines(self) -> set[str]:
        return {"cs"}

    def check_channels(self, count: int) -> None:
        if len(set(self.chips) & {0, 1, 2, 3}) != len(self.chips):
            raise InputError("chips", "should be different addresses from 0 to 3.")
        if count > 4 * len(self.chips):
            raise InputError("elements", f"has {count} channels, but chips gives only {4 * len(self.chips)}.")

    def channel_name(self, channel: int) -> str:
        return f"chip {self.chips[channel // 4]} channel {channel % 4 + 1}"

    def states(self) -> StateTable:
        losses = [-gain for gain in self.gains_db.values()]
        return StateTable.of(even_phases(7, self.phase_direction), losses, has_switch=True)

    def connect(self, bench: Bench, elements: Integers) -> Device:
        return _Adar1000(self, self.bridge(bench), len(elements))

    def emulator(self, wiring: Wiring, beside: Emulator | None) -> Emulator:
        measured = self.gains_db if self.gain_table else None
        chips = Adar1000Chips(wiring, self.chips, self.transmits(), self.phase_direction == "lag", measured)
        return self.behind_bridge(chips, beside)


class _Adar1000(BridgeDevice):
    def __init__(self, keys: Adar1000Driver, bridge: Bridge, channels: int) -> None:
        super().__init__(bridge)
        self._keys, self._channels = keys, channels
        self._path, self._gains = _PATHS[keys.mode], list(keys.gains_db)
        self._on = np.zeros(4 * len(keys.chips), bool)
        self._staged_on = self._on.copy()

    def open(self) -> None:
        super().open()
        for chip in self._keys.chips:
            for pattern in (0xA5, 0x5A):
                self._bridge.write(write_frame(chip, _SCRATCHPAD, pattern))
                if (found := self._read(chip, [_SCRATCHPAD])[0]) != pattern:
                    self._bridge.confirm()
                    raise DeviceError(
                        f"has no chip at address {chip}: its scratchpad read {found:02X}, not {pattern:02X}"
                    )
        self._bridge.confirm()

    def stage(self, channels: Integers, settings: Settings) -> None:
        if len(channels) == self._channels:
            if not all(map(self._is_set_up, self._keys.chips)):
                self._set_up()
            enables = [self._read(chip, [self._path.enables]) for chip in self._keys.chips]
            self._on = (np.array(enables) & _ENABLES).ravel() != 0
        frames = []
        for channel, (phase, loss, on) in zip(channels.tolist(), settings.tolist(), strict=True):
            chip = self._keys.chips[channel // 4]
            frames += channel_frames(self._keys.mode, chip, channel % 4, self._gains[loss], phase)
            self._staged_on[channel] = on
        self._bridge.write(*frames)
        self._bridge.confirm()

    def commit(self) -> None:
        # Enables act at once, so a channel goes off before the load, and on only after it.
        during = self._on & self._staged_on
        load = write_frame(0, _ALL_CHIPS | _LOAD, self._path.load)
        self._bridge.write(*self._switching(self._on, during), load, *self._switching(during, self._staged_on))
        self._on = self._staged_on.copy()
        self._bridge.confirm()

    def read(self) -> Settings:
        path, rows = self._path, []
        for chip in self._keys.chips:
            registers = [path.enables, *range(path.gains, path.gains + 4), *range(path.phases, path.phases + 8)]
            ready = self._is_set_up(chip)
            enables, *values = self._read(chip, registers)
            for channel, gain in enumerate(values[:4]):
                phase = _PHASE_STEPS.get((values[4 + 2 * channel], values[5 + 2 * channel]), -1)
                loss = self._gains.index(gain) if gain in self._gains else -1
                rows.append([phase, loss, enables >> (6 - channel) & 1 if ready else -1])
        self._bridge.confirm()
        return np.array(rows[: self._channels])

    def _switching(self, before: NDArray[np.bool_], after: NDArray[np.bool_]) -> list[bytes]:
        chips = zip(self._keys.chips, before.reshape(-1, 4) @ _ENABLES, after.reshape(-1, 4) @ _ENABLES, strict=True)
        return [write_frame(chip, self._path.enables, new | _SHARED_STAGES) for chip, old, new in chips if old != new]

    def _is_set_up(self, chip: int) -> bool:
        memory, switches, enables = self._read(chip, [_MEMORY, _SWITCHES, self._path.enables])
        return (memory, switches, enables & _SHARED_STAGES) == (_BYPASS_RAM, self._path.switches, _SHARED_STAGES)

    def _set_up(self) -> None:
        """Chip 0 goes first, since its reset reaches them all. Channels start off."""
        steps = [(_INTERFACE, _RESET), (_INTERFACE, _SDO_ON), (_TRIM, 0x55), (_MEMORY, _BYPASS_RAM)]
        steps += [(self._path.enables, _SHARED_STAGES), *self._path.biases, (_SWITCHES, self._path.switches)]
        for chip in sorted(self._keys.chips):
            self._bridge.write(*(write_frame(chip, *step) for step in [*steps, (_INTERFACE, 0)]))

    def _read(self, chip: int, registers: Sequence[int]) -> list[int]:
        with self._output_on(chip):
            return [self._bridge.exchange(read_frame(chip, register))[2] for register in registers]

    @contextmanager
    def _output_on(self, chip: int) -> Iterator[None]:
        """Only one chip may drive SDO, and a write to chip 0's interface register reaches them all."""
        others = [write_frame(other, _INTERFACE, 0) for other in (1, 2, 3)] if chip == 0 else []
        self._bridge.write(write_frame(chip, _INTERFACE, _SDO_ON), *others)
        yield
        self._bridge.write(write_frame(chip, _INTERFACE, 0))
