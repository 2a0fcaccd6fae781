"""The latest distinct observations, carried along by odometry, from which a pose is searched."""

import numpy as np

from ..arrays import Floats
from ..geometry.planar import compose, inverse, wrap_all
from ..odometry.steps import Step
from .observations import (
    BEARING,
    COLUMNS,
    KIND,
    LABEL,
    POINT,
    RANGE,
    TO,
    VAR_BEARING,
    VAR_RANGE,
    WALL,
    X,
    Y,
    moved,
    places,
)

ROWS = 60
REPEATS = 5  # Of a labelled sighting from one spot.
SAME_SPOT, SAME_WALL = 0.05, 1.0
DRIFT = np.array((0.5, 0.12)) ** 2  # Of position and heading, at which a row is dropped.


class Window:
    def __init__(self) -> None:
        self._pose, self._drift = np.zeros(3), np.zeros(2)
        self._rows, self._drifts = np.empty((0, COLUMNS)), np.empty((0, 2))
        self.news = 0  # Counts the rows that were not mere repeats.

    def move(self, step: Step) -> None:
        self._pose = compose(self._pose, step.motion)
        if step.motion.any():
            self._drift = self._drift + step.covariance.diagonal()[1:]

    def add(self, rows: Floats) -> None:
        for row in moved(rows[np.argsort(-rows[:, RANGE], kind="stable")[-ROWS:]], self._pose):
            is_kept = (self._drift - self._drifts < DRIFT).all(axis=1)
            is_labelled, repeats = not np.isnan(row[LABEL]), self._repeats(row)
            if len(repeats) >= (REPEATS if is_labelled else 1):
                is_kept[repeats[0]] = False
            else:
                self.news += 1
            self._rows = np.vstack((self._rows[is_kept], row))[-ROWS:]
            self._drifts = np.vstack((self._drifts[is_kept], self._drift))[-ROWS:]

    def rows(self) -> Floats:
        """In the base frame, with the odometry's errors among their own."""
        rows = moved(self._rows, inverse(self._pose))
        position, heading = (self._drift - self._drifts).T
        position = position + heading * (rows[:, X] ** 2 + rows[:, Y] ** 2) / 3
        rows[:, VAR_RANGE] += position
        ranges = np.where(rows[:, KIND] == POINT, rows[:, RANGE], 3.0)
        rows[:, VAR_BEARING] += heading + position / ranges**2
        return rows

    def _repeats(self, row: Floats) -> np.typing.NDArray[np.intp]:
        old, sigma = self._rows, np.sqrt(row[VAR_RANGE])
        if not np.isnan(row[LABEL]):
            apart = np.hypot(old[:, X] - row[X], old[:, Y] - row[Y])
            return np.flatnonzero((old[:, LABEL] == row[LABEL]) & (apart < SAME_SPOT + sigma / 2))
        gaps, is_alike = places(old) - places(row[None]), old[:, KIND] == row[KIND]
        reach = 4 * np.sqrt(
            row[VAR_RANGE]
            + row[RANGE] ** 2 * (row[VAR_BEARING] + self._drift[1] - self._drifts[:, 1])
            + self._drift[0]
            - self._drifts[:, 0]
        )
        if row[KIND] != WALL:
            return np.flatnonzero(is_alike & (abs(gaps) < reach + SAME_SPOT))
        gaps *= np.exp(-1j * row[BEARING])
        is_alike &= (abs(wrap_all(old[:, BEARING] - row[BEARING])) < 0.2) & (abs(gaps.real) < 0.2)
        return np.flatnonzero(is_alike & (abs(gaps.imag) < SAME_WALL + row[TO]))
