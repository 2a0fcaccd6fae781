"""Whether a lidar takes its rays in the order that it lists them.

Drivers of clockwise lidars often reverse the list and leave `time_increment` positive. Deskewing
then doubles the skew, and walls bend in every turn.
"""

import math
from collections.abc import Callable

import numpy as np

from ..arrays import Floats, Singles
from ..geometry.planar import between, wrap
from .icp import align
from .samples import surface_samples

CALM, TURNING = 0.005, 0.03  # Radians during a sweep.
REACH = 1.0  # Metres from the calm scan.
SAMPLES, LEAST_SAMPLES = 300, 30
# In overlap gained by the other direction: what a trial must exceed, the most that it counts, and
# the sums that change the verdict or end the trials.
DOUBT, LARGEST_GAIN, DECISIVE, SETTLED = 0.02, 0.15, 0.5, 2.0
MOST_TRIALS = 200
GUESS = 0.003 * np.eye(3)


class SweepDirection:
    """Scans taken while turning are deskewed both ways, and matched to one taken while not."""

    def __init__(self) -> None:
        self.is_reversed = False
        self._calm: tuple[Floats, Callable[[], Singles]] | None = None
        self._gain, self._trials = 0.0, 0

    @property
    def is_settled(self) -> bool:
        return self._trials >= MOST_TRIALS or self._gain < -SETTLED

    def learn(self, pose: Floats, sweep: Floats, points: Callable[[Floats], Singles]) -> bool:
        """Returns whether it changed its mind. `points` gives the scan for any sweep."""
        if abs(sweep[2]) < CALM:
            self._calm = pose, lambda: points(sweep)
        if (
            abs(sweep[2]) < TURNING
            or not self._calm
            or math.dist(pose[:2], self._calm[0][:2]) > REACH
        ):
            return False
        scans = self._calm[1](), points(sweep), points(-sweep)
        calm, *turning = (surface_samples(scan.astype(float), SAMPLES) for scan in scans)
        if min(len(calm), *map(len, turning)) < LEAST_SAMPLES:
            return False
        guess = between(self._calm[0], pose)
        (_, usual, _), (motion, other, _) = (align(calm, each, guess, GUESS) for each in turning)
        self._trials += 1
        # Wheels that slip claim a turn that the scans do not show.
        has_turned = abs(wrap(motion[2] - guess[2])) < abs(guess[2]) / 2
        if has_turned or other < usual:
            self._gain += min(max(other - usual - DOUBT, -LARGEST_GAIN), LARGEST_GAIN)
        if self._gain < DECISIVE:
            return False
        self.is_reversed, self._gain, self._trials = not self.is_reversed, 0.0, 0
        return True
