"""Particles find the right place; a Gaussian fitted to the map there gives the pose."""

import math
from typing import NamedTuple

import numpy as np

from ..arrays import Floats
from ..geometry.planar import compose, compose_covariance, separation
from ..maps.grid import is_free
from ..odometry.steps import Step
from .clusters import best_cluster
from .field import Field
from .health import CLEAR_DOMINANCE
from .particles import Particles, Tuning
from .refinement import Fit, fit_to_map
from .standoff import Standoff
from .takeover import Takeover, implausibility

GATE = 11.3  # Chi-square, three degrees of freedom, 99 %.
MIN_SAMPLES = 5
# Particles cannot place the robot more finely than this, however tight their cluster.
CLUSTER_FLOOR = np.diag((0.02**2, 0.02**2, 0.01**2))
# Resampling thins the cloud in directions that the map does not constrain, so a share is drawn
# afresh from the Gaussian at each scan; most of the cloud, if it has run off after a false match.
REFRESHED_SHARE, RECALLED_SHARE = 0.05, 0.9
# The odometry's particles search this much more widely per unit of agreement suddenly lost.
SEARCH = np.diag((0.3**2, 0.3**2, 0.15**2))
WALLS_PER_AXIS = 3  # Over which the rounding of walls to cells averages out.
MAP_ERROR_SHAPE = np.diag((1.0, 1.0, 1.0 / 3.0**2))  # For the heading, walls are 3 m away.


class Estimate(NamedTuple):
    pose: Floats
    covariance: Floats
    agreement: float | None  # The share of the scan that lies on walls; None for an empty scan.
    dominance: float  # The best cluster's share of the weight.

    @property
    def sigma(self) -> float:
        """Of the position, along its worst direction."""
        (xx, xy, _), (_, yy, _), _ = self.covariance.tolist()
        return math.sqrt((xx + yy) / 2 + math.hypot((xx - yy) / 2, xy))


class Localizer:
    def __init__(
        self, pose: Floats, covariance: Floats, tuning: Tuning, random: np.random.Generator
    ) -> None:
        self.particles = Particles(pose, covariance, tuning, random)
        self._tuning = tuning
        self._pose = pose
        self._covariance = covariance
        self._map_variance = 0.0
        self._dominance = 0.0
        self._travelled = 0.0
        self._standoff = Standoff()
        self._takeover = Takeover()

    def predict(self, proposal: Step, odometry: Step) -> None:
        share = self._tuning.odometry_share
        mixture = (1.0 - share) * proposal.covariance + share * odometry.covariance
        self._covariance = compose_covariance(
            self._pose, self._covariance, proposal.motion, mixture
        )
        self._pose = compose(self._pose, proposal.motion)
        self._travelled = math.hypot(proposal.motion[0], proposal.motion[1])
        if shortfall := self._takeover.shortfall:
            odometry = Step(odometry.motion, odometry.covariance + shortfall**2 * SEARCH)
        self.particles.advance(proposal, odometry)
        if self._takeover.rival_is_hopeless:
            self.particles.redraw(RECALLED_SHARE, self._pose, self._covariance)
        elif self._dominance >= CLEAR_DOMINANCE:
            self.particles.redraw(REFRESHED_SHARE, self._pose, self._covariance)

    def correct(self, field: Field, samples: Floats) -> Estimate:
        if len(samples) < MIN_SAMPLES:
            return Estimate(self._pose, self._total_covariance(), None, 1.0)
        self.particles.weigh(field, samples)
        centre, spread, self._dominance = best_cluster(self.particles.poses, self.particles.weights)
        fit = self._refine(field, samples, centre, spread + CLUSTER_FLOOR)
        self._pose, self._covariance = fit.pose, fit.covariance
        self._map_variance = map_variance(fit.scatter, field.resolution)
        self._standoff.learn(fit)
        self._takeover.note(fit, self._travelled)
        covariance = self._total_covariance()
        if self._dominance < CLEAR_DOMINANCE:
            covariance += self.particles.spread_about(fit.pose)
        return Estimate(fit.pose, covariance, fit.agreement, self._dominance)

    def _refine(self, field: Field, samples: Floats, centre: Floats, spread: Floats) -> Fit:
        """Fit from the best cluster, with the last estimate as the prior if the two are compatible.

        The cluster would be a poor prior: where the map says nothing, as along a corridor, its
        mean wanders with every resampling.
        """
        standoff, trust = self._standoff.metres, self._tuning.trust(len(samples))
        prior = self._pose, self._covariance
        apart = separation(self._pose, centre, self._covariance + spread)
        if apart <= GATE:
            self._takeover.no_rival()
            return fit_to_map(field, samples, centre, *prior, standoff, trust)
        own = fit_to_map(field, samples, self._pose, *prior, standoff, trust)
        rival = fit_to_map(field, samples, centre, centre, spread, standoff, trust)
        lead = implausibility(field, samples, own.pose) - implausibility(field, samples, rival.pose)
        if is_free(field.grid, own.pose) and not is_free(field.grid, rival.pose):
            lead = -math.inf  # From inside a pillar, every short range fits.
        return rival if self._takeover.is_won_by(rival, own, trust * lead, apart) else own

    def _total_covariance(self) -> Floats:
        return self._covariance + self._map_variance * MAP_ERROR_SHAPE


def map_variance(scatter: float, resolution: float) -> float:
    """The map's own error, which is the same at every scan and so never averages out.

    Scatter beyond what the cells explain is put down to distortion, and counted in full.
    """
    rounding = resolution**2 / 12.0
    return rounding / WALLS_PER_AXIS + max(scatter**2 - rounding, 0.0)
