"""Landmarks as RViz markers."""

import math
from typing import Any

import numpy as np
from geometry_msgs.msg import Point
from std_msgs.msg import ColorRGBA
from visualization_msgs.msg import Marker, MarkerArray

from ..arrays import Floats
from ..messages import CHI2_95, Landmarks

CORNERS = 16
LEAST_RADIUS = 0.05  # So that a point shows.
COLOURS = {"segments": (0.0, 0.45, 0.7), "circles": (0.0, 0.62, 0.45)}
COLOURS |= {"reflectors": (0.84, 0.37, 0.0), "ellipses": (0.8, 0.47, 0.65)}


def marker_array(header: Any, landmarks: Landmarks) -> Any:
    """One list of lines per namespace, each of which replaces the one before."""
    kinds, centres = landmarks.kinds, landmarks.positions
    is_wall, is_bright = kinds == "segment", kinds == "reflector"
    discs = np.maximum(landmarks.radii, LEAST_RADIUS)[:, None, None] * np.eye(2)
    variances, axes = np.linalg.eigh(landmarks.covariances)
    ellipses = axes * np.sqrt(CHI2_95 * abs(variances))[:, None, :]
    lines = {
        "segments": landmarks.ends[is_wall],
        "circles": _outlines(centres, discs)[~is_wall & ~is_bright],
        "reflectors": _outlines(centres, discs)[is_bright],
        "ellipses": _outlines(centres, ellipses),
    }
    return MarkerArray(markers=[_marker(header, name, ends) for name, ends in lines.items()])


def _outlines(centres: Floats, shapes: Floats) -> Floats:
    """Of the unit circle under each linear map, as the two ends of each of its sides."""
    angles = (np.arange(1, 2 * CORNERS + 1) // 2) * math.tau / CORNERS
    return centres[:, None] + (shapes @ (np.cos(angles), np.sin(angles))).transpose(0, 2, 1)


def _marker(header: Any, name: str, ends: Floats) -> Any:
    red, green, blue = COLOURS[name]
    marker = Marker(
        header=header,
        ns=name,
        type=Marker.LINE_LIST,
        action=Marker.ADD if len(ends) else Marker.DELETE,
        color=ColorRGBA(r=red, g=green, b=blue, a=1.0),
        points=[Point(x=x, y=y) for x, y in ends.reshape(-1, 2).tolist()],
    )
    marker.scale.x = 0.02 if name == "ellipses" else 0.05
    return marker
