"""A rig's positioner, opened on first use. It is watched until it arrives, and stopped if anything goes wrong."""

import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace

import numpy as np

from beamwright.hardware.device import Bench, port_of
from beamwright.hardware.errors import DeviceError, PreemptedError
from beamwright.hardware.mount import Mount, wrapped

_POLL_S = 0.02
_ON_TARGET_DEG = 0.02
_OFF_TARGET_REST_S = 0.5  # near its target it may only be slow to start, so it is watched for longer
_PROGRESS_DEG = 0.05


class Turntable:
    def __init__(self, mount: Mount, bench: Bench) -> None:
        self.mount = mount
        self._unwanted: Callable[[], bool] = lambda: False
        self._positioner = mount.driver.connect(replace(bench, _preempted=lambda: self._unwanted()))
        self._is_open = False

    def turn_to(self, theta_deg: float, phi_deg: float, unwanted: Callable[[], bool]) -> tuple[float, float]:
        """Returns the direction that it reached. It ends in PreemptedError once `unwanted` says so."""
        target = self.mount.require(theta_deg, phi_deg)
        with self._in_use(unwanted):
            try:
                self._positioner.start(target)
                reached = self._arrival(target)
                if self.mount.driver.settle_s:
                    self._pause(self.mount.driver.settle_s)
                    reached = self._read(target)[0]
            except BaseException as error:
                self._stop(error)
                raise
        offsets = np.subtract(self.mount.direction(reached), self.mount.direction(target))
        if not self.mount.in_azimuth and abs(wrapped(self.mount.direction(target)[0] - theta_deg)) > 1e-6:
            offsets[0] *= -1  # it went there as -theta, at the opposite phi
        return round(theta_deg + float(offsets[0]), 9), round(phi_deg + float(offsets[1]), 9)

    def direction(self, unwanted: Callable[[], bool]) -> tuple[float, float]:
        """Where the probe is now."""
        with self._in_use(unwanted):
            middles = [(axis.min_deg + axis.max_deg) / 2 for axis in self.mount.driver._axes]
            return self.mount.direction(self._read(middles)[0])

    def close(self) -> None:
        self._is_open = False
        self._positioner.close()

    @contextmanager
    def _in_use(self, unwanted: Callable[[], bool]) -> Iterator[None]:
        self._unwanted = unwanted
        try:
            if not self._is_open:
                self._positioner.open()
                self._is_open = True
            self._pause(0)
            yield
        except PreemptedError:
            self.close()
            raise
        except DeviceError as error:
            self.close()
            place = f" on {port}" if (port := port_of(self.mount.driver)) else ""
            raise DeviceError(f"the positioner ({self.mount.driver.driver}{place}) {error}.") from None

    def _arrival(self, target: list[float]) -> list[float]:
        driver = self.mount.driver
        last: list[float] = []
        nearest = np.inf
        farthest = 0.0
        still_from = progress_at = time.monotonic()
        while True:
            angles, is_moving = self._read(target)
            now = time.monotonic()
            error = float(abs(np.subtract(angles, target)).max())
            if is_moving or angles != last:
                still_from = now
            # Some rotators go the long way round, so moving away counts too, but hunting does not.
            if error < nearest - _PROGRESS_DEG or error > farthest + _PROGRESS_DEG:
                nearest = error
                farthest = max(farthest, error)
                progress_at = now
            last = angles
            rest_s = self._positioner.steady_s if error <= _ON_TARGET_DEG else _OFF_TARGET_REST_S
            if not is_moving and error <= driver.tolerance_deg and now - still_from >= rest_s:
                return angles
            if now - progress_at > driver.stall_s + rest_s:
                raise DeviceError(
                    f"has stalled at {_listed(angles)} on its way to {_listed(target)} degrees. "
                    "If it is only slow or coarse, see stall_s and tolerance_deg"
                )
            self._pause(_POLL_S)

    def _read(self, near_deg: Sequence[float]) -> tuple[list[float], bool]:
        """Some report -10 as 350."""
        angles, is_moving = self._positioner.read()
        return [near + wrapped(angle - near) for angle, near in zip(angles, near_deg, strict=False)], is_moving

    def _pause(self, seconds: float) -> None:
        until = time.monotonic() + seconds
        while not self._unwanted():
            if (left_s := until - time.monotonic()) <= 0:
                return
            time.sleep(min(left_s, _POLL_S))
        raise PreemptedError

    def _stop(self, cause: BaseException) -> None:
        """Motion goes on when a connection is lost, so a second try makes a new one."""
        self._unwanted = lambda: False
        for is_last in (False, True):
            try:
                if is_last:
                    self._positioner.close()
                    self._positioner.open()
                return self._positioner.stop()
            except DeviceError as error:
                if is_last:
                    first = f"{cause}, and " if isinstance(cause, DeviceError) else ""
                    raise DeviceError(f"{first}may still be turning: when told to stop, it {error}") from None
        return None


def _listed(angles_deg: Sequence[float]) -> str:
    return " and ".join(f"{angle:g}" for angle in angles_deg)
