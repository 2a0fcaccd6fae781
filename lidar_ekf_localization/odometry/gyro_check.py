"""Faults of the gyro, which would otherwise win every disagreement with the wheels."""

import math

from .detectors import WINDOW
from .inertial import Inertial
from .wheel_step import WheelStep

FROZEN_AFTER = 0.5  # Seconds.
TURNING = 0.1  # In rad/s.
REVERSED_AFTER = 0.3  # Radians by which the gyro has gone more against the wheels than with them.
DEAD_AFTER = 2 * math.tau  # Radians of the wheels, since a stuck robot reads the same at first.
MOST_CREDIT = 10.0


class GyroCheck:
    def __init__(self) -> None:
        self.fault = ""
        self._wheel_rate = self._gyro_rate = 0.0
        self._credit = 0.0  # Radians turned with the wheels, less those against them.
        self._unanswered: float | None = 0.0  # None once the gyro has read anything but zero.

    def screen(self, wheels: WheelStep, inertial: Inertial | None) -> Inertial | None:
        """The same, or None while the gyro is not to be believed."""
        self.fault = self._fault(wheels, inertial) if inertial else ""
        return None if self.fault else inertial

    def _fault(self, wheels: WheelStep, inertial: Inertial) -> str:
        share = 1.0 - math.exp(-wheels.seconds / WINDOW)
        self._wheel_rate += share * (wheels.turn / wheels.seconds - self._wheel_rate)
        self._gyro_rate += share * (inertial.yaw_rate - self._gyro_rate)
        slower, faster = sorted((abs(self._wheel_rate), abs(self._gyro_rate)))
        if slower > TURNING and slower > 0.7 * faster:
            self._credit += math.copysign(
                slower * wheels.seconds, self._wheel_rate * self._gyro_rate
            )
            self._credit = max(-MOST_CREDIT, min(self._credit, MOST_CREDIT))
        if self._unanswered is not None:
            turned = abs(self._wheel_rate) * wheels.seconds
            self._unanswered = None if inertial.yaw_rate else self._unanswered + turned
        if self._credit < -REVERSED_AFTER:
            return "the gyro turns against the wheels, and is not used; check its mount and theirs"
        if self._unanswered and self._unanswered > DEAD_AFTER:
            return "the gyro has only ever read zero, and is not used"
        if inertial.unchanged > FROZEN_AFTER and any((wheels.forward, wheels.turn)):
            return "the gyro repeats one value, and is not used"
        return ""
