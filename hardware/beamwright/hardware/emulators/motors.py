"""The axes of an emulated positioner, which take time to turn."""

import numpy as np


class Motors:
    """What an emulated positioner turns the simulated array with.

    Args:
        axes: How many it has.

    Attributes:
        angles_deg, targets_deg: Where each axis is, and where it is going.
        speed_deg_s: Brisk, so that tests are quick.
        jammed: If so, nothing turns.
        offset_deg: How far past its target each axis comes to rest.
    """

    def __init__(self, axes: int) -> None:
        self.angles_deg = np.zeros(axes)
        self.targets_deg = np.zeros(axes)
        self.speed_deg_s = 180.0
        self.jammed = False
        self.offset_deg = 0.0
        self._time: float | None = None

    @property
    def is_moving(self) -> bool:
        """Whether an axis has yet to reach its target."""
        return bool((self.angles_deg != self.targets_deg).any())

    def go(self, axis: int, angle_deg: float) -> None:
        """Send one `axis` to `angle_deg`. An axis that is not there is ignored."""
        if axis < len(self.targets_deg):
            self.targets_deg[axis] = angle_deg + self.offset_deg

    def stop(self) -> None:
        """Stay where it is."""
        self.targets_deg = self.angles_deg.copy()

    def keep_time(self, now: float) -> None:
        """Move on to the monotonic time `now`."""
        reach = 0.0 if self._time is None or self.jammed else self.speed_deg_s * (now - self._time)
        self.angles_deg = self.targets_deg.clip(self.angles_deg - reach, self.angles_deg + reach)
        self._time = now
