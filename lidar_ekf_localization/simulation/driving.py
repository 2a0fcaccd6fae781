"""Where the vehicle really goes, and where its wheels say that it goes."""

import math

import numpy as np

from ..arrays import Floats
from .scenario import Scenario

LOOKAHEAD = 2.0  # Metres, for pure pursuit.
ROUTE_STEP = 0.05
STANDSTILL = 1.0  # Seconds before setting off and after arriving.


def drive(scenario: Scenario) -> Floats:
    """True poses at the odometry rate. Yaw is not wrapped, so that it can be interpolated."""
    vehicle, corners = scenario.vehicle, np.array(scenario.route)
    lengths = np.concatenate(([0.0], np.hypot(*np.diff(corners, axis=0).T).cumsum()))
    stations = np.arange(0.0, lengths[-1], ROUTE_STEP)
    route = np.column_stack([np.interp(stations, lengths, axis) for axis in corners.T]).tolist()
    period = 1.0 / vehicle.odometry_rate
    (x, y), (dx, dy) = scenario.route[0], corners[1] - corners[0]
    yaw, speed, target = math.atan2(dy, dx), 0.0, 0
    rest = round(STANDSTILL / period)
    poses = [(x, y, yaw)] * rest
    for _ in range(round(20 * lengths[-1] / vehicle.max_speed / period)):
        while target < len(route) - 1 and math.dist((x, y), route[target]) < LOOKAHEAD:
            target += 1
        distance = math.dist((x, y), route[target])
        if distance < 0.2:
            return np.array(poses + poses[-1:] * rest)
        bearing = math.atan2(route[target][1] - y, route[target][0] - x) - yaw
        curvature = 2.0 * math.sin(bearing) / distance
        remaining = distance + (len(route) - 1 - target) * ROUTE_STEP - 0.19
        speed = min(
            speed + vehicle.max_acceleration * period,
            vehicle.max_speed,
            vehicle.max_yaw_rate / max(abs(curvature), 1e-9),
            math.sqrt(2.0 * vehicle.max_acceleration * remaining),
        )
        turn = curvature * speed * period
        x += speed * period * math.cos(yaw + turn / 2)
        y += speed * period * math.sin(yaw + turn / 2)
        yaw += turn
        poses.append((x, y, yaw))
    raise ValueError(f"the vehicle cannot follow the route of '{scenario.name}'")


def wheel_odometry(scenario: Scenario, truth: Floats, random: np.random.Generator) -> Floats:
    """Dead reckoning from the origin, with wrong radii and track, noise and slip."""
    vehicle = scenario.vehicle
    change = np.diff(truth, axis=0)
    advance, turn = np.hypot(change[:, 0], change[:, 1]), change[:, 2]
    wheels = advance[:, None] + np.outer(turn, (-vehicle.track / 2, vehicle.track / 2))
    for slip in scenario.slips:
        on_patch = np.hypot(*(truth[1:, :2] - slip.centre).T) < slip.radius
        wheels[on_patch] *= (1.0 + slip.left, 1.0 + slip.right)
    wheels *= vehicle.wheel_scales
    wheels += vehicle.wheel_noise * np.sqrt(abs(wheels)) * random.standard_normal(wheels.shape)
    advance = wheels.mean(axis=1)
    turn = (wheels[:, 1] - wheels[:, 0]) / (vehicle.track * vehicle.track_scale)
    midway = turn.cumsum() - turn / 2
    steps = np.column_stack((advance * np.cos(midway), advance * np.sin(midway), turn))
    return np.vstack((np.zeros(3), steps.cumsum(axis=0)))
