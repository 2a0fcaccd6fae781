"""A state vector with its covariance, which grows, shrinks and is corrected linearly."""

import numpy as np
from scipy.linalg import blas, lapack

from ..arrays import Floats, Indices
from .models import times_rows, times_transposed


class Indefinite(Exception):
    """A covariance is no longer positive, or a value no longer finite."""


class Gaussian:
    def __init__(self, mean: Floats, covariance: Floats) -> None:
        self.mean, self.covariance = mean, covariance

    def gain(
        self, columns: Indices, values: Floats, innovation: Floats, noises: Floats
    ) -> tuple[Floats, Floats]:
        """The change of the mean, and the W by whose W'W the covariance shrinks.

        `noises` are the 2 x 2 blocks of the measurement's covariance.
        """
        cross = times_rows(columns, values, self.covariance)
        spread = times_transposed(cross, columns, values)
        blocks = np.arange(len(noises))
        spread.reshape(len(noises), 2, len(noises), 2)[blocks, :, blocks, :] += noises
        factor, failure = lapack.dpotrf(spread, lower=True)
        if not failure:
            factor, failure = lapack.dtrtri(factor, lower=True)
        root = factor @ cross
        change = (factor @ innovation) @ root
        if failure or not np.isfinite(change.sum()):
            raise Indefinite
        return change, root

    def add_products(self, left: Floats, right: Floats) -> None:
        """P += left' right, in place, for a product that is symmetric."""
        blas.dgemm(1.0, left.T, right.T, 1.0, self.covariance.T, trans_b=True, overwrite_c=True)

    def append(self, mean: Floats, slopes: Floats, noise: Floats) -> None:
        """New states, which depend on the leading ones by these slopes."""
        size, leading = len(self.mean), slopes.shape[1]
        cross = slopes @ self.covariance[:leading]
        grown = np.empty((size + len(mean),) * 2)
        grown[:size, :size], grown[size:, :size] = self.covariance, cross
        grown[:size, size:], grown[size:, size:] = cross.T, cross[:, :leading] @ slopes.T + noise
        self.mean, self.covariance = np.append(self.mean, mean), grown

    def keep(self, states: Indices) -> None:
        self.mean = self.mean[states]
        self.covariance = self.covariance.take(states, 0).take(states, 1)

    def repair(self) -> None:
        """The nearest covariance that is one, with what was negative counted as doubt."""
        finite = np.nan_to_num(self.covariance, nan=0.0, posinf=0.0, neginf=0.0)
        values, vectors = np.linalg.eigh((finite + finite.T) / 2)
        self.covariance = (vectors * abs(values)) @ vectors.T
