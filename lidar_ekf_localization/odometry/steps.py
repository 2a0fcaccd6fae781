"""Motion between scans, as stages pass it on.

A stream of steps travels as Odometry messages: the pose is the sum of all steps, so that a missed
message loses no motion, and the covariance is that of the latest step alone.
"""

from typing import NamedTuple

import numpy as np

from ..arrays import Floats
from ..geometry.planar import between
from ..messages import Odometry
from .noise import BLIND_STEP, is_unknown


class Step(NamedTuple):
    """A motion and its covariance, in the frame of the pose that it starts from."""

    motion: Floats
    covariance: Floats


BLIND = Step(np.zeros(3), BLIND_STEP)
STILL = Step(np.zeros(3), np.zeros((3, 3)))


def step_between(previous: Odometry | None, current: Odometry | None) -> Step | None:
    if previous is None or current is None or is_unknown(current.covariance):
        return None
    return Step(between(previous.pose, current.pose), current.covariance)
