"""Corrections to a step of the wheels, which calibration finds."""

from dataclasses import dataclass

import numpy as np

from ..arrays import Floats
from ..geometry.planar import arc_between, runge_kutta
from ..settings import setting
from .wheel_step import WheelStep


@dataclass(frozen=True)
class Trim:
    """Settings of each stage that reads a driver's odometry."""

    distance_scale: float = setting(
        1.0, "True distance per metre of a driver's odometry", "", (0.001, 1000)
    )
    turn_scale: float = setting(1.0, "True turn per radian of it", "", (0.001, 1000))
    turn_per_metre: float = setting(0.0, "The turn that it misses in a metre", "rad/m", (-10, 10))

    @property
    def is_trimmed(self) -> bool:
        return (self.distance_scale, self.turn_scale, self.turn_per_metre) != (1.0, 1.0, 0.0)

    def trimmed(self, step: WheelStep) -> WheelStep:
        forward, left = step.forward * self.distance_scale, step.left * self.distance_scale
        turn = step.turn * self.turn_scale + forward * self.turn_per_metre
        return step._replace(forward=forward, left=left, turn=turn)

    def trimmed_motion(self, motion: Floats) -> Floats:
        step = self.trimmed(WheelStep(0, 0.0, *arc_between(np.zeros(3), motion)))
        shift = complex(step.forward, step.left) * runge_kutta(step.turn)
        return np.array((shift.real, shift.imag, step.turn))
