"""What the corrections of the pose say about the odometry: its biases, and its real noise."""

import math

import numpy as np

from ..arrays import Floats
from ..geometry.planar import between
from ..odometry.steps import Step

# How large the errors may be: in distance per metre, in turn per metre and in turn per radian.
SPREADS = np.array((0.03, 0.005, 0.05))
WALK = 0.01  # As a share of the spread, per window.
WINDOW = 2.0  # Metres and radians together.
WINDOW_DOUBT = 4.0  # A window's corrections also make up for earlier steps.
CLIP = 3.0
ADAPTATION, LARGEST_RATIO, LARGEST_INFLATION = 0.01, 8.0, 100.0


class MotionModel:
    """It stays outside the filter, as the bias estimator of Chanier (2010, §5.2) does."""

    def __init__(self, learns: bool) -> None:
        self.biases, self._covariance = np.zeros(3), np.diag(SPREADS**2)
        self.inflation = np.ones(2)  # Of the variance of position and of heading.
        self._learns = learns
        self._motion, self._noise, self._correction = np.zeros(2), np.zeros(2), np.zeros(2)
        self._travel = 0.0

    def corrected(self, step: Step) -> Step:
        (forward, left, turn), (scale, curvature, gain) = step.motion.tolist(), self.biases.tolist()
        extra = curvature * forward + gain * turn
        motion = (forward * (1 + scale), left * (1 + scale) + forward * extra / 2, turn + extra)
        roots = np.sqrt(self.inflation[[0, 0, 1]])
        covariance = step.covariance * roots * roots[:, None]
        self._motion += forward, turn
        self._noise += covariance.item(0, 0), covariance.item(2, 2)
        self._travel += abs(forward) + abs(turn)
        return Step(np.array(motion), covariance)

    def learn(self, prior: tuple[Floats, Floats], posterior: tuple[Floats, Floats]) -> None:
        """Each is the pose and its covariance, around one update."""
        if not self._learns:
            return
        forward, left, turn = between(prior[0], posterior[0]).tolist()
        xx, yy, heading = (prior[1] - posterior[1]).diagonal().tolist()
        # A filter whose noise is right corrects by as much as its covariance shrinks.
        for k, (squared, expected) in enumerate(
            ((forward**2 + left**2, xx + yy), (turn**2, heading))
        ):
            if expected > 1e-14:
                growth = math.exp(ADAPTATION * (min(squared / expected, LARGEST_RATIO) - 1.0))
                self.inflation[k] = min(
                    max(self.inflation.item(k) * growth, 1.0), LARGEST_INFLATION
                )
        self._correction += forward, turn
        self._noise += max(xx + yy, 0.0), max(heading, 0.0)
        if self._travel > WINDOW:
            self._close_window()

    def _close_window(self) -> None:
        forward, turn = self._motion
        self._covariance += np.diag((WALK * SPREADS) ** 2)
        rows = np.array(((forward, 0.0, 0.0), (0.0, forward, turn)))
        for row, correction, noise in zip(rows, self._correction, self._noise, strict=True):
            cross = self._covariance @ row
            total = row @ cross + WINDOW_DOUBT * noise + 1e-12
            limit = CLIP * math.sqrt(total)
            self.biases += cross * min(max(correction, -limit), limit) / total
            self._covariance -= np.outer(cross, cross) / total
        self._motion, self._noise, self._correction = np.zeros(2), np.zeros(2), np.zeros(2)
        self._travel = 0.0
