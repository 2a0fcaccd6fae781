"""What one scan or one batch of sightings says, in the vehicle's frame."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..arrays import Flags, Floats
from ..association.items import ANGLE, COLUMNS, FROM, IS_LINE, TO
from ..scan import circles as circle
from ..scan import segments as segment

LABEL, RADIUS, REFLECTOR = range(3)  # The label is an identity that came with it, or NaN.
SHAPE_SHARE = 0.3  # Of a radius: how far from round a trunk is.


class Features(NamedTuple):
    items: Floats
    noises: Floats  # A 3 x 3 covariance each.
    notes: Floats

    def chosen(self, which: Flags | NDArray[np.integer]) -> "Features":
        return Features(self.items[which], self.noises[which], self.notes[which])

    def joined(self, other: "Features") -> "Features":
        return Features(*(np.concatenate(parts) for parts in zip(self, other, strict=True)))


def blank(count: int) -> Features:
    notes = np.zeros((count, 3))
    notes[:, LABEL] = np.nan
    return Features(np.zeros((count, COLUMNS)), np.zeros((count, 3, 3)), notes)


def from_segments(table: Floats, min_length: float, roughness: float) -> Features:
    """A wall is not quite flat, so each view of it is off by more than its own fit says."""
    starts, ends = (table[:, at : at + 2] - table[:, :2] for at in (segment.START, segment.END))
    c, s = np.cos(table[:, segment.ALPHA]), np.sin(table[:, segment.ALPHA])
    extents = np.sort([c * end[:, 1] - s * end[:, 0] for end in (starts, ends)], axis=0)
    lengths = np.maximum(extents[1] - extents[0], 1e-3)
    features = blank(len(table))
    items, noises, _ = features
    items[:, :2], items[:, ANGLE], items[:, IS_LINE] = table[:, :2], table[:, segment.ALPHA], 1.0
    items[:, FROM], items[:, TO] = extents
    normals = np.column_stack((c, s))
    offset = table[:, segment.VAR_OFFSET] + roughness**2
    noises[:, :2, :2] = offset[:, None, None] * normals[:, :, None] * normals[:, None, :]
    noises[:, :2, 2] = noises[:, 2, :2] = table[:, segment.COV_OFFSET_ALPHA, None] * normals
    noises[:, 2, 2] = table[:, segment.VAR_ALPHA] + (roughness / lengths) ** 2
    return features.chosen(lengths >= min_length)


def from_circles(table: Floats, roughness: float) -> Features:
    features = blank(len(table))
    items, noises, notes = features
    items[:, :2] = table[:, :2]
    notes[:, RADIUS], notes[:, REFLECTOR] = table[:, circle.RADIUS], table[:, circle.REFLECTOR]
    floor = roughness**2 + (SHAPE_SHARE * table[:, circle.RADIUS]) ** 2
    noises[:, 0, 0], noises[:, 1, 1] = (
        table[:, circle.VAR_X] + floor,
        table[:, circle.VAR_Y] + floor,
    )
    noises[:, 0, 1] = noises[:, 1, 0] = table[:, circle.COV_XY]
    return features


def from_sightings(table: Floats, mount: Floats, roughness: float) -> Features:
    """Rows of range, bearing, identity and the two standard deviations, from a sensor's pose."""
    ranges, bearings, labels, sigma_range, sigma_bearing = table.T
    features = blank(len(table))
    items, noises, notes = features
    c, s = np.cos(bearings + mount[2]), np.sin(bearings + mount[2])
    items[:, 0], items[:, 1], notes[:, LABEL] = mount[0] + ranges * c, mount[1] + ranges * s, labels
    along, across = sigma_range**2 + roughness**2, (ranges * sigma_bearing) ** 2 + roughness**2
    noises[:, 0, 0], noises[:, 1, 1] = (
        along * c * c + across * s * s,
        along * s * s + across * c * c,
    )
    noises[:, 0, 1] = noises[:, 1, 0] = (along - across) * c * s
    return features
