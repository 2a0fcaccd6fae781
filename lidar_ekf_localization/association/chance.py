"""Pairs that fit only because their gate is wide."""

import math

from ..arrays import Floats, Indices
from ..compiled import kernel
from .items import IS_LINE

LIKELY = 0.1  # The chance that some other point lies in the gate, from which a pair proves little.
WITNESSES = 3


@kernel
def without_chance_pairs(items: Floats, covariance: Floats, answer: Indices, gate: float) -> None:
    """Undo the doubtful pairs, unless there are enough of them to vouch for each other.

    The joint test cannot catch one or two, since a loose pose can be moved to fit any.
    """
    features, points, area = len(answer), 0, 0.0
    for k in range(features):
        if not items[k, IS_LINE]:
            points, area = points + 1, area + items[k, 0] ** 2 + items[k, 1] ** 2
    if not area > 0.0:
        return
    density = points * points / (math.pi * area)  # Spread over a half disc in front.
    doubtful = []
    for k in range(features):
        if answer[k] >= 0 and not items[k, IS_LINE]:
            own, other = 3 * k, 3 * (features + answer[k])
            xx, xy, yy = (
                covariance[other, other],
                covariance[other, other + 1],
                covariance[other + 1, other + 1],
            )
            is_loose = xx + yy > 2 * (covariance[own, own] + covariance[own + 1, own + 1])
            xx, xy = xx + covariance[own, own], xy + covariance[own, own + 1]
            yy += covariance[own + 1, own + 1]
            if is_loose and math.pi * gate * math.sqrt(abs(xx * yy - xy * xy)) * density > LIKELY:
                doubtful.append(k)
    if len(doubtful) < WITNESSES:
        for k in doubtful:
            answer[k] = -1
