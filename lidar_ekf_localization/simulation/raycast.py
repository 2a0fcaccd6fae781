"""Exact ranges to walls and discs. The map's cells play no part."""

import math

import numpy as np

from ..arrays import Floats
from ..compiled import kernel


@kernel
def cast_rays(rays: Floats, walls: Floats, discs: Floats) -> Floats:
    """For each ray (x, y, angle), the distance to the first wall or disc (x, y, radius)."""
    ranges = np.full(len(rays), np.inf)
    for i in range(len(rays)):
        x, y = rays[i, 0], rays[i, 1]
        c, s = math.cos(rays[i, 2]), math.sin(rays[i, 2])
        for k in range(len(walls)):
            ax, ay, bx, by = walls[k, 0] - x, walls[k, 1] - y, walls[k, 2] - x, walls[k, 3] - y
            side_a, side_b = c * ay - s * ax, c * by - s * bx
            if side_a * side_b <= 0.0 and side_a != side_b:
                distance = (ax * by - ay * bx) / (side_b - side_a)
                if 0.0 < distance < ranges[i]:
                    ranges[i] = distance
        for k in range(len(discs)):
            dx, dy = discs[k, 0] - x, discs[k, 1] - y
            half_chord_squared = discs[k, 2] ** 2 - (c * dy - s * dx) ** 2
            if half_chord_squared > 0.0:
                distance = c * dx + s * dy - math.sqrt(half_chord_squared)
                if 0.0 < distance < ranges[i]:
                    ranges[i] = distance
    return ranges
