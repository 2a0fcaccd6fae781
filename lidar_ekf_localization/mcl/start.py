"""A start pose that has not been used yet."""

import numpy as np

from ..arrays import Floats
from ..geometry.planar import compose, compose_covariance
from ..odometry.steps import Step

# A pose said to be exact still has to let the particles spread.
MIN_VARIANCE = np.array((0.05**2, 0.05**2, 0.02**2))


class Start:
    """It holds at the first scan after it was given. If the map is late, it rides along."""

    def __init__(self, pose: Floats, covariance: Floats) -> None:
        self.pose = pose
        self.covariance = covariance + np.diag(np.maximum(MIN_VARIANCE - covariance.diagonal(), 0))
        self._has_met_a_scan = False

    def follow(self, step: Step) -> None:
        """Call with the step that leads to each scan."""
        if self._has_met_a_scan:
            self.covariance = compose_covariance(self.pose, self.covariance, *step)
            self.pose = compose(self.pose, step.motion)
        self._has_met_a_scan = True
