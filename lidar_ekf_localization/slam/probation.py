"""New landmarks must be seen again before they count (Chanier 2010, §2.4).

They wait outside the filter, where a passer-by costs nothing and cannot pull on the pose.
"""

import numpy as np

from ..arrays import Flags, Floats
from ..association.items import COLUMNS, IS_LINE, own_distances
from .features import Features
from .models import placed, rotation

MISSES = 3  # Updates in a row without it, after which it is forgotten.
DRIFT = np.diag((0.02, 0.02, 0.005)) ** 2  # Of the pose, per update.


class Probation:
    def __init__(self, sightings: int, gate: float) -> None:
        self._needed, self._gate = sightings, gate
        self._items, self._noises = np.empty((0, COLUMNS)), np.empty((0, 3, 3))
        self._hits, self._misses = np.empty(0, int), np.empty(0, int)

    def review(self, pose: Floats, features: Features, doubt: Floats) -> Flags:
        """Which of these unknown features have now been seen often enough.

        `doubt` is the covariance of the pose's latest step, as far as it was not corrected.
        """
        count, turn = len(features.items), rotation(pose.item(2))
        self._misses += 1
        if not count or self._needed <= 1:
            return np.ones(count, bool)
        items = placed(pose, features.items)
        swings = np.column_stack((-features.items[:, 1], features.items[:, 0], np.ones(count)))
        noises = features.noises + doubt[2, 2] * swings[:, :, None] * swings[:, None, :]
        noises[:, :2, :2] += doubt[:2, :2]
        noises = turn @ noises @ turn.T
        self._noises = self._noises + DRIFT
        hits, is_kept = np.ones(count, int), self._misses <= MISSES
        distances = own_distances(items, noises, self._items, self._noises, self._gate)
        for k in np.flatnonzero(distances.min(axis=1, initial=np.inf) < self._gate).tolist():
            nearest = int(distances[k].argmin())
            if is_kept[nearest]:
                hits[k], is_kept[nearest] = self._hits[nearest] + 1, False
                # Halfway, so that something that keeps moving soon falls out of the gate.
                items[k, :2] += (
                    (self._items[nearest, :2] - items[k, :2]) / 2 * (not items[k, IS_LINE])
                )
        waits = hits < self._needed
        self._items = np.concatenate((self._items[is_kept], items[waits]))
        self._noises = np.concatenate((self._noises[is_kept], noises[waits]))
        self._hits = np.concatenate((self._hits[is_kept], hits[waits]))
        self._misses = np.concatenate((self._misses[is_kept], 0 * hits[waits]))
        return ~waits
