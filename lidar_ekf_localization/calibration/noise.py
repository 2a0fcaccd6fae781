"""Noise that grows with the distance and with the turn, from residuals."""

import numpy as np
from scipy.optimize import nnls

from ..arrays import Floats

LEAST_VARIANCE = 1e-10
STRETCH = 5  # Rows that are summed, so that the jitter of stamps does not pass for drift.
SLIP = 4.0**2


def exposures(travel: Floats) -> Floats:
    return np.column_stack((travel, np.ones(len(travel))))


def refitted(squares: Floats, exposure: Floats, known: Floats, variances: Floats) -> Floats:
    """One step towards the likeliest variance per metre, per radian and per row."""
    weights = 1 / (variances + known)
    weights /= weights.max()
    return nnls(exposure * weights[:, None], (squares - known) * weights)[0] + LEAST_VARIANCE


def drift(residuals: Floats, travel: Floats, known: Floats) -> tuple[Floats, Floats]:
    """The variances per metre and per radian, without the slips, and their standard deviations."""
    count = len(residuals) // STRETCH

    def summed(rows: Floats) -> Floats:
        return rows[: count * STRETCH].reshape(count, STRETCH, -1).sum(axis=1)

    is_seen = summed(known)[:, 0] < 0.01**2
    squares, exposure = summed(residuals)[is_seen, 0] ** 2, exposures(summed(travel)[is_seen])
    if len(squares) < 10:
        return np.zeros(2), np.full(2, np.inf)
    variances = np.full(len(squares), np.percentile(squares, 80) + LEAST_VARIANCE)
    for _ in range(20):
        kept = squares < SLIP * variances
        rates = refitted(squares[kept], exposure[kept], 0 * squares[kept], variances[kept])
        variances = exposure @ rates
    slopes = exposure[kept] / variances[kept, None]
    return rates[:2], np.sqrt(2 * np.linalg.inv(slopes.T @ slopes + 1e-3 * np.eye(3)).diagonal())[
        :2
    ]
