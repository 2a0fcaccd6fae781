"""How much of a receiver's error is new with each fix, and how much drifts slowly.

Averaging removes only the first kind, so the split decides both the gain and the covariance.
"""

import math

from ..arrays import Floats

MEMORY = 100  # Fixes.
FIRST_SHARE, FIRST_WEIGHT = 0.3, 1.0
LEAST_WHITE, LEAST_DRIFT = 0.002, 0.05  # As shares of the reported variance.
LONGEST_INTERVAL = 1.5  # Seconds. Over more, the vehicle's own motion would pass for noise.
CLIP = 6.0  # So that one jump does not count as noise.
DEADBAND = 1.3
LASTING_SHARE = 0.2  # Of the drift: the atmosphere's part, which outlasts any averaging.


class FixNoise:
    def __init__(self) -> None:
        self.white_share = FIRST_SHARE  # Over 1 for a receiver that flatters itself.
        self.drift = 0.0  # The standard deviation of the slow error.
        self.variance = 0.0  # Of the latest fix, as reported.
        self._weight = FIRST_WEIGHT
        self._residual: tuple[float, complex] | None = None
        self._change: complex | None = None

    def white(self, reported: Floats) -> Floats:
        return self.white_share * reported

    @property
    def lasting_variance(self) -> float:
        return LASTING_SHARE * self.drift**2

    def rescale_drift(self, reported: Floats) -> float:
        """Follow the reported accuracy. Returns the correlation of the new error with the old."""
        share = max(1.0 - self.white_share, LEAST_DRIFT * max(self.white_share, 1.0))
        self.variance = _mean_variance(reported)
        before, drift = self.drift, math.sqrt(share * self.variance)
        if before / DEADBAND < drift < before * DEADBAND:
            return 1.0
        self.drift = drift
        return min(before / drift, drift / before) if before else 1.0

    def observe(self, time: float, innovation: complex, reported: Floats) -> None:
        """Second differences of the fixes, less the odometry, hold white noise alone."""
        before, self._change = self._change, None
        if self._residual is None or time - self._residual[0] > LONGEST_INTERVAL:
            return
        self._change = innovation - self._residual[1]
        if before is None:
            return
        sample = abs(self._change - before) ** 2 / (12 * _mean_variance(reported))
        self._weight = min(self._weight + 1.0, MEMORY)
        self.white_share += (min(sample, CLIP * self.white_share) - self.white_share) / self._weight
        self.white_share = max(self.white_share, LEAST_WHITE)

    def leave(self, time: float, residual: complex) -> None:
        """What is left of the innovation once the filter has done with the fix."""
        self._residual = time, residual


def _mean_variance(covariance: Floats) -> float:
    return (covariance.item(0, 0) + covariance.item(1, 1)) / 2
