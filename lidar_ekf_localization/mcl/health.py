"""Whether the estimate deserves trust, judged by how the scans agree with the map."""

from ..messages import State

SMOOTHING = 0.2  # Per scan, so that someone walking past the lidar changes nothing.
GOOD_AGREEMENT = 0.5
LOST_AGREEMENT = 0.3
CLEAR_DOMINANCE = 0.8
MAX_SIGMA = 1.0  # Metres.


class Health:
    def __init__(self) -> None:
        self.agreement: float | None = None
        self._has_tracked = False

    def judge(self, agreement: float | None, dominance: float, sigma: float) -> tuple[State, str]:
        """`sigma` is the standard deviation of the position along its worst direction."""
        if agreement is not None:
            known = agreement if self.agreement is None else self.agreement
            self.agreement = known + SMOOTHING * (agreement - known)
        if self.agreement is not None and self.agreement < LOST_AGREEMENT:
            return "lost", "the scans do not fit the map; set the pose again"
        if agreement is None or self.agreement is None:
            doubt = "the scan is empty, so the pose follows odometry"
        elif self.agreement < GOOD_AGREEMENT:
            doubt = "less than half of the scan fits the map"
        elif dominance < CLEAR_DOMINANCE:
            doubt = "several places fit the scan"
        elif sigma > MAX_SIGMA:
            doubt = f"the position is uncertain by {sigma:.1f} m, as in a long bare corridor"
        else:
            self._has_tracked = True
            return "tracking", "the scans fit the map"
        return ("degraded" if self._has_tracked else "initializing"), doubt
