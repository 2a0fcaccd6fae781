"""How well a scan fits the map from each particle."""

import math

import numpy as np

from ..arrays import Bytes, Floats, Indices
from ..compiled import kernel


@kernel
def scan_costs(
    poses: Floats, points: Floats, cost: Bytes, origin: Floats, resolution: float
) -> Indices:
    """For each pose, the sum of the field's cost under the points."""
    height, width = cost.shape
    cells = cost.ravel()
    xs = (points[:, 0] / resolution).astype(np.float32)
    ys = (points[:, 1] / resolution).astype(np.float32)
    zero, right, top = np.float32(0.0), np.float32(width - 1), np.float32(height - 1)
    stride = np.uint32(width)
    grid_c, grid_s = math.cos(origin[2]) / resolution, math.sin(origin[2]) / resolution
    # Unsigned, so that Numba does not test each index for wrapping round.
    indices = np.empty(len(points), np.uint32)
    totals = np.empty(len(poses), np.int32)
    for p in range(len(poses)):
        dx, dy = poses[p, 0] - origin[0], poses[p, 1] - origin[1]
        x, y = np.float32(grid_c * dx + grid_s * dy), np.float32(grid_c * dy - grid_s * dx)
        yaw = np.float32(poses[p, 2] - origin[2])
        c, s = np.cos(yaw), np.sin(yaw)
        # Two loops, because the arithmetic vectorises and the look-ups do not.
        for i in range(len(xs)):
            column = min(right, max(zero, x + c * xs[i] - s * ys[i]))
            row = min(top, max(zero, y + s * xs[i] + c * ys[i]))
            indices[i] = np.uint32(np.int32(row)) * stride + np.uint32(np.int32(column))
        total = np.int32(0)
        for i in range(len(xs)):
            total = np.int32(total + cells[indices[i]])
        totals[p] = total
    return totals


@kernel
def weights_from(costs: Indices, sharpness: float, min_effective: float) -> Floats:
    """Normalised exp(-sharpness x cost), flattened until `min_effective` particles count.

    When the cloud is much wider than the likelihood, the best particle is only the luckiest.
    Taking the evidence in over several scans keeps the others in the race.
    """
    lowest = costs.min()
    weights = np.empty(len(costs))
    for _ in range(20):
        total = squares = 0.0
        for i in range(len(costs)):
            weights[i] = math.exp(-sharpness * (costs[i] - lowest))
            total += weights[i]
            squares += weights[i] * weights[i]
        if total * total >= min_effective * squares:
            break
        sharpness *= 0.7
    return weights / total
