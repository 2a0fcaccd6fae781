"""Robust least squares on all the evidence, with instrumental variables.

The slopes are computed from the wheels' own noisy readings. Used as they are, they would bias the
track by several per cent, so each is replaced by the part that another sensor can predict.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ..arrays import Floats
from .evidence import Evidence
from .noise import LEAST_VARIANCE, exposures, refitted
from .parameters import PARAMETERS, Values, nudge, scaled

FREEDOM = 4.0  # Of Student's law, whose tails make room for slips and bad matches.
EFFICIENCY = 0.7  # The information that is left, by the law's own scale.
BLOCKS, MOST_STEPS, SETTLED = 24, 40, 0.03


class Fit(NamedTuple):
    values: Values
    sigmas: Values


class _Block:
    """One kind of evidence, with the noise that it has shown."""

    def __init__(self, evidence: Evidence, values: Values) -> None:
        self.evidence, self._exposure = evidence, exposures(evidence.travel)
        squares = evidence.residuals(values) ** 2
        self._variances = np.broadcast_to(squares.mean(axis=0) + LEAST_VARIANCE, squares.shape)

    def linearized(self, values: Values, nudges: Values) -> tuple[Floats, Floats]:
        """Whitened and weighted: the slopes [row, part, parameter] and the residuals."""
        evidence = self.evidence
        residuals = evidence.residuals(values)
        slopes = np.stack([self._slope(values, *each) for each in nudges.items()], axis=-1)
        known, parts = evidence.known.diagonal(axis1=1, axis2=2), residuals.shape[1]
        covariances = evidence.known + self._variances[:, None] * np.eye(parts)
        whitening = np.linalg.inv(np.linalg.cholesky(covariances))
        whitened = (whitening @ residuals[..., None])[..., 0]
        weights = (FREEDOM + parts) / (FREEDOM + (whitened**2).sum(axis=1))
        if (instruments := evidence.instruments) is not None:
            for k in range(parts):
                root = np.sqrt(weights / covariances[:, k, k])[:, None]
                fitted = np.linalg.lstsq(instruments * root, slopes[:, k] * root, rcond=None)[0]
                slopes[:, k] = instruments @ fitted
        columns = zip((weights[:, None] * residuals**2).T, known.T, self._variances.T, strict=True)
        rates = [refitted(squares, self._exposure, *rest) for squares, *rest in columns]
        self._variances = self._exposure @ np.transpose(rates)
        root = np.sqrt(EFFICIENCY * evidence.weight * weights)[:, None]
        return root[..., None] * (whitening @ slopes), root * whitened

    def _slope(self, values: Values, name: str, step: float) -> Floats:
        after, before = (values | {name: values[name] + change} for change in (step, -step))
        return (self.evidence.residuals(after) - self.evidence.residuals(before)) / (2 * step)


def fit(evidence: Sequence[Evidence], given: Values, start: Values) -> Fit:
    priors = np.array([scaled(name, PARAMETERS[name].prior, given) for name in given])
    nudges = {name: nudge(name, given) for name in given}
    centre, values = np.array(list(given.values())), dict(start)
    blocks = [_Block(each, values) for each in evidence]
    offsets = (np.array([start[name] for name in given]) - centre) / priors
    for count in range(MOST_STEPS):
        terms = [block.linearized(values, nudges) for block in blocks]
        slopes = np.vstack([each.reshape(-1, len(given)) for each, _ in terms]) * priors
        scores = np.vstack([np.einsum("npk,np->nk", *each) for each in terms]) * priors
        covariance = np.linalg.inv(slopes.T @ slopes + np.eye(len(given)))
        step = -covariance @ (scores.sum(axis=0) + offsets)
        offsets += step / max(abs(step).max(), 1.0)
        values = dict(zip(given, (centre + priors * offsets).tolist(), strict=True))
        if count > 5 and (step**2 < SETTLED**2 * covariance.diagonal()).all():
            break
    scatter = _scatter(np.hstack([each.times for each in evidence]), scores) @ covariance
    variances = np.maximum(covariance.diagonal(), (scatter**2).sum(axis=0) / EFFICIENCY**2)
    return Fit(values, dict(zip(given, (priors * np.sqrt(variances)).tolist(), strict=True)))


def _scatter(times: Floats, scores: Floats) -> Floats:
    """How hard each stretch of the drive pulls, which shows errors that last."""
    edges = np.quantile(times, np.linspace(0, 1, BLOCKS + 1)[1:-1])
    sums = np.zeros((BLOCKS, scores.shape[1]))
    np.add.at(sums, np.searchsorted(edges, times), scores)
    return sums
