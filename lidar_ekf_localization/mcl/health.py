"""Whether the estimate deserves trust, judged by how the scans agree with the map."""

import numpy as np

from ..arrays import Floats
from ..messages import State

SMOOTHING = 0.2  # Per scan, so that someone walking past the lidar changes nothing.
LOST_AGREEMENT, GOOD_AGREEMENT = 0.3, 0.5
FOUND_AGREEMENT = 0.75  # To stop being lost. Half of a scan fits in many wrong places.
CLEAR_DOMINANCE = 0.8
MAX_SIGMA = 1.0  # Metres.
LOST_COVARIANCE = np.diag((2.0**2, 2.0**2, 1.0))


class Health:
    def __init__(self) -> None:
        self.agreement: float | None = None
        self._has_tracked = False
        self._is_lost = False

    def judge(
        self, agreement: float | None, dominance: float, sigma: float, has_odometry: bool
    ) -> tuple[State, str]:
        """`sigma` is the standard deviation of the position along its worst direction."""
        if agreement is not None:
            known = agreement if self.agreement is None else self.agreement
            self.agreement = known + SMOOTHING * (agreement - known)
            self._is_lost = self.agreement < (FOUND_AGREEMENT if self._is_lost else LOST_AGREEMENT)
        if self._is_lost:
            return "lost", "the scans do not fit the map; set the pose again"
        if agreement is None or self.agreement is None:
            doubt = "the scan is empty, so the pose follows odometry"
        elif self.agreement < GOOD_AGREEMENT:
            doubt = "less than half of the scan fits the map"
        elif dominance < CLEAR_DOMINANCE:
            doubt = "several places fit the scan"
        elif sigma > MAX_SIGMA:
            doubt = f"the position is uncertain by {sigma:.1f} m, as in a long bare corridor"
        elif not has_odometry:
            doubt = "the odometry stopped or jumped, so the pose follows the scans"
        else:
            self._has_tracked = True
            return "tracking", "the scans fit the map"
        return ("degraded" if self._has_tracked else "initializing"), doubt

    def widened(self, covariance: Floats) -> Floats:
        """The fit's covariance assumes the right place, which poor agreement puts in doubt."""
        if self._is_lost:
            return covariance + LOST_COVARIANCE
        if self.agreement is None or self.agreement >= GOOD_AGREEMENT:
            return covariance
        doubt = (GOOD_AGREEMENT - self.agreement) / (GOOD_AGREEMENT - LOST_AGREEMENT)
        return covariance + doubt * LOST_COVARIANCE
