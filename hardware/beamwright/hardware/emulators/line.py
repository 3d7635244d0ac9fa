"""An emulator behind a serial line, with the faults and habits of real ones. It is told the time, and never waits."""

import math
from collections import deque
from typing import Literal

from beamwright.hardware.emulators.base import Emulator

ReplyFault = Literal["lost", "late", "split", "garbled", "stale", "reset"]
_SPLIT_S = 0.003
_COMMAND_ENDS = b"\n;"


class FaultyLine:
    def __init__(self, emulator: Emulator) -> None:
        self.emulator = emulator
        self.late_s = 1.5
        self._faults: dict[int, ReplyFault] = {}
        self._replies = 0
        self._inbox: deque[tuple[float, bytes]] = deque()  # with the time at which the device takes each
        self._outbox: deque[tuple[float, bytes]] = deque()
        self._wire_free_at = self._planned_until = self._stalled_until = self._deaf_until = self._telemetry_at = 0.0
        self._readings = 0
        self._behave()

    def _behave(self) -> None:
        self.echo = False  # send every byte back
        self.only_echoes = False  # and do nothing else
        self.mute = False  # hear nothing and say nothing
        self.silent = False  # obey, but say nothing
        self.refusing = False  # answer ERR to everything, and do nothing
        self.prompt = b""  # printed after each answer
        self.telemetry_hz = 0.0  # lines a second
        self.baud: int | None = None  # commands take their time to cross the wire
        self.command_s = 0.0  # and the device this long for each,
        self.buffer_bytes: int | None = None  # losing what does not fit here meanwhile
        self.boot_s = 0.0  # it is deaf for this long after a restart
        self.resets_on_open = False  # if DTR was let fall when the port was last closed
        self.stray_on_open = b""  # reaches the device when the port opens
        self._losing = b""

    def inject(self, fault: ReplyFault, after: int = 0) -> None:
        """Spoil one reply, `after` more good ones. "stale" puts noise before it; "reset" restarts the device."""
        self._faults[self._replies + after] = fault

    def lose(self, start: bytes) -> None:
        """The next time that these bytes are sent together, the first of them is lost."""
        self._losing = start

    def heal(self) -> None:
        """Cancel every fault and habit."""
        self._faults.clear()
        self.emulator.stuck.clear()
        self._behave()

    def opened(self, now: float, raised_dtr: bool) -> None:
        if self.resets_on_open and raised_dtr:
            self.restart(now)
        if self.stray_on_open:
            self.hear(self.stray_on_open, now)

    def restart(self, now: float) -> None:
        self.lose_power()
        self._deaf_until = now + self.boot_s
        self.say(self.emulator.banner + self.prompt, self._deaf_until)

    def lose_power(self) -> None:
        self.emulator.power_up()
        self._inbox.clear()
        self._outbox.clear()
        self._stalled_until = self._planned_until = 0.0

    def say(self, data: bytes, when: float) -> None:
        if data and not self.silent:
            self._outbox.append((when, data))

    def hear(self, data: bytes, now: float) -> None:
        if self.mute or now < self._deaf_until:
            return
        if self._losing and self._losing in data:
            data = data.replace(self._losing, self._losing[1:], 1)
            self._losing = b""
        if not (self.baud or self.command_s):
            self._inbox.append((now, data))
            return
        for byte in data:
            self._wire_free_at = max(self._wire_free_at, now) + (10 / self.baud if self.baud else 0)
            waiting = sum(taken > self._wire_free_at for taken, _ in self._inbox) if self.buffer_bytes else 0
            if waiting < (self.buffer_bytes or 1):
                self._planned_until = max(self._planned_until, self._wire_free_at)
                self._inbox.append((self._planned_until, bytes([byte])))
                self._planned_until += self.command_s * (byte in _COMMAND_ENDS)

    @property
    def next_event(self) -> float:
        """When `advance` next has something to do."""
        times = [max(self._inbox[0][0], self._stalled_until)] if self._inbox else []
        times += [self._outbox[0][0]] if self._outbox else []
        return min([*times, self._telemetry_at if self.telemetry_hz else math.inf])

    def advance(self, now: float) -> bytes:
        """Let the device act up to this time, and return what it has sent."""
        self.emulator.keep_time(now)
        for reply in self.emulator.unasked():
            self._deliver(reply, now)
        while self._inbox and (when := max(self._inbox[0][0], self._stalled_until)) <= now:
            self._take(self._inbox.popleft()[1], when)
        if self.telemetry_hz and now >= self._telemetry_at:
            self._telemetry_at = now + 1 / self.telemetry_hz
            self._readings += 1
            if not self.mute:
                self.say(b"temp=%.1f C, up %d\r\n" % (25 + self._readings % 7 / 10, self._readings), now)
        sent = b""
        while self._outbox and self._outbox[0][0] <= now:
            sent += self._outbox.popleft()[1]
        return sent

    def _take(self, data: bytes, now: float) -> None:
        if self.echo or self.only_echoes:
            self.say(data, now)
        if self.refusing:
            self.say(b"ERR\r\n" * (sum(map(data.count, _COMMAND_ENDS)) or int(len(data) > 1)), now)
        elif not self.only_echoes:
            for reply in self.emulator.receive(data):
                self._deliver(reply, now)

    def _deliver(self, reply: bytes, now: float) -> None:
        fault = self._faults.pop(self._replies, None)
        self._replies += 1
        if fault == "late":
            now = self._stalled_until = max(now, self._stalled_until) + self.late_s
        elif fault == "split":
            self.say(reply[: len(reply) // 2], now)
            reply = reply[len(reply) // 2 :]
            now += _SPLIT_S
        elif fault == "garbled":
            place = max(len(reply.rstrip(b"\r\n")) - 1, 0)
            reply = reply[:place] + bytes([reply[place] ^ 0x85]) + reply[place + 1 :]
        elif fault == "stale":
            reply = b"\xfe\x00 42\r\n" + reply
        if fault == "reset":
            self.restart(now)
        elif fault != "lost":
            self.say(reply + self.prompt, now)
