"""When to track, when to search the whole map, and whom to believe."""

import math
from typing import NamedTuple

import numpy as np

from ..arrays import Floats
from ..geometry.planar import compose, difference, wrap_all
from ..messages import State
from ..odometry.steps import BLIND, STILL, Step
from .clutter import Clutter
from .field import Field
from .finder import Finder, Place
from .health import LOST_COVARIANCE, Health
from .hypotheses import is_same_place
from .localizer import MIN_SAMPLES, Estimate, Localizer
from .particles import Tuning
from .upheaval import Upheaval

# A lost pose that fits again is believed if the map was only hidden, and it is where odometry has
# carried the last good one. Otherwise a search must vouch for it, or it must go on fitting so far.
FEW_CONTRADICTIONS = 5  # Scans.
UNMOVED, UNTURNED, PROOF_DISTANCE = 0.3, 0.1, 10.0
# Pallets can make an aisle where the map has none. So a pose whose walls are merely hidden is
# given up only after this many keyframes.
HIDDEN_KEYFRAMES = 8


class Report(NamedTuple):
    state: State
    reason: str
    pose: Floats | None = None
    covariance: Floats = LOST_COVARIANCE


class Supervisor:
    def __init__(self, tuning: Tuning, recovers: bool, random: np.random.Generator) -> None:
        self.tuning, self.recovers, self._random = tuning, recovers, random
        self.health, self._clutter = Health(), Clutter()
        self.localizer: Localizer | None = None
        self.finder: Finder | None = None
        self._carried: Floats | None = None
        self._proof, self._contradictions = 0.0, 0
        self._upheaval, self._rolled = Upheaval(), STILL.motion

    def place(self, pose: Floats, covariance: Floats) -> None:
        self.localizer = Localizer(pose, covariance, self.tuning, self._random)
        self.health, self.finder, self._carried, self._proof = Health(), None, pose, 0.0
        self._upheaval, self._contradictions = Upheaval(), 0

    def retune(self, tuning: Tuning, recovers: bool) -> None:
        self.tuning, self.recovers = tuning, recovers
        if self.localizer:
            self.localizer.particles.tuning = tuning

    def forget(self) -> None:
        self.localizer, self.finder = None, Finder()

    def change_map(self) -> None:
        self.finder = self.finder and Finder()

    def move(self, proposal: Step, wheels: Step) -> None:
        proposal = self._clutter.undragged(proposal, wheels)
        if self.localizer:
            self.localizer.predict(proposal, wheels)
        if self.finder:
            self.finder.move(proposal)
        if self._carried is not None:
            self._carried = compose(self._carried, proposal.motion)
        self._rolled = compose(self._rolled, (proposal if wheels is BLIND else wheels).motion)
        self._proof += math.hypot(*proposal.motion[:2].tolist())

    def see(self, field: Field, samples: Floats, has_odometry: bool) -> Report:
        has_jumped = False
        if self.finder and len(samples) >= MIN_SAMPLES:
            incumbent = self.localizer.pose if self.localizer else None
            if found := self.finder.see(field, samples, incumbent):
                has_jumped = self._consider(found)
        if not self.localizer:
            return self._guess()
        self.localizer.map_trust = self._clutter.trust
        estimate = self.localizer.correct(field, samples)
        self._review(estimate, samples)
        health = self.health
        state, reason = health.judge(estimate, has_odometry)
        if state == "tracking":
            self._carried, self._contradictions = estimate.pose, 0
        if self.recovers and (health.is_lost or health.is_contradicted):
            self.finder = self.finder or Finder()
        elif not self.recovers or state == "tracking":
            self.finder = None
        if health.is_lost:
            reason += "; searching the map" if self.recovers else "; set the pose again"
        elif has_jumped:
            state, reason = "lost", "the robot has been found in another place"
        return Report(state, reason, estimate.pose, health.widened(estimate.covariance))

    def figures(self) -> dict[str, float | str]:
        return {
            "agreement": self.health.agreement,
            "through_walls": self.health.astray,
            "particles": len(self.localizer.particles.poses) if self.localizer else 0,
            "hypotheses": len(self.finder.hypotheses) if self.finder else 0,
        }

    def shown(self, count: int) -> Floats:
        if self.localizer:
            return self.localizer.particles.representatives(count)
        return self.finder.poses()[:count] if self.finder else np.empty((0, 3))

    def _review(self, estimate: Estimate, samples: Floats) -> None:
        health, recent = self.health, self.health.agreement
        health.note(estimate)
        if estimate.agreement is None:
            return
        if self._upheaval.has_come(samples, self._rolled, estimate.agreement, recent):
            health.upset(estimate, self._upheaval.level)
            self.finder = None
        if not (health.is_lost or health.is_contradicted):
            self._clutter.note(estimate.agreement, estimate.astray)
        self._rolled = STILL.motion
        self._contradictions += health.is_contradicted
        if not health.fits_well:
            self._proof = 0.0
        elif health.is_lost:
            is_back = self._contradictions <= FEW_CONTRADICTIONS and self._is_unmoved(estimate.pose)
            health.is_lost = not (is_back or self._proof > PROOF_DISTANCE)

    def _consider(self, found: Place) -> bool:
        """Returns whether a pose was given up for it."""
        health, old = self.health, self.localizer
        if old and is_same_place(found.pose, old.pose):
            health.is_lost &= not (found.is_sound or health.fits_well)
            return False
        is_hidden = old and not (health.is_contradicted or found.keyframes >= HIDDEN_KEYFRAMES)
        if is_hidden or not found.is_sound:
            return False
        self.place(found.pose, found.covariance)
        self.health.has_tracked = health.has_tracked
        return old is not None

    def _is_unmoved(self, pose: Floats) -> bool:
        assert self._carried is not None
        x, y, turn = difference(pose, self._carried).tolist()
        return math.hypot(x, y) < UNMOVED and abs(turn) < UNTURNED

    def _guess(self) -> Report:
        if not (self.finder and self.finder.hypotheses):
            return Report("initializing", "searching the map")
        best, poses = self.finder.guess(), self.finder.poses()
        offsets = poses - best.pose
        offsets[:, 2] = wrap_all(offsets[:, 2])
        covariance = LOST_COVARIANCE + offsets.T @ offsets / len(offsets)
        self.health.agreement, self.health.astray = best.mark[1:]
        self._clutter.note(*best.mark[1:])
        reason = f"{len(poses)} places fit" if len(poses) > 1 else "no place is certain yet"
        return Report("initializing", f"{reason}; drive on, or set the pose", best.pose, covariance)
