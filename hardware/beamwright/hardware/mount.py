"""Between a positioner's own angles and the probe's direction as the array sees it.

The first axis sets a signed theta, and the second phi. For a ring or a cylinder the first sets phi, and the second the
elevation. Without a second axis, the other angle is the one that the rig gives for its probe.
"""

from collections.abc import Sequence
from dataclasses import dataclass

from beamwright.files.errors import InputError
from beamwright.hardware.positioner import AxisKeys, PositionerDriver

_SAME_DEG = 1e-6


@dataclass(frozen=True, eq=False)
class Mount:
    driver: PositionerDriver
    in_azimuth: bool
    fixed_deg: float

    def __post_init__(self) -> None:
        for axis, table in zip(self.driver._axes, ("positioner", "positioner.second_axis"), strict=False):
            if axis.min_deg >= axis.max_deg:
                raise InputError(f"{table}.min_deg", f"is {axis.min_deg:g}, which is not under max_deg.")

    @property
    def has_second_axis(self) -> bool:
        return self.driver.second_axis is not None

    @property
    def range_deg(self) -> tuple[float, float]:
        """Of the first axis, as the array sees it."""
        ends = sorted(_seen(self.driver, end) for end in (self.driver.min_deg, self.driver.max_deg))
        return ends[0], ends[1]

    def direction(self, angles_deg: Sequence[float]) -> tuple[float, float]:
        """Theta and phi."""
        first, *second = (_seen(axis, angle) for axis, angle in zip(self.driver._axes, angles_deg, strict=True))
        if self.in_azimuth:
            return (90 - second[0] if second else self.fixed_deg), first
        return first, (second[0] if second else self.fixed_deg)

    def own_angles(self, theta_deg: float, phi_deg: float) -> list[float] | None:
        """None if it cannot put the probe there."""
        if self.in_azimuth:
            choices = [(phi_deg, 90 - theta_deg)]
            fixed = 90 - self.fixed_deg
        else:
            choices = [(theta_deg, phi_deg), (-theta_deg, phi_deg + 180)]
            fixed = self.fixed_deg
            if theta_deg == 0:  # where phi says nothing
                choices.append((0.0, fixed))
        for first, second in choices:
            angles = [_own(self.driver, first)]
            if self.driver.second_axis:
                angles.append(_own(self.driver.second_axis, second))
            elif abs(wrapped(second - fixed)) > _SAME_DEG:
                continue
            if None not in angles:
                return [angle for angle in angles if angle is not None]
        return None

    def require(self, theta_deg: float, phi_deg: float) -> list[float]:
        angles = self.own_angles(theta_deg, phi_deg)
        if angles is not None:
            return angles
        names = ("phi", "theta") if self.in_azimuth else ("theta", "phi")
        other = "its second axis's limits" if self.has_second_axis else f"{names[1]} {self.fixed_deg:g}"
        raise InputError(
            f"{names[0]}_deg",
            f"is out of the positioner's reach at theta {theta_deg:g}, phi {phi_deg:g}. Its limits give {names[0]} "
            f"from {self.range_deg[0]:g} to {self.range_deg[1]:g}, at {other}.",
        )


def wrapped(angle_deg: float) -> float:
    return (angle_deg + 180) % 360 - 180


def _seen(axis: AxisKeys, own_deg: float) -> float:
    return (own_deg - axis.zero_deg) * (-1 if axis.reversed else 1) + 0.0


def _own(axis: AxisKeys, seen_deg: float) -> float | None:
    angle = axis.zero_deg + seen_deg * (-1 if axis.reversed else 1)
    for turns in (0, -1, 1, -2, 2):
        if axis.min_deg - _SAME_DEG <= angle + 360 * turns <= axis.max_deg + _SAME_DEG:
            return min(max(angle + 360 * turns, axis.min_deg), axis.max_deg)
    return None
