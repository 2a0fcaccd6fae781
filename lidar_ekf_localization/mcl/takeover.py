"""Whether a cluster of particles that has gone elsewhere should replace the estimate."""

import math

from ..arrays import Floats
from .field import NATS_PER_COST, WORST_COST, Field
from .refinement import Fit
from .sightlines import blocked_rays
from .weighting import scan_costs

USUAL_DISTANCE = 20.0  # Metres over which the usual agreement is averaged.
SHORTFALL_MARGIN = 0.1
SEARCH_RADIUS = 1.5  # Metres. Particles are called back from poor fits beyond this.
# In nats per scan: a lead under the first is noise, and a deficit over the second is decisive.
NEGLIGIBLE_LEAD, HOPELESS_DEFICIT = 0.5, 2.0


def implausibility(field: Field, samples: Floats, pose: Floats) -> float:
    """The scan's negative log-likelihood, with a ray through a wall counted as a second miss."""
    grid = field.cost, field.origin, field.resolution
    cost = scan_costs(pose.reshape(1, 3), samples, *grid)[0]
    return NATS_PER_COST * float(cost + WORST_COST * blocked_rays(pose, samples, *grid))


class Takeover:
    """Where the map is out of date, some wrong pose nearby always fits a little better.

    So a rival has to fit as well as scans usually do, and to build up a lead that grows with its
    distance from the estimate.
    """

    def __init__(self) -> None:
        self.shortfall = 0.0  # How far the agreement is below its usual level.
        self.rival_is_hopeless = False
        self._usual_agreement = 0.0
        self._scans = 0
        self._lead = 0.0

    def note(self, fit: Fit, travelled: float) -> None:
        """Standing with a covered lidar must not lower the bar, so only travel does."""
        self._scans += 1
        change = fit.agreement - self._usual_agreement
        rate = max(travelled / USUAL_DISTANCE, 1.0 / self._scans if change > 0.0 else 0.0)
        self._usual_agreement += min(rate, 1.0) * change
        self.shortfall = max(self._usual_agreement - SHORTFALL_MARGIN - fit.agreement, 0.0)

    def no_rival(self) -> None:
        self._lead, self.rival_is_hopeless = 0.0, False

    def is_won_by(self, rival: Fit, own: Fit, lead: float, separation: float) -> bool:
        """`lead` is this scan's log-likelihood ratio, and `separation` a chi-square."""
        is_poor = rival.agreement < self._usual_agreement
        is_far = math.dist(rival.pose[:2], own.pose[:2]) > SEARCH_RADIUS
        self.rival_is_hopeless = lead < -HOPELESS_DEFICIT or (is_poor and is_far)
        self._lead = max(self._lead + lead - NEGLIGIBLE_LEAD, 0.0)
        if is_poor or self._lead <= math.sqrt(separation):
            return False
        self.no_rival()
        return True
