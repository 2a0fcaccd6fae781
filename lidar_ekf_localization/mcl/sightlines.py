"""Rays that would have to pass through walls, which the likelihood field cannot see."""

import math

from ..arrays import Bytes, Floats
from ..compiled import kernel
from ..geometry.planar import between

MARGIN = 0.3  # Metres before its end, within which a ray may touch a wall.
STRIDE = 0.5  # Cells.


@kernel
def blocked_rays(
    pose: Floats, samples: Floats, cost: Bytes, origin: Floats, resolution: float
) -> int:
    """How many of the samples lie behind a wall. Walls are the cells of zero cost."""
    x, y, yaw = between(origin, pose)
    c, s = math.cos(yaw), math.sin(yaw)
    blocked = 0
    for i in range(len(samples)):
        lidar_x, lidar_y = samples[i, 4], samples[i, 5]
        dx, dy = samples[i, 0] - lidar_x, samples[i, 1] - lidar_y
        length = math.hypot(dx, dy)
        if length <= MARGIN:
            continue
        column = (x + c * lidar_x - s * lidar_y) / resolution
        row = (y + s * lidar_x + c * lidar_y) / resolution
        across, up = STRIDE * (c * dx - s * dy) / length, STRIDE * (s * dx + c * dy) / length
        for _ in range(int((length - MARGIN) / (STRIDE * resolution))):
            column, row = column + across, row + up
            if not (0.0 <= row < cost.shape[0] and 0.0 <= column < cost.shape[1]):
                break
            if cost[int(row), int(column)] == 0:
                blocked += 1
                break
    return blocked
