"""The recent hypotheses, kept so that what came after can settle which was right."""

from bisect import bisect_right
from typing import NamedTuple

import numpy as np

from ..arrays import Floats
from ..compiled import kernel
from ..messages import SECOND
from .graph import OFF_MAP, Indices
from .hypotheses import MOST

DEPTH = 128  # Steps, which are at least a quarter of a second apart.


class Moment(NamedTuple):
    edges: Indices
    scores: Floats
    place: complex
    sigma: float  # Of the place and of the map together.


@kernel
def hindsight(moves: Floats, first: int, last: int) -> Floats:
    """For each hypothesis of step `first`, the score of its best way on to step `last`."""
    ahead = np.zeros(MOST)
    for index in range(last, first, -1):
        before = np.full(MOST, -np.inf)
        for j in range(MOST):
            if ahead[j] > -np.inf:
                for i in range(MOST):
                    before[i] = max(before[i], moves[index % len(moves), j, i] + ahead[j])
        ahead = before
    return ahead


class Trellis:
    def __init__(self) -> None:
        self._moves = np.zeros((DEPTH, MOST, MOST))  # To a hypothesis, from one of the step before.
        self._stamps: list[int] = []
        self._hypotheses: list[Moment] = []
        self._count = 0

    def add(self, stamp: int, moment: Moment, moves: Floats) -> None:
        table = self._moves[self._count % DEPTH]
        table[: len(moves)], table[len(moves) :] = moves, -np.inf
        self._count += 1
        self._stamps.append(stamp)
        self._hypotheses.append(moment)
        del self._stamps[:-DEPTH], self._hypotheses[:-DEPTH]

    def at(self, stamp: int) -> Moment:
        """The step nearest a time, with scores that allow for all steps since."""
        stamps = self._stamps
        row = bisect_right(stamps, stamp) - 1
        if row + 1 < len(stamps):
            behind = stamp - stamps[row] if row >= 0 else SECOND
            row += stamps[row + 1] - stamp < min(behind, SECOND)
        if row < 0:
            return Moment(np.array([OFF_MAP]), np.zeros(1), 0j, 1.0)
        edges, scores, place, sigma = self._hypotheses[row]
        later = hindsight(self._moves, self._count - len(stamps) + row, self._count - 1)
        return Moment(edges, scores + later[: len(edges)], place, sigma)
