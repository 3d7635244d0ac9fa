"""An emulator running on a port, with the faults that a lab inflicts on a serial line."""

import threading
import time
from typing import Literal

from beamwright.hardware.emulators.base import Emulator
from beamwright.hardware.emulators.endpoints import open_endpoint

ReplyFault = Literal["lost", "late", "split", "garbled", "stale", "reset"]
_POLL_S = 0.02


class EmulatedPort:
    def __init__(self, port: str, emulator: Emulator) -> None:
        self.port, self.emulator = port, emulator
        self.echo = False  # send every byte back
        self.mute = False  # hear nothing and say nothing
        self.late_s = 1.5
        self._faults: dict[int, ReplyFault] = {}
        self._replies = 0
        self._lock = threading.RLock()
        self._thread: threading.Thread | None = None
        self._unplugged = threading.Event()
        self.plug()

    def inject(self, fault: ReplyFault, after: int = 0) -> None:
        """Spoil one reply, `after` more good ones. "stale" puts noise before it; "reset" restarts the device."""
        with self._lock:
            self._faults[self._replies + after] = fault

    def heal(self) -> None:
        """Cancel every fault."""
        with self._lock:
            self._faults.clear()
            self.emulator.stuck.clear()
            self.echo = self.mute = False

    def send(self, data: bytes) -> None:
        """Put unasked bytes on the line."""
        with self._lock:
            if self._thread is not None:
                self._endpoint.write(data)

    def reset(self) -> None:
        """Restart the device: it loses its state and prints its banner."""
        with self._lock:
            self.emulator.power_up()
            self.send(self.emulator.banner)

    def plug(self) -> None:
        if self._thread is None:
            self._endpoint = open_endpoint(self.port)
            self._unplugged.clear()
            self._thread = threading.Thread(target=self._serve, name=f"emulator {self.port}", daemon=True)
            self._thread.start()

    def unplug(self) -> None:
        """The port vanishes, and the device loses its power."""
        if self._thread is not None:
            self._unplugged.set()
            self._thread.join()
            with self._lock:
                self._thread = None
                self._endpoint.close()
                self.emulator.power_up()

    def _serve(self) -> None:
        while not self._unplugged.is_set():
            data = self._endpoint.read(_POLL_S)
            while data and self.emulator.idle_gap_s and (more := self._endpoint.read(self.emulator.idle_gap_s)):
                data = (data + more)[-4096:]
            with self._lock:
                if data and not self.mute:
                    if self.echo:
                        self._endpoint.write(data)
                    for reply in self.emulator.receive(data):
                        self._deliver(reply)

    def _deliver(self, reply: bytes) -> None:
        fault = self._faults.pop(self._replies, None)
        self._replies += 1
        middle = len(reply) // 2
        if fault == "late":
            self._unplugged.wait(self.late_s)
        elif fault == "split":
            self._endpoint.write(reply[:middle])
            time.sleep(0.003)
            reply = reply[middle:]
        elif fault == "garbled":
            place = max(len(reply.rstrip(b"\r\n")) - 1, 0)
            reply = reply[:place] + bytes([reply[place] ^ 0x85]) + reply[place + 1 :]
        elif fault == "stale":
            reply = b"\xfe\x00 42\r\n" + reply
        if fault == "reset":
            self.reset()
        elif fault != "lost":
            self._endpoint.write(reply)
