"""One filter with its map management: what to ask, what to insert, merge and forget."""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..arrays import Floats, Indices
from ..association.chance import without_chance_pairs
from ..association.items import FROM, IS_LINE, TO, extent_along, may_pair, own_distances
from ..association.plain import joint_distance
from .ekf import Ekf
from .features import LABEL, RADIUS, REFLECTOR, Features
from .identities import Identities
from .probation import Probation
from .sensor import inflated, repeat_factors

# A landmark's record starts with a feature's notes. REFLECTOR counts the bright sightings.
NUMBER, SIGHTINGS, LAST_SEEN = range(3, 6)
LAST_VIEW = slice(6, 8)  # Where it then was, from the vehicle.
NOVELTY = 2.5  # Times the gate. Between the two, a feature is too near to be new.
LABEL_PATIENCE = 5.0  # Times the gate, beyond which a label is taken to be misread.
WEAK_AGE = 60  # Updates without a sighting, after which a landmark seldom seen is forgotten.
WALL_CLEARANCE = 0.1
MAX_CANDIDATES = 150


class Management(NamedTuple):
    gate: float
    probation: int
    min_sightings: int
    merge_distance: float


class Question(NamedTuple):
    """The items are the features and then their candidates, as `associate` takes them."""

    features: Features
    slots: Indices
    items: Floats
    covariance: Floats
    has_unlabelled: bool

    @property
    def is_open(self) -> bool:
        return self.has_unlabelled and len(self.slots) > 0


class LocalMap:
    def __init__(self, ekf: Ekf, management: Management, identities: Identities) -> None:
        self.ekf = ekf
        self.records = np.empty((0, 8))
        self.updates = 0
        self._management, self._identities = management, identities
        self._probation = Probation(management.probation, management.gate)
        self._distances = np.empty((0, 0))  # Of the latest features to every landmark.
        self._distinct: set[tuple[float, float]] = set()

    @property
    def numbers(self) -> NDArray[np.int64]:
        return self.records[:, NUMBER].astype(np.int64)

    def question(self, features: Features) -> Question:
        gate, labels = self._management.gate, features.notes[:, LABEL]
        is_labelled = ~np.isnan(labels)
        has_labels = is_labelled.any()
        self._distances = own_distances(
            *features[:2], *self.ekf.each_seen(), np.inf if has_labels else NOVELTY * gate
        )
        nearest = self._distances[~is_labelled].min(axis=0, initial=np.inf)
        if has_labels:
            nearest[(labels[:, None] == self.records[:, LABEL]).any(axis=0)] = 0.0
        slots = np.flatnonzero(nearest < gate).astype(np.int32)
        if len(slots) > MAX_CANDIDATES:
            slots = slots[np.argsort(nearest[slots])[:MAX_CANDIDATES]]
        landmarks, joint = self.ekf.jointly_seen(slots)
        count, total, diagonal = len(labels), len(labels) + len(slots), np.arange(len(labels))
        covariance = np.zeros((3 * total, 3 * total))
        covariance.reshape(total, 3, total, 3)[diagonal, :, diagonal, :] = features.noises
        covariance[3 * count :, 3 * count :] = joint
        items = np.vstack((features.items, landmarks))
        return Question(features, slots, items, covariance, not is_labelled.all())

    def settle(self, question: Question, answer: Indices) -> Indices:
        """The answer, overruled by labels and without the pairs that may well be chance."""
        labels, answer = question.features.notes[:, LABEL], answer.copy()
        without_chance_pairs(question.items, question.covariance, answer, self._management.gate)
        if (is_labelled := ~np.isnan(labels)).any():
            answer[is_labelled] = -1
            labelled, known = np.nonzero(labels[:, None] == self.records[question.slots, LABEL])
            answer[labelled] = known
        return answer

    def update(self, features: Features, slots: Indices) -> None:
        """Correct with the paired features."""
        self.updates += 1
        paired = np.flatnonzero(slots >= 0)
        if not len(paired):
            return
        seen, slots, gate = features.chosen(paired), slots[paired], self._management.gate
        # Only a label can pair beyond the gate. It then counts for less, the further off it is.
        excess = np.clip(self._distances[paired, slots] / gate, 1.0, 1e3)
        excess[excess > LABEL_PATIENCE] **= 2
        records = self.records[slots]
        noises = inflated(*seen[:2], repeat_factors(seen.items, records[:, LAST_VIEW].copy()))
        self.ekf.update(slots, seen.items, noises * excess[:, None, None])
        records[:, LAST_VIEW] = seen.items[:, :2]
        records[:, SIGHTINGS] += 1
        records[:, RADIUS] += (seen.notes[:, RADIUS] - records[:, RADIUS]) / records[:, SIGHTINGS]
        records[:, REFLECTOR] += seen.notes[:, REFLECTOR]
        records[:, LAST_SEEN] = self.updates
        self.records[slots] = records
        if (is_line := seen.items[:, IS_LINE] > 0).any():
            self._lengthen(seen.items[is_line], slots[is_line])

    def grow(self, features: Features, slots: Indices, doubt: Floats) -> None:
        """Put the unpaired features on probation. `slots` gains those that are inserted."""
        unpaired = np.flatnonzero(slots < 0)
        is_labelled = ~np.isnan(features.notes[unpaired, LABEL])
        novel = unpaired[~is_labelled]
        if len(novel):
            novel = novel[self._are_novel(features.chosen(novel), self._distances[novel])]
        confirmed = novel[self._probation.review(self.ekf.pose()[0], features.chosen(novel), doubt)]
        for k in (*unpaired[is_labelled], *confirmed):
            if features.notes[k, LABEL] not in self.records[:, LABEL]:
                slots[k] = len(self.records)
                self.insert(features, k, self._identities.new(features.notes.item(k, LABEL)))

    def insert(self, features: Features, k: int, number: int, sightings: float = 1.0) -> None:
        self.ekf.insert(features.items[k], features.noises[k])
        record = (*features.notes[k], number, sightings, self.updates, *features.items[k, :2])
        self.records = np.vstack((self.records, record))

    def tidy(self, slots: Indices) -> None:
        """Merge landmarks that one feature fits, if they are one, and forget the weak."""
        doomed: set[int] = set()
        is_near = self._distances < NOVELTY * self._management.gate
        for k in np.flatnonzero(is_near.sum(axis=1) > 1).tolist():
            first, second = np.argsort(self._distances[k])[:2].tolist()
            if doomed.isdisjoint((first, second)):
                doomed |= self._merge(
                    first, second, is_seen_together=first in slots and second in slots
                )
        if self.updates % 10 == 0:
            doomed.update(np.flatnonzero(self.is_weak(WEAK_AGE)).tolist())
        if doomed:
            self.ekf.remove(np.array(sorted(doomed), np.int32))
            self.records = np.delete(self.records, sorted(doomed), 0)

    def is_weak(self, age: int) -> NDArray[np.bool_]:
        """Seldom seen, and not for this many updates."""
        records = self.records
        is_old = records[:, LAST_SEEN] <= self.updates - age
        usual = np.median(records[:, SIGHTINGS]) if len(records) else 0.0
        is_rare = records[:, SIGHTINGS] < min(self._management.min_sightings, usual / 2)
        return is_old & is_rare & np.isnan(records[:, LABEL])

    def _lengthen(self, lines: Floats, slots: Indices) -> None:
        shapes = self.ekf.shapes
        walls = self.ekf.jointly_seen(slots)[0]
        for line, wall, slot in zip(lines, walls, slots, strict=True):
            start, end = extent_along(line, wall)
            shapes[slot, FROM], shapes[slot, TO] = (
                min(shapes[slot, FROM], start),
                max(shapes[slot, TO], end),
            )

    def _are_novel(self, features: Features, before: Floats) -> NDArray[np.bool_]:
        gate = NOVELTY * self._management.gate
        is_novel = before.min(axis=1, initial=np.inf) >= gate
        has_walls = self.ekf.shapes[:, IS_LINE].any()
        if is_novel.all() and not has_walls:
            return is_novel
        # The update has narrowed the gates, which were wide if a loop has just closed.
        landmarks, covariances = self.ekf.each_seen()
        distances = own_distances(*features[:2], landmarks, covariances, gate)
        is_novel = distances.min(axis=1, initial=np.inf) >= gate
        return is_novel & ~_are_on_walls(features, landmarks[landmarks[:, IS_LINE] > 0])

    def _merge(self, first: int, second: int, is_seen_together: bool) -> set[int]:
        """The slot that is no longer needed, if any."""
        records, management = self.records, self._management
        kept, other = sorted((first, second), key=lambda slot: -records[slot, SIGHTINGS])
        key = (min(records[[kept, other], NUMBER]), max(records[[kept, other], NUMBER]))
        is_line = bool(self.ekf.shapes[kept, IS_LINE])
        if is_seen_together and not is_line:
            self._distinct.add(key)
        if key in self._distinct or not np.isnan(records[[kept, other], LABEL]).all():
            return set()
        items, covariance = self.ekf.jointly_seen(np.array((other, kept), np.int32))
        if not may_pair(items[0], items[1], math.inf):
            return set()
        reach = max(management.merge_distance, records[kept, RADIUS] + records[other, RADIUS])
        length = max(items[0, TO] - items[0, FROM], 1.0)
        slack = np.diag((reach, reach, reach / length, 0, 0, 0)) ** 2 / management.gate
        if joint_distance(items, slack, [(0, 1)]) > management.gate:
            return set()
        if joint_distance(items, covariance + 1e-10 * np.eye(6), [(0, 1)]) < management.gate:
            self.ekf.equate(kept, other)
        if is_line:
            self._lengthen(items[:1], np.array([kept], np.int32))
        records[kept, [SIGHTINGS, REFLECTOR]] += records[other, [SIGHTINGS, REFLECTOR]]
        self._identities.unite(int(key[0]), int(key[1]))
        return {other}


def _are_on_walls(features: Features, walls: Floats) -> NDArray[np.bool_]:
    """A circle on a mapped wall is a false one (Chanier 2010, §2.4), unless it is a reflector."""
    offsets = features.items[:, None, :2] @ (1, 1j) - walls[:, :2] @ (1, 1j)
    offsets *= np.exp(-1j * walls[:, 2])
    reach = features.notes[:, RADIUS, None] + WALL_CLEARANCE
    is_beside = (offsets.imag > walls[:, FROM] - reach) & (offsets.imag < walls[:, TO] + reach)
    is_plain = (features.items[:, IS_LINE] == 0) & (features.notes[:, REFLECTOR] == 0)
    is_plain &= features.notes[:, RADIUS] > 0
    return is_plain & (is_beside & (abs(offsets.real) < reach)).any(axis=1)
