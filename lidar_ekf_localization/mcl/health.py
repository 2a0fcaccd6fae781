"""Whether the estimate deserves trust, judged by how the scans agree with the map.

Clutter can hide the walls, but nothing lets a ray through them. So few returns on walls are only a
doubt, whereas rays that pass through walls are a contradiction.
"""

import numpy as np

from ..arrays import Floats
from ..messages import State
from .localizer import CLEAR_DOMINANCE, Estimate

SMOOTHING = 0.2  # Per scan, so that someone walking past the lidar changes nothing.
LOST_AGREEMENT, GOOD_AGREEMENT = 0.25, 0.45
# To fit well is to come this near to the usual, since half of a scan fits in many wrong places.
FIRST_USUAL, USUAL_RATE, NEAR_USUAL, FOUND_ASTRAY = 0.85, 0.005, 0.1, 0.05
# Rays that go astray, as a share of those that reach a wall at all.
GOOD_ASTRAY, LOST_ASTRAY = 0.25, 0.45
MAX_SIGMA = 1.0  # Metres.
LOST_COVARIANCE = np.diag((2.0**2, 2.0**2, 1.0))


class Health:
    def __init__(self) -> None:
        self.agreement = self.astray = 0.0
        self.is_lost = self.has_tracked = False
        self._usual, self._has_scans = FIRST_USUAL, False

    @property
    def contradiction(self) -> float:
        return self.astray / max(self.astray + self.agreement, GOOD_AGREEMENT)

    @property
    def is_contradicted(self) -> bool:
        return self.contradiction > GOOD_ASTRAY

    @property
    def fits_well(self) -> bool:
        return self.agreement >= max(self._usual - NEAR_USUAL, 0.5) and self.astray <= FOUND_ASTRAY

    def note(self, estimate: Estimate) -> None:
        """Being lost lasts until it is called off."""
        if estimate.agreement is not None:
            rate, self._has_scans = SMOOTHING if self._has_scans else 1.0, True
            self.agreement += rate * (estimate.agreement - self.agreement)
            self.astray += rate * (estimate.astray - self.astray)
            self.is_lost |= self._doubt() >= 1.0

    def upset(self, estimate: Estimate, level: float) -> None:
        """The scans before, which agreed to this level, were of another place."""
        self._usual = max(self._usual, level)
        self.agreement, self.astray, self.is_lost = estimate.agreement or 0.0, estimate.astray, True

    def judge(self, estimate: Estimate, has_odometry: bool) -> tuple[State, str]:
        if self.is_lost:
            if self.is_contradicted:
                return "lost", "the rays pass through the map's walls"
            if self.agreement < GOOD_AGREEMENT:
                return "lost", "hardly any wall of the map is in view"
            return "lost", "the scans stopped fitting, and the place is not yet certain again"
        if estimate.agreement is None:
            doubt = "the scan is empty, so the pose follows odometry"
        elif self.is_contradicted:
            doubt = "many rays pass through the map's walls"
        elif self.agreement < GOOD_AGREEMENT:
            doubt = "things that are not on the map hide most of its walls"
        elif estimate.dominance < CLEAR_DOMINANCE:
            doubt = "several places fit the scan"
        elif estimate.sigma > MAX_SIGMA:
            doubt = (
                f"the position is uncertain by {estimate.sigma:.1f} m, as in a long bare corridor"
            )
        elif not has_odometry:
            doubt = "the odometry stopped or jumped, so the pose follows the scans"
        else:
            self.has_tracked = True
            self._usual += USUAL_RATE * (self.agreement - self._usual)
            return "tracking", "the scans fit the map"
        return ("degraded" if self.has_tracked else "initializing"), doubt

    def widened(self, covariance: Floats) -> Floats:
        """The fit's covariance assumes the right place, which poor agreement puts in doubt."""
        doubt = 1.0 if self.is_lost else self._doubt()
        return covariance + doubt * LOST_COVARIANCE if doubt > 0.0 else covariance

    def _doubt(self) -> float:
        """From 0 where the pose is last called good, to 1 where it is lost."""
        if not self._has_scans:
            return 0.0
        hidden = (GOOD_AGREEMENT - self.agreement) / (GOOD_AGREEMENT - LOST_AGREEMENT)
        return max(hidden, (self.contradiction - GOOD_ASTRAY) / (LOST_ASTRAY - GOOD_ASTRAY))
