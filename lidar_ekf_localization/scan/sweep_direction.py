"""Whether a lidar takes its rays in the order that it lists them.

Drivers of clockwise lidars often reverse the list and leave `time_increment` positive. Deskewing
then doubles the skew, and walls bend in every turn.
"""

import math
from collections.abc import Callable

import numpy as np

from ..arrays import Floats, Singles
from ..geometry.planar import between
from .icp import align
from .samples import surface_samples

CALM, TURNING = 0.005, 0.03  # Radians during a sweep.
REACH = 1.0  # Metres from the calm scan.
SAMPLES, LEAST_SAMPLES = 300, 30
# A verdict needs this much overlap gained in all, and this much per trial.
DECISIVE, CLEAR = 0.5, 0.04
LEAST_TRIALS, MOST_TRIALS = 4, 100
GUESS = 0.003 * np.eye(3)


class SweepDirection:
    """Scans taken while turning are deskewed both ways, and matched to one taken while not."""

    def __init__(self) -> None:
        self.is_reversed = False
        self._calm: tuple[Floats, Callable[[], Singles]] | None = None
        self._gain, self._trials = 0.0, 0

    @property
    def is_settled(self) -> bool:
        return self._trials >= MOST_TRIALS

    def learn(self, pose: Floats, sweep: Floats, points: Callable[[Floats], Singles]) -> None:
        """`points` gives the scan for any sweep."""
        if abs(sweep[2]) < CALM:
            self._calm = pose, lambda: points(sweep)
        elif (
            self._calm
            and abs(sweep[2]) > TURNING
            and math.dist(pose[:2], self._calm[0][:2]) < REACH
        ):
            scans = self._calm[1](), points(sweep), points(-sweep)
            calm, *turning = (surface_samples(scan.astype(float), SAMPLES) for scan in scans)
            if min(len(calm), *map(len, turning)) >= LEAST_SAMPLES:
                guess = between(self._calm[0], pose)
                stated, opposite = (align(calm, each, guess, GUESS)[1] for each in turning)
                self._vote(opposite - stated)

    def _vote(self, gain: float) -> None:
        self._gain, self._trials = self._gain + gain, self._trials + 1
        if self._trials >= LEAST_TRIALS and abs(self._gain) > max(DECISIVE, CLEAR * self._trials):
            self.is_reversed, self._trials = self._gain > 0.0, MOST_TRIALS
