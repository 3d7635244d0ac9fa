"""pSemi parts: shift registers that take the least bit first, with a latch that is transparent while LE is high."""

import cmath
import math
from abc import abstractmethod
from collections import deque
from collections.abc import Sequence

from beamwright.hardware.emulators.base import Wiring
from beamwright.hardware.emulators.spidriver import Chip


def _number(bits: Sequence[int]) -> int:
    return sum(bit << place for place, bit in enumerate(bits))


class _Parts(Chip):
    """All the parts of one kind on one LE line."""

    length: int
    resting: complex = 10 ** (-31.75 / 20)

    def __init__(self, wiring: Wiring, latch: str, addresses: Sequence[int]) -> None:
        self._wiring = wiring
        self.line = latch
        self._addresses = list(addresses)

    @abstractmethod
    def _decode(self, bits: list[int]) -> tuple[int, complex]:
        """The address in a word, and the gain that it asks for."""

    def power_up(self) -> None:
        self._bits = deque([0] * self.length, self.length)
        self._gains = [self.resting] * len(self._addresses)
        self._wiring.radiate(self._gains)

    def select_changed(self, high: bool) -> None:
        if high:
            self._latch()

    def clock(self, byte: int, high: bool) -> int:
        for place in range(7, -1, -1):
            self._bits.append(byte >> place & 1)
            if high:
                self._latch()
        return 0xFF

    def _latch(self) -> None:
        address, gain = self._decode(list(self._bits))
        if address in self._addresses and (channel := self._addresses.index(address)) not in self.stuck:
            self._gains[channel] = gain
            self._wiring.radiate(self._gains)


class Pe44820(_Parts):
    length = 13
    resting = 1

    def __init__(self, wiring: Wiring, latch: str, addresses: Sequence[int], lags: bool) -> None:
        super().__init__(wiring, latch, addresses)
        self._sign = -1 if lags else 1

    def _decode(self, bits: list[int]) -> tuple[int, complex]:
        # Any OPT bit is accepted; its small effect on the phase is not modelled.
        return _number(bits[9:]), cmath.exp(1j * math.radians(self._sign * 1.40625 * _number(bits[:8])))


class Pe43711(_Parts):
    length = 8

    def _decode(self, bits: list[int]) -> tuple[int, complex]:
        return _number(bits[8:11]), 10 ** (-0.25 * _number(bits[:7]) / 20)


class Pe43705(Pe43711):
    length = 16
