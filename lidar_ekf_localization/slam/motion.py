"""What the corrections of the pose say about the odometry: its biases, and its real noise."""

import math

import numpy as np

from ..arrays import Floats
from ..geometry.planar import between
from ..odometry.noise import step_covariance
from ..odometry.steps import Step

# How large the errors may be: forward, to the left and in turn, each per metre and per radian.
# A sensor that is mounted askew makes the vehicle seem to go sideways.
SPREADS = np.array((0.03, 0.03, 0.02, 0.05, 0.005, 0.05))
WALK = 0.01  # As a share of the spread, per window.
WINDOW = 2.0  # Metres and radians together.
WINDOW_DOUBT = 4.0  # A window's corrections also make up for earlier steps.
CLIP = 3.0
EXPECTED_RATIO = 0.5  # Odometry has its bad moments, so its noise is kept at twice the usual.
ADAPTATION, LARGEST_RATIO, LARGEST_INFLATION = 0.01, 8.0, 100.0


def odometry_covariance(motion: Floats, noise: tuple[float, ...]) -> Floats:
    """For the errors in position and heading after a metre, and in heading after a radian."""
    position, heading, turn = noise
    return step_covariance(motion, position, position / 2, heading, turn)


class MotionModel:
    """It stays outside the filter, as the bias estimator of Chanier (2010, §5.2) does."""

    def __init__(self, learns: bool, least_noise: tuple[float, ...] | None) -> None:
        """The noise is never lowered under `least_noise`, and without that not at all."""
        self.biases, self._covariance = np.zeros(6), np.diag(SPREADS**2)
        self.inflation = np.ones(2)  # Of the variance of position and of heading.
        self._learns, self._least_noise = learns, least_noise
        self._floors = (1.0, 1.0)
        self._motion, self._noise, self._correction = np.zeros(2), np.zeros(3), np.zeros(3)
        self._travel = 0.0

    def corrected(self, step: Step) -> Step:
        forward, left, turn = step.motion.tolist()
        ahead, aside, extra = (self.biases.reshape(3, 2) @ (forward, turn)).tolist()
        motion = (forward + ahead, left + aside + forward * extra / 2, turn + extra)
        if self._least_noise:
            least = odometry_covariance(step.motion, self._least_noise).diagonal()
            xx, yy, heading = (least / np.maximum(step.covariance.diagonal(), least)).tolist()
            self._floors = max(xx, yy), heading
        roots = np.sqrt(self.inflation[[0, 0, 1]])
        covariance = step.covariance * roots * roots[:, None]
        self._motion += forward, turn
        self._noise += covariance.diagonal()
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
                growth = math.exp(
                    ADAPTATION * (min(squared / expected, LARGEST_RATIO) - EXPECTED_RATIO)
                )
                self.inflation[k] = min(
                    max(self.inflation.item(k) * growth, self._floors[k]), LARGEST_INFLATION
                )
        self._correction += forward, left, turn
        self._noise += np.maximum((xx + yy, xx + yy, heading), 0.0)
        if self._travel > WINDOW:
            self._close_window()

    def _close_window(self) -> None:
        self._covariance += np.diag((WALK * SPREADS) ** 2)
        rows = np.kron(np.eye(3), self._motion)
        for row, correction, noise in zip(rows, self._correction, self._noise, strict=True):
            cross = self._covariance @ row
            total = row @ cross + WINDOW_DOUBT * noise + 1e-12
            limit = CLIP * math.sqrt(total)
            self.biases += cross * min(max(correction, -limit), limit) / total
            self._covariance -= np.outer(cross, cross) / total
        self._motion, self._noise, self._correction = np.zeros(2), np.zeros(3), np.zeros(3)
        self._travel = 0.0
